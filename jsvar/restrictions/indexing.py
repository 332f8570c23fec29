"""Refusing an index that is out of range in a user's JAX function.

JAX never raises for one: with four horizons, `x[24]` is `x[3]` and `x[:12]` is `x[:4]`. A function
that reads further than it declared would then state another condition without a word.

Two checks cover it. A slice is cut before it reaches the traced program, so it can only be seen as
it is taken: while the function is traced, `[]` on traced arrays checks what it is given. Every
other index is still in the program, where `checkify` finds it on a few trial values.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import jax
import numpy as np
from jax.core import Tracer
from jax.experimental import checkify
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jaxtyping import Array

from jsvar.errors import ArgumentError

_TRIALS = 32
_ONE_AT_A_TIME = threading.RLock()


@contextmanager
def checked_subscripts(remedy: str) -> Iterator[None]:
    """Within it, this thread's subscripts of traced arrays must lie inside those arrays."""
    thread = threading.get_ident()

    def checked(array: Tracer, index: object) -> Array:
        inside_jax = sys._getframe(1).f_globals.get("__name__", "").startswith("jax.")
        ours = threading.get_ident() == thread and not inside_jax
        if ours and (fault := _out_of_range(array.shape, index)):
            raise ArgumentError(f"The function reads {fault}. {remedy}")
        return unchecked(array, index)

    with _ONE_AT_A_TIME:
        unchecked = Tracer.__getitem__
        Tracer.__getitem__ = checked  # type: ignore[method-assign, assignment]
        try:
            yield
        finally:
            Tracer.__getitem__ = unchecked  # type: ignore[method-assign]


def _out_of_range(shape: tuple[int, ...], index: object) -> str | None:
    """Words for the first fixed position or end of a slice that lies outside `shape`."""
    parts = [part for part in (index if isinstance(index, tuple) else (index,)) if part is not None]
    parts = [np.asarray(part) if isinstance(part, list) else part for part in parts]
    widths = [np.ndim(part) if _is_mask(part) else int(part is not ...) for part in parts]
    axis = 0
    for part, width in zip(parts, widths, strict=True):
        if part is not ... and not _is_mask(part) and axis < len(shape):
            size, is_slice = shape[axis], isinstance(part, slice)
            for given in (part.start, part.stop) if isinstance(part, slice) else (part,):
                if given is None or isinstance(given, Tracer):
                    continue
                places = np.ravel(given)
                if len(outside := places[(places < -size) | (places >= size + is_slice)]):
                    what = "a slice with an end at" if is_slice else "position"
                    return f"{what} {outside[0]} of an axis of length {size}"
        axis += len(shape) - sum(widths) if part is ... else width
    return None


def _is_mask(part: object) -> bool:
    return isinstance(part, bool) or getattr(part, "dtype", None) == np.dtype(bool)


def require_indices_in_range(program: ClosedJaxpr, remedy: str) -> None:
    """Refuse a program that computes an index outside its array, on some random input."""
    checked = jax.jit(checkify.checkify(jaxpr_as_fun(program), checkify.index_checks))
    inputs = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in program.in_avals]
    if not jax.tree.leaves(checked.eval_shape(*inputs)[0]):  # it computes no index
        return
    random = np.random.default_rng(0)
    for _ in range(_TRIALS):
        trial = [random.standard_normal(x.shape).astype(x.dtype) for x in inputs]
        if checked(*trial)[0].get():
            raise ArgumentError(
                "The function computes an index that can fall outside its array. Keep it inside, "
                f"as jnp.minimum does. {remedy}"
            )
