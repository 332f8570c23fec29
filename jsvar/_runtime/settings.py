"""The JAX settings under which the verbs run, so that a user's own cannot break or bend them."""

import functools
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import ParamSpec, TypeVar

import jax

from jsvar._numerics.settings import kernel_settings

P = ParamSpec("P")
T = TypeVar("T")

SETTINGS: dict[Callable[..., AbstractContextManager[object]], object] = {
    jax.enable_x64: True,
    jax.numpy_rank_promotion: "allow",
    jax.disable_jit: False,
    # A rejected candidate may hold NaN, and has a log weight of minus infinity.
    jax.debug_nans: False,
    jax.debug_infs: False,
    # A seed gives the same draws whichever generator the user prefers.
    jax.default_prng_impl: "threefry2x32",
    jax.threefry_partitionable: True,
}


@contextmanager
def verb_settings() -> Iterator[None]:
    """Double precision and JAX's usual behaviour, for this thread alone."""
    with kernel_settings(), ExitStack() as entered:
        for setting, value in SETTINGS.items():
            entered.enter_context(setting(value))
        yield


def float64(function: Callable[P, T]) -> Callable[P, T]:
    """Run `function` under `verb_settings`, leaving the caller's own as they were."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with verb_settings():
            return function(*args, **kwargs)

    return wrapped
