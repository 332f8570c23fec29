"""Showing how far a long run has come."""

import math
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack

_QUIET_SECONDS = 5  # shorter runs show no bar


class Bar(ExitStack):
    """A progress bar that appears only once a run has taken a few seconds.

    Until then tqdm is not even imported, and the time, mostly compilation, foretells nothing.
    """

    def __init__(self, wanted: bool, total: int | None, description: str, unit: str) -> None:
        super().__init__()
        self.n, self._options = 0, {"total": total, "desc": description, "unit": unit}
        self._due = time.monotonic() + _QUIET_SECONDS if wanted else math.inf
        self._show: Callable[[int], object] | None = None

    def update(self, count: int) -> None:
        self.n += count
        if self._show is not None:
            self._show(count)
        elif time.monotonic() >= self._due:
            from tqdm import tqdm

            # Little smoothing, so that the estimate soon forgets a later stage's compilation.
            pace = {"mininterval": 0.5, "miniters": 0, "smoothing": 0.7}
            bar = tqdm(**self._options, **pace, initial=self.n, leave=False, file=sys.stderr)
            self._show = self.enter_context(bar).update
