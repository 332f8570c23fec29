"""From data to a reduced form."""

from typing import Any

import jax
import numpy as np

from jsvar._runtime import float64
from jsvar.errors import ArgumentError
from jsvar.kernels import NormalInverseWishart, ols
from jsvar.kernels.regression import LeastSquares
from jsvar.reduced_form.design import Design
from jsvar.reduced_form.model import ReducedForm


@float64
def fit(
    data: Any, lags: int, *, trend: str = "c", exog: Any = None, prior: None = None
) -> ReducedForm:
    """Fit `y_t = c + sum_l A_l y_(t-l) + u_t`.

    Under the flat prior, `Sigma ~ IW(U'U, T)` and the coefficients are matrix-normal about least
    squares, where T is the number of rows left after the lags.

    Args:
        data: A DataFrame, dated or not, or an array, with a column for each variable.
        lags: How many lags.
        trend: "n" for no constant, "c" for a constant, "ct" for a constant and a linear trend.
        exog: Further regressors, entering at the same date. Matched by date if they have dates.
        prior: None, the flat prior.

    >>> import jsvar
    >>> jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=12).nobs
    504
    """
    if prior is not None:
        raise ArgumentError(f"prior must be None, the flat prior; got {prior!r}.")
    design = Design.of(data, lags, trend, exog)
    design.require_full_rank()
    estimate = LeastSquares(*map(np.asarray, jax.jit(ols)(design.regressors, design.targets)))
    posterior = NormalInverseWishart(
        estimate.coefficients,
        *order_free_factors(design, estimate.row_factor, estimate.residuals.T),
        float(len(design.targets)),
    )
    for array in jax.tree.leaves((estimate, posterior[:3])):
        array.flags.writeable = False  # results hand out views of these
    return ReducedForm(design, estimate, posterior)


def order_free_factors(design: Design, row_root: Any, scale_root: Any) -> tuple[Any, Any]:
    """Square factors of `row_root row_root'` and `scale_root scale_root'` for the sampler.

    They are triangular with the variables ranked by how well the VAR explains them, not as the
    user listed them. So a seed gives the same draws whatever the columns' order, names or units.
    The first lags still depend on the first noise alone.
    """
    n = len(design.variables)
    order = np.argsort(np.linalg.norm(scale_root, axis=1) / design.data.std().to_numpy())
    rows = np.arange(len(row_root))
    rows[: n * design.lags] = (n * np.arange(design.lags)[:, None] + order).ravel()
    return _triangular(row_root, rows), _triangular(scale_root, order)


def _triangular(root: np.ndarray, order: np.ndarray) -> np.ndarray:
    upper = np.linalg.qr(root[order].T, mode="r")
    return (upper.T * np.sign(np.diag(upper)))[np.argsort(order)]
