"""Removing the small-sample bias of least squares without making the VAR explosive.

Least squares understates persistence, so the correction pushes the roots outwards. Where the whole
of it would cross the unit circle, the largest share that does not is taken (Kilian 1998).
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jsvar._numerics.least_squares import project
from jsvar._numerics.stability import is_stable
from jsvar._runtime import run_compiled
from jsvar.inference.classical.estimation import LARGEST_BATCH, filled_with_nan
from jsvar.kernels import split_coefficients
from jsvar.models.design import Design

_HALVINGS = 7  # finds the share of the bias to remove within 1%, as Kilian's steps do


def whole_bias(design: Design, error: np.ndarray) -> np.ndarray:
    """The mean `error` in the lags, and the change in the other terms that best offsets it."""
    lagged = design.lags * len(design.variables)
    shift = design.regressors[:, :lagged] @ error[:lagged]
    return np.vstack([error[:lagged], -project(design.regressors[:, lagged:], shift)[0]])


def removable_shares(estimates: np.ndarray, bias: np.ndarray, lags: int) -> np.ndarray:
    """How much of the bias each estimate can lose and stay stable; 0 if it is not stable."""
    batches = np.split(estimates, range(LARGEST_BATCH, len(estimates), LARGEST_BATCH))
    shares = [
        run_compiled(_shares, filled_with_nan(batch, LARGEST_BATCH), bias, static=(lags,))
        for batch in batches
    ]
    return np.concatenate(shares)[: len(estimates)]


def _shares(estimates: Float[Array, "draws K n"], bias: Float[Array, "K n"], lags: int) -> Array:
    """In a loop, since under `vmap` every estimate would pay for the whole search."""

    def share(coefficients: Array) -> Array:
        def stable(share: Array | float) -> Array:
            return is_stable(split_coefficients(coefficients - share * bias, lags)[0])

        def halve(step: Array, known: Array) -> Array:
            trial = known + 0.5**step
            return jnp.where(stable(trial), trial, known)

        def largest() -> Array:
            return lax.cond(
                stable(1.0), lambda: 1.0, lambda: lax.fori_loop(1, _HALVINGS + 1, halve, 0.0)
            )

        return lax.cond(stable(0.0), largest, lambda: 0.0)

    return lax.map(share, estimates)
