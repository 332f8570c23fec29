"""Streaming numbered candidates through all cores, with a progress bar and a budget."""

import math
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from jsvar._numerics.arrays import PyTree
from jsvar._runtime import Devices, in_parallel
from jsvar._runtime.checkpoints import resumed
from jsvar._runtime.progress import Bar

T = TypeVar("T")

_CHUNK_SECONDS = 0.04  # long enough to hide Python's overhead, short enough to stop promptly
_LARGEST_CHUNK = 2**20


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

    def bar(self, total: int | None, description: str, unit: str = " draws") -> Bar:
        return Bar(self.progress, total, description, unit)
