"""Streaming numbered candidates through all cores, with a progress bar and a budget."""

import sys
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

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
        self, work: Callable[[int, int], T], first_size: int, limit: int, inputs: PyTree = None
    ) -> Generator[Chunk[T], None, None]:
        """Yield `work(start, stop)` over consecutive ranges up to `limit`, in order.

        Ranges grow with the machine's speed, so a result must not depend on where they are cut.
        `inputs` is all that the results depend on, for `jsvar.checkpoints`.
        """

        def timed(bounds: tuple[int, int]) -> Chunk[T]:
            began = time.perf_counter()
            result = work(*bounds)
            return Chunk(*bounds, time.perf_counter() - began, result)

        def after(_: int, last: Chunk[T] | None) -> Generator[Chunk[T], None, None]:
            size = first_size

            def ranges(stop: int) -> Iterator[tuple[int, int]]:
                while stop < limit:
                    start, stop = stop, min(stop + size, limit)
                    yield start, stop

            tasks = ranges(last.stop if last else 0)
            with closing(in_parallel(timed, tasks, self.devices)) as results:
                for chunk in results:
                    if chunk.seconds < _CHUNK_SECONDS and chunk.stop - chunk.start == size:
                        size = min(2 * size, _LARGEST_CHUNK)
                    yield chunk

        return after(0, None) if inputs is None else resumed((inputs, limit), after, self.devices)

    def bar(self, total: int | None, description: str, unit: str = " draws") -> Any:
        from tqdm import tqdm

        class Bar(tqdm):
            started = False

            def update(self, n: float | None = 1) -> Any:
                if not self.started:  # the wait so far was compilation, and foretells nothing
                    self.started = True
                    self.unpause()
                return super().update(n)

        return Bar(
            total=total,
            desc=description,
            unit=unit,
            delay=_QUIET_SECONDS,
            mininterval=0.5,
            miniters=0,
            smoothing=0.7,  # so that the estimate soon forgets a later stage's compilation
            leave=False,
            disable=not self.progress,
            file=sys.stderr,
        )
