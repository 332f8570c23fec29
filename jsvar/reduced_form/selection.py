"""Choosing the number of lags."""

from typing import Any

import numpy as np
import pandas as pd

from jsvar._checks import whole_number
from jsvar.reduced_form.checks import chi_square_test, log_likelihood
from jsvar.reduced_form.design import Design

_LR_LEVEL = 0.05


def select_lags(data: Any, max_lags: int, *, trend: str = "c", exog: Any = None) -> pd.DataFrame:
    """Compare VARs with 0 to `max_lags` lags, all fitted to the rows left after `max_lags`.

    `data`, `trend` and `exog` are as in `fit`.

    Returns:
        A row for each number of lags: the log likelihood `LL`, the likelihood ratio `LR` against
        one lag fewer with its `p_value`, and the criteria `FPE`, `AIC`, `HQ` and `BIC`, which are
        better when smaller. `attrs["selected"]` holds the choice of each, where `LR` chooses the
        longest lag that is significant at 5%.

    >>> import jsvar
    >>> table = jsvar.select_lags(jsvar.datasets.load("us_monetary_three_variable"), 12)
    >>> table.attrs["selected"]["BIC"]
    2
    """
    design = Design.of(data, whole_number(max_lags, "max_lags", 1), trend, exog)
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
            "FPE": np.exp(log_fpe),
            **criteria,
        },
        pd.Index(lags, name="lags"),
    )
    table.attrs["selected"] = {
        "LR": int(lags[table["p_value"] < _LR_LEVEL].max(initial=0)),
        **{name: int(values.argmin()) for name, values in {"FPE": log_fpe, **criteria}.items()},
    }
    return table


def information_criteria(likelihood: Any, coefficients: Any, nobs: int) -> dict[str, Any]:
    """`(-2 LL + penalty * coefficients) / T`, for the three usual penalties."""
    penalties = {"AIC": 2, "HQ": 2 * np.log(np.log(nobs)), "BIC": np.log(nobs)}
    return {name: (c * coefficients - 2 * likelihood) / nobs for name, c in penalties.items()}
