"""A VAR as one multivariate regression, `Y = X B + U`."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jsvar import _limits
from jsvar._checks import warn
from jsvar._numerics.arrays import ArrayT
from jsvar._numerics.least_squares import LeastSquares, least_squares
from jsvar._numerics.settings import kernel_settings


@kernel_settings()
def lagged_regressors(data: Float[Array, "rows n"], lags: int) -> Float[Array, "T lagged"]:
    """The rows `[y_(t-1), ..., y_(t-lags)]` that go with the targets `data[lags:]`.

    Args:
        data: (rows, n), oldest first.
        lags: How many lags. It is static under `jit`.

    Returns:
        (rows - lags, n * lags), with no constant.

    Example:
        >>> jsvar.kernels.lagged_regressors(jnp.arange(4.0)[:, None], 2).tolist()
        [[1.0, 0.0], [2.0, 1.0]]
    """
    _limits.require_at_most(lags, _limits.LAGS, "lags", "Use a smaller one.")
    return stack_lags(jnp.asarray(data), lags)


def stack_lags(data: ArrayT, lags: int) -> ArrayT:
    """`lagged_regressors` in the library of its input, so that NumPy data compile nothing."""
    rows = np.arange(lags, len(data))[:, None] - np.arange(1, lags + 1)
    return data[rows].reshape(len(rows), lags * data.shape[1])


@kernel_settings()
def split_coefficients(
    coefficients: Float[ArrayT, "K n"], lags: int
) -> tuple[Float[ArrayT, "lags n n"], Float[ArrayT, "n m"]]:
    """Split B into the lag matrices `A_l` and the coefficients on the regressors after the lags.

    Args:
        coefficients: (K, n): lag 1 of every variable, then lag 2 and so on, then m others.
        lags: How many lags.

    Returns:
        The lag matrices (lags, n, n) and the rest (n, m), each with a row for an equation.

    Example:
        >>> [part.shape for part in jsvar.kernels.split_coefficients(jnp.zeros((7, 3)), 2)]
        [(2, 3, 3), (3, 1)]
    """
    *batch, _, n = coefficients.shape
    coefs = coefficients[..., : lags * n, :].reshape(*batch, lags, n, n)
    return coefs.mT, coefficients[..., lags * n :, :].mT


def stack_coefficients(
    coefs: Float[Array, "lags n n"], exog_coefs: Float[Array, "n m"]
) -> Float[Array, "K n"]:
    """The inverse of `split_coefficients`."""
    return jnp.concatenate([coefs.transpose(0, 2, 1).reshape(-1, coefs.shape[1]), exog_coefs.T])


@kernel_settings()
def ols(regressors: Float[Array, "T K"], targets: Float[Array, "T n"]) -> LeastSquares:
    """Least squares by QR. Forming X'X would lose half the digits of data in levels.

    Args:
        regressors: (T, K), of full column rank.
        targets: (T, n).

    Returns:
        A named tuple of the coefficients (K, n), the residuals (T, n), and a factor F (K, K) with
        `F F' = inv(X'X)`.

    Warns:
        JsvarWarning: The arrays are float32.

    Example:
        >>> with jax.enable_x64(True):
        ...     fitted = jsvar.kernels.ols(jnp.ones((3, 1)), jnp.array([[1.0], [2.0], [6.0]]))
        >>> round(fitted.coefficients.item(), 6)
        3.0
    """
    if jnp.result_type(regressors, targets) == jnp.float32:
        warn(
            "ols is running in float32, which can leave no correct digit for data in levels. "
            'Call jax.config.update("jax_enable_x64", True) and pass float64 arrays.'
        )
    return jax.jit(least_squares)(jnp.asarray(regressors), jnp.asarray(targets))
