"""Types for the arrays that jsvar passes around, and the library that each belongs to.

Many formulas run in two ways: on NumPy arrays, which need no compiling, and on JAX arrays, which
can be batched and differentiated. They are written once, against `namespace`.
"""

from types import ModuleType
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

AnyArray: TypeAlias = np.ndarray | jax.Array
"""A NumPy or a JAX array. Give it a shape as for any other: `Float[AnyArray, "K n"]`."""

ArrayT = TypeVar("ArrayT", np.ndarray, jax.Array, AnyArray)
"""Either kind, for a function that returns the kind it is given."""

Scalar: TypeAlias = float | AnyArray
"""One number, which may be traced."""

Held: TypeAlias = Any
"""An array in a record that crosses `jit`: NumPy outside and JAX inside, as each user knows."""

PyTree: TypeAlias = Any
"""Arrays nested in tuples, dicts or registered classes, for which Python has no type."""


def namespace(*arrays: object) -> ModuleType:
    """`jax.numpy` if any of these is a JAX array, and otherwise `numpy`."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np
