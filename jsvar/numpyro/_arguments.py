"""Checks on what a model passes to the blocks. They need no values, so tracing is safe."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jsvar._numerics.arrays import AnyArray
from jsvar.errors import ArgumentError
from jsvar.models.model import ReducedForm, checked_var

_ENABLE = "Call numpyro.enable_x64() before creating any array"


def require_float64() -> None:
    if jax.dtypes.canonicalize_dtype(float) != np.float64:
        raise ArgumentError(
            f"JAX is computing in float32, which is too coarse for a VAR in levels. {_ENABLE}."
        )


def checked_array(value: ArrayLike, what: str, *shapes: tuple[int, ...]) -> AnyArray:
    require_float64()
    value = value if isinstance(value, jax.Array) else np.asarray(value)
    if value.shape not in shapes:
        raise ArgumentError(
            f"{what} must have shape {' or '.join(map(str, shapes))}; got {value.shape}."
        )
    if jnp.issubdtype(value.dtype, jnp.floating) and value.dtype != np.float64:
        raise ArgumentError(
            f"{what} is {value.dtype}, which is too coarse for a VAR. {_ENABLE}, and keep to "
            "float64."
        )
    return value


def checked_coefficients(var: ReducedForm, coefficients: ArrayLike) -> AnyArray:
    checked_var(var)._design.require_complete("A NumPyro model")
    shape = (var._design.regressors.shape[1], len(var.variables))
    return checked_array(coefficients, "coefficients, with a row for each regressor,", shape)


def checked_square(var: ReducedForm, matrix: ArrayLike, what: str) -> AnyArray:
    return checked_array(matrix, what, (len(var.variables),) * 2)


def checked_above(value: ArrayLike, limit: float, what: str, *shapes: tuple[int, ...]) -> AnyArray:
    """A constant must exceed `limit`. For a site, that is up to its prior."""
    value = checked_array(value, what, *shapes)
    if isinstance(value, np.ndarray) and not ((value > limit) & np.isfinite(value)).all():
        raise ArgumentError(f"{what} must be finite and above {limit:g}; got {value.min():g}.")
    return value
