"""The entries of a chain's state that the blocks share, and what follows from them.

    data            (lags + T, n), with any gaps filled
    mean            (n,), the steady state, or zeros if the VAR has a constant in its place
    exog            (T, m)
    coefficients    (K, n)
    root            (n, n), R in `u_t = R sqrt(v_t) z_t`, with z_t standard normal
    log_variances   (T, 1) for all shocks alike, or (T, n)
    tails           (T,), each date's mixing variance, for Student-t errors
    outliers        (T,), each date's further variance

The variances v_t are the product of the last three. A model without one of them leaves it at 1.
Chains work on data divided by their residuals' usual size, so no block need mind the units.
"""

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jsvar.kernels.regression import stack_lags
from jsvar.models.chains import State


def regression(state: State) -> tuple[Float[Array, "T K"], Float[Array, "T n"]]:
    """The regressors and the targets."""
    centred, lags = state["data"] - state["mean"][None], lag_count(state)
    return jnp.hstack([stack_lags(centred, lags), state["exog"]]), centred[lags:]


def lag_count(state: State) -> int:
    return len(state["data"]) - len(state["exog"])


def residuals(state: State) -> Float[Array, "T n"]:
    regressors, targets = regression(state)
    return targets - regressors @ state["coefficients"]


def whitener(state: State) -> Float[Array, "n n"]:
    # Chains are never batched, so LAPACK is safe in every block, and takes no time to compile.
    return jnp.linalg.inv(state["root"])


def orthogonal_residuals(state: State) -> Float[Array, "T n"]:
    """`sqrt(v_t) z_t`."""
    return residuals(state) @ whitener(state).T


def variances(state: State) -> Float[Array, "T m"]:
    return jnp.exp(state["log_variances"]) * (state["tails"] * state["outliers"])[:, None]


def squared_norms(state: State, without: str) -> Float[Array, " T"]:
    """Of each date's z_t, were the variance `without` set to 1."""
    return (orthogonal_residuals(state) ** 2 / variances(state)).sum(axis=1) * state[without]


def normal_draw(precision: Array, slope: Array, normals: Array) -> Array:
    """From the density `exp(slope'x - x' precision x / 2)`."""
    lower = jnp.linalg.cholesky(precision)
    half = solve_triangular(lower, slope, lower=True)
    return solve_triangular(lower, half + normals, lower=True, trans="T")
