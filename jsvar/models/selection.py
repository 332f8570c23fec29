"""Choosing the number of lags."""

from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jsvar import _limits
from jsvar._checks import warn
from jsvar.models.checks import chi_square_test, log_likelihood
from jsvar.models.design import Design

Values = TypeVar("Values", float, np.ndarray)

_LR_LEVEL = 0.05
_FEWEST_SPARE_ROWS = 5
_LARGEST_LOG = 700  # of a number that float64 can hold


def select_lags(
    data: pd.DataFrame | ArrayLike,
    max_lags: int,
    *,
    trend: str = "c",
    exog: pd.DataFrame | pd.Series | ArrayLike | None = None,
) -> pd.DataFrame:
    """Compare VARs with 0 to `max_lags` lags, all fitted to the rows left after `max_lags`.

    Args:
        data: A column for each variable and a row for each period, as in `fit`.
        max_lags: The most lags to try.
        trend: `"n"` for no constant, `"c"` for one, or `"ct"` for a linear trend too.
        exog: Exogenous columns, which enter every model without lags.

    Returns:
        A row for each number of lags: the log likelihood `LL`, the likelihood ratio `LR` against
        one lag fewer with its `p_value`, and the criteria `FPE`, `AIC`, `HQ` and `BIC`, which are
        better when smaller. `attrs["selected"]` holds the choice of each, where `LR` chooses the
        longest lag that is significant at 5%.

    Raises:
        DataError: The sample is too short for `max_lags`, or some columns are collinear.

    Warns:
        JsvarWarning: The longest lags leave so few degrees of freedom that they win by chance.

    Example:
        >>> import jsvar
        >>> table = jsvar.select_lags(jsvar.datasets.load("us_monetary_three_variable"), 12)
        >>> table.attrs["selected"]["BIC"]
        2
    """
    design = Design.of(data, _limits.size(max_lags, "max_lags", _limits.LAGS, 1), trend, exog)
    design.require_rows(_remedy(design))
    design.require_full_rank()
    (nobs, n), terms = design.targets.shape, design.exog.shape[1]
    lags = np.arange(design.lags + 1)
    widths = terms + n * lags
    # With the lags in order after the other terms, one QR holds the residuals of every model.
    columns = np.hstack([np.roll(design.regressors, terms, axis=1), design.targets])
    projected = np.asarray(np.linalg.qr(columns, mode="r"))[:, -n:]
    covariances = np.stack([projected[width:].T @ projected[width:] / nobs for width in widths])
    likelihood = np.array([log_likelihood(covariance, nobs) for covariance in covariances])
    ratio = 2 * np.diff(likelihood, prepend=np.nan)
    # In logs, since the determinant itself underflows with many variables in small units.
    log_fpe = np.linalg.slogdet(covariances)[1] + n * np.log((nobs + widths) / (nobs - widths))
    criteria = information_criteria(likelihood, n * widths, nobs)
    table = pd.DataFrame(
        {
            "LL": likelihood,
            "LR": ratio,
            "p_value": chi_square_test(ratio, n**2)["p_value"],
            "FPE": _prediction_error(log_fpe),
            **criteria,
        },
        pd.Index(lags, name="lags"),
    )
    table.attrs["selected"] = {
        "LR": int(lags[table["p_value"] < _LR_LEVEL].max(initial=0)),
        **{name: int(values.argmin()) for name, values in {"FPE": log_fpe, **criteria}.items()},
    }
    # The last lag gains about n^2 / (T - K) in log det by chance. That passes AIC's penalty once
    # half of the rows are used up, and BIC's at about three quarters.
    chosen = table.attrs["selected"]["AIC"]
    if not _leaves(design, design.lags, 1 / 4) or nobs - widths[chosen] < nobs / 2:
        warn(
            f"With {design.lags} lags, {widths[-1]} coefficients an equation leave only "
            f"{nobs - widths[-1]} degrees of freedom in {nobs} observations. Long lags then fit "
            f"by chance, and the criteria favour them even in white noise. {_remedy(design)}"
        )
    return table


def _leaves(design: Design, lags: int, share: float) -> bool:
    """Whether a VAR with this many lags leaves `share` of its rows beyond those that it needs."""
    nobs = len(design.data) - lags
    spare = nobs - design.exog.shape[1] - len(design.variables) * (lags + 1)
    return spare >= max(share * nobs, _FEWEST_SPARE_ROWS)


def _remedy(design: Design) -> str:
    if fewer := [lags for lags in range(1, design.lags) if _leaves(design, lags, 1 / 2)]:
        return f"Use max_lags={fewer[-1]} or fewer."
    return (
        "Use fewer variables or a longer sample, or leave the lags to a prior: "
        "jsvar.fit(data, lags, prior=jsvar.Minnesota())."
    )


def _prediction_error(logs: np.ndarray) -> np.ndarray:
    if np.abs(logs).max() < _LARGEST_LOG:
        return np.exp(logs)
    warn(
        "In these units FPE is beyond the range of floating-point numbers, so it is shown relative "
        "to its smallest value. No choice is affected. Rescale the data to see FPE itself."
    )
    return np.exp(logs - logs.min())


def information_criteria(likelihood: Values, coefficients: Values, nobs: int) -> dict[str, Values]:
    """`(-2 LL + penalty * coefficients) / T`, for the three usual penalties."""
    penalties = {"AIC": 2, "HQ": 2 * np.log(np.log(nobs)), "BIC": np.log(nobs)}
    return {name: (c * coefficients - 2 * likelihood) / nobs for name, c in penalties.items()}
