"""Streaming numbered candidates through all cores, with a progress bar and a budget."""

import math
import sys
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from jsvar._numerics.arrays import PyTree
from jsvar._runtime import Devices, in_parallel
from jsvar._runtime.checkpoints import resumed

T = TypeVar("T")

_CHUNK_SECONDS = 0.04  # long enough to hide Python's overhead, short enough to stop promptly
_LARGEST_CHUNK = 2**20
_QUIET_SECONDS = 5  # shorter runs show no bar


class Chunk(NamedTuple, Generic[T]):
    start: int
    stop: int
    seconds: float
    result: T


@dataclass(frozen=True)
class Driver:
    """Where work runs and whether the user sees it."""

    devices: Devices = None
    progress: bool = True

    def chunks(
        self,
        work: Callable[[int, int], T],
        first_size: int,
        limit: int,
        inputs: PyTree = None,
        expected: Callable[[], float] = lambda: math.inf,
    ) -> Generator[Chunk[T], None, None]:
        """Yield `work(start, stop)` over consecutive ranges up to `limit`, in order.

        Ranges grow with the machine's speed, so a result must not depend on where they are cut.
        `inputs` is all that the results depend on, for `jsvar.checkpoints`. Ranges shrink near
        the end that is `expected` by then, since those under way at the real end are wasted.
        """

        def timed(bounds: tuple[int, int]) -> Chunk[T]:
            began = time.perf_counter()
            result = work(*bounds)
            return Chunk(*bounds, time.perf_counter() - began, result)

        def after(_: int, last: Chunk[T] | None) -> Generator[Chunk[T], None, None]:
            size = first_size

            def ranges(stop: int) -> Iterator[tuple[int, int]]:
                while stop < limit:
                    length = int(min(size, max((expected() - stop) / 2, first_size)))
                    start, stop = stop, min(stop + length - length % first_size, limit)
                    yield start, stop

            tasks = ranges(last.stop if last else 0)
            with closing(in_parallel(timed, tasks, self.devices)) as results:
                for chunk in results:
                    if chunk.seconds < _CHUNK_SECONDS and chunk.stop - chunk.start == size:
                        size = min(2 * size, _LARGEST_CHUNK)
                    yield chunk

        return after(0, None) if inputs is None else resumed((inputs, limit), after, self.devices)

    def bar(self, total: int | None, description: str, unit: str = " draws") -> "Bar":
        return Bar(self.progress, {"total": total, "desc": description, "unit": unit})


class Bar(ExitStack):
    """A progress bar that appears only once a run has taken a few seconds.

    Until then tqdm is not even imported, and the time, mostly compilation, foretells nothing.
    """

    def __init__(self, wanted: bool, options: dict[str, str | int | None]) -> None:
        super().__init__()
        self.n, self._options = 0, options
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
