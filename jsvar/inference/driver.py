"""Streaming numbered candidates through all cores, with a progress bar and a budget."""

import sys
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any, TypeVar

from jsvar._runtime import Devices, in_parallel

T = TypeVar("T")

_CHUNK_SECONDS = 0.04  # long enough to hide Python's overhead, short enough to stop promptly
_LARGEST_CHUNK = 2**20
_QUIET_SECONDS = 5  # shorter runs show no bar


@dataclass(frozen=True)
class Driver:
    """Where work runs and whether the user sees it."""

    devices: Devices = None
    progress: bool = True

    def chunks(
        self, work: Callable[[int, int], T], first_size: int, limit: int
    ) -> Generator[tuple[int, T], None, None]:
        """Yield `(stop, work(start, stop))` over consecutive ranges up to `limit`, in order.

        Ranges grow with the machine's speed, so a result must not depend on where they are cut.
        """
        size = first_size

        def ranges() -> Iterator[tuple[int, int]]:
            stop = 0
            while stop < limit:
                start, stop = stop, min(stop + size, limit)
                yield start, stop

        def timed(bounds: tuple[int, int]) -> tuple[int, int, float, T]:
            began = time.perf_counter()
            result = work(*bounds)
            return *bounds, time.perf_counter() - began, result

        with closing(in_parallel(timed, ranges(), self.devices)) as results:
            for start, stop, seconds, result in results:
                if seconds < _CHUNK_SECONDS and stop - start == size:
                    size = min(2 * size, _LARGEST_CHUNK)
                yield stop, result

    def bar(self, total: int | None, description: str, unit: str = " draws") -> Any:
        from tqdm import tqdm

        return tqdm(
            total=total,
            desc=description,
            unit=unit,
            delay=_QUIET_SECONDS,
            mininterval=0.5,
            miniters=0,
            leave=False,
            disable=not self.progress,
            file=sys.stderr,
        )
