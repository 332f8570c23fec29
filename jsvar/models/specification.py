"""Tests of what least squares assumes: white, normal, even residuals and constant coefficients.

Most compare the residuals of a regression with those of a larger one. `_remaining` reduces that
comparison to a few eigenvalues, which do not depend on the units or the order of the variables.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jsvar import _limits
from jsvar._checks import flag, warn
from jsvar._numerics.least_squares import project
from jsvar._runtime import require_memory
from jsvar.data.dates import DateLike
from jsvar.errors import ArgumentError, DataError
from jsvar.models.checks import chi_square_test
from jsvar.models.design import Design

_TRIM = 0.15  # of the sample at each end, where no break is sought (Andrews 1993)
_MOST_DATES = 500
_SIMULATIONS = 20_000  # a p-value near 0.05 then has a standard error of 0.0015


class _FTest(NamedTuple):
    statistic: float
    df: float
    df_denominator: float
    p_value: float


def breusch_godfrey(design: Design, lags: int, *, small_sample: bool) -> pd.Series:
    """Regress the residuals on their lags and the VAR's regressors (Lütkepohl 2005, 4.4.4)."""
    residuals, (nobs, width) = np.asarray(design.least_squares.residuals), design.regressors.shape
    n = residuals.shape[1]
    lags = _checked_lags(lags, (nobs - width - n) // n, nobs * n)
    larger = np.hstack([design.regressors, _lagged(residuals, lags)])
    remaining = _remaining(residuals, _unexplained(larger, residuals)[0])
    if flag(small_sample, "small_sample"):
        test = _rao(remaining, lags * n, nobs - larger.shape[1])._asdict()
    else:
        test = chi_square_test(nobs * (1 - remaining).sum(), lags * n**2)
    return pd.Series(test, name="breusch_godfrey")


def jarque_bera(design: Design) -> pd.DataFrame:
    """Third and fourth moments of standardised residuals (Lütkepohl 2005, section 4.5)."""
    residuals, rows = np.asarray(design.least_squares.residuals), {}
    for label, columns in _equations(design.variables).items():
        # QR standardises as the Cholesky factor of the covariance does, up to sign.
        centred = residuals[:, columns] - residuals[:, columns].mean(axis=0)
        nobs, k = centred.shape
        scores = np.linalg.qr(centred)[0] * np.sqrt(nobs)
        skewness = nobs * np.square((scores**3).mean(axis=0)).sum() / 6
        kurtosis = nobs * np.square((scores**4).mean(axis=0) - 3).sum() / 24
        rows[label, "skewness"] = chi_square_test(skewness, k)
        rows[label, "kurtosis"] = chi_square_test(kurtosis, k)
        rows[label, "both"] = chi_square_test(skewness + kurtosis, 2 * k)
    index = pd.MultiIndex.from_tuples(rows, names=["equation", "moment"])
    return pd.DataFrame(list(rows.values()), index)


def arch(design: Design, lags: int) -> pd.DataFrame:
    """Regress the residuals' squares and products on their lags (Lütkepohl 2005, 16.5.1)."""
    residuals, nobs, rows = np.asarray(design.least_squares.residuals), len(design.targets), {}
    lags = _checked_lags(lags, (nobs - 2) // 2, nobs)
    for label, columns in _equations(design.variables).items():
        first, second = np.triu_indices(len(columns))
        most = (nobs - 1 - len(first)) // (len(first) + 1)
        if lags > most:
            remedy = f"Use lags={most} or fewer" if most > 0 else "Use fewer variables"
            warn(
                f"The joint ARCH test is left out: {nobs} observations are too few for {lags} lags "
                f"of {len(first)} squares and products. {remedy} to have it."
            )
            continue
        _checked_lags(lags, most, nobs * len(first))
        scores = residuals[:, columns] / residuals[:, columns].std(axis=0)
        products = scores[:, first] * scores[:, second]
        larger = np.column_stack([np.ones(nobs), _lagged(products, lags)])[lags:]
        centred = products[lags:] - products[lags:].mean(axis=0)
        remaining = _remaining(centred, _unexplained(larger, centred)[0])
        rows[label] = chi_square_test(len(centred) * (1 - remaining).sum(), lags * len(first) ** 2)
    return _by_equation(rows)


def cusum(design: Design) -> pd.DataFrame:
    """The largest cumulated residual, against a Brownian bridge (Ploberger and Krämer 1992)."""
    from scipy import special

    if design.trend == "n":
        raise ArgumentError("The CUSUM test needs a constant. Fit with trend='c', or use chow().")
    residuals, (nobs, width) = np.asarray(design.least_squares.residuals), design.regressors.shape
    # Residuals sum to zero against the constant's column, which a volatility makes uneven.
    constant = design.regressors[:, len(design.variables) * design.lags]
    sums = np.abs(np.cumsum(constant[:, None] * residuals, axis=0)) / np.linalg.norm(constant)
    statistic = sums.max(axis=0) * np.sqrt(nobs - width) / np.linalg.norm(residuals, axis=0)
    table = {"statistic": statistic, "p_value": special.kolmogorov(statistic)}
    return pd.DataFrame(table, pd.Index(design.variables, name="equation"))


def chow(design: Design, date: DateLike | None) -> pd.DataFrame:
    """F tests that no coefficient changes at `date`, or at the least favourable date."""
    (nobs, width), n = design.regressors.shape, len(design.variables)
    starts = _break_rows(nobs, width, n) if date is None else [design.sample.locate(date)]
    residuals, groups = np.asarray(design.least_squares.residuals), _equations(design.variables)
    tests: dict[str, list[_FTest]] = {label: [] for label in groups}
    for start in starts:
        if start == 0:
            raise ArgumentError(f"No residual comes before {date}. Choose a later date.")
        (before, first_rank), (after, second_rank) = (
            _unexplained(design.regressors[rows], residuals[rows])
            for rows in (slice(start), slice(start, None))
        )
        # Ranks count the coefficients, since a dummy may be zero on one side of the date.
        rank, split = first_rank + second_rank, np.vstack([before, after])
        if rank <= width or nobs - rank < n:
            raise DataError(
                f"A break at {design.sample.label(start)} leaves nothing to test it with. Use a "
                "date nearer an end of the sample, fewer lags or variables, or cusum()."
            )
        for label, columns in groups.items():
            remaining = _remaining(residuals[:, columns], split[:, columns])
            tests[label].append(_rao(remaining, rank - width, nobs - rank))
    rows, shares = {}, np.asarray(starts) / nobs
    largest = {df: _largest_chi_squares(df, shares) for df in {width, n * width} if date is None}
    for label, found in tests.items():
        at = int(np.lexsort([[-x.statistic for x in found], [x.p_value for x in found]])[0])
        test, df = found[at], width * len(groups[label])
        if date is None:
            test = test._replace(p_value=_after_search(test.p_value, df, largest[df], len(found)))
        rows[label] = {"date": design.sample.index[starts[at]], **test._asdict()}
    return _by_equation(rows)


def _break_rows(nobs: int, width: int, n: int) -> list[int]:
    edge = max(int(np.ceil(_TRIM * nobs)), width + (n + 1) // 2)
    if 2 * edge > nobs:
        raise DataError(
            f"{nobs} observations are too few to fit {width} coefficients an equation on each side "
            "of a break. Use fewer lags or variables, or cusum()."
        )
    count = min(nobs - 2 * edge + 1, _MOST_DATES)
    return np.linspace(edge, nobs - edge, count).round().astype(int).tolist()


def _largest_chi_squares(df: int, shares: np.ndarray) -> np.ndarray:
    """Draws of the largest break statistic over these shares of a long sample with no break.

    It is the squared length of a standardised Brownian bridge, and so a Markov chain.
    """
    rng, odds = np.random.default_rng(0), shares / (1 - shares)
    largest = current = rng.chisquare(df, _SIMULATIONS)
    for kept in odds[:-1] / odds[1:]:
        current = (1 - kept) * rng.noncentral_chisquare(df, kept * current / (1 - kept))
        largest = np.maximum(largest, current)
    return largest


def _after_search(p_value: float, df: int, largest: np.ndarray, dates: int) -> float:
    """The chance that the smallest of the p-values at these dates is as small as `p_value`."""
    from scipy import special

    simulated = (1 + (largest >= special.chdtri(df, p_value)).sum()) / (1 + len(largest))
    return float(np.clip(simulated, p_value, dates * p_value))  # Bonferroni serves far in the tail


def _equations(variables: Sequence[str]) -> dict[str, list[int]]:
    """Each equation, and all of them together."""
    groups = {name: [column] for column, name in enumerate(variables)}
    together = ", ".join(variables) if "all" in variables else "all"
    return {**groups, together: list(range(len(variables)))}


def _by_equation(rows: dict[str, dict]) -> pd.DataFrame:
    return pd.DataFrame(list(rows.values()), pd.Index(rows, name="equation"))


def _checked_lags(lags: int, most: int, floats_per_lag: int) -> int:
    lags = _limits.size(lags, "lags", _limits.LAGS, 1)
    if lags > most:
        remedy = f"Use lags={most} or fewer." if most > 0 else "Fit fewer lags or variables."
        raise DataError(f"The sample is too short to test {lags} lags of the residuals. {remedy}")
    require_memory(6 * lags * floats_per_lag, "This test", "Use fewer lags.")
    return lags


def _lagged(series: np.ndarray, lags: int) -> np.ndarray:
    """Lags 1 to `lags` side by side, with zeros before the sample."""
    padded = np.pad(series, ((lags, 0), (0, 0)))
    return np.hstack([padded[lags - lag : -lag] for lag in range(1, lags + 1)])


def _unexplained(regressors: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, int]:
    coefficients, rank = project(regressors, targets)
    return targets - regressors @ coefficients, rank


def _remaining(restricted: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The eigenvalues of `inv(restricted' restricted) free' free`: shares left unexplained."""
    lengths = np.linalg.norm(restricted, axis=0)
    upper = np.linalg.qr(restricted / lengths, mode="r")
    whitened = np.linalg.solve(np.transpose(upper), (free / lengths).T)
    return np.linalg.svd(whitened, compute_uv=False).clip(max=1) ** 2


def _rao(remaining: np.ndarray, added: int, spare: int) -> _FTest:
    """Rao's F for `added` regressors in each equation, which leave `spare` degrees of freedom.

    With one equation it is the usual F test.
    """
    from scipy import special

    n = len(remaining)
    df = n * added
    power = np.sqrt((df**2 - 4) / (n**2 + added**2 - 5)) if df > 2 else 1.0
    denominator = float((spare - (n - added + 1) / 2) * power - df / 2 + 1)
    statistic = float(np.expm1(-np.log(remaining).sum() / power)) * denominator / df
    return _FTest(statistic, df, denominator, float(special.fdtrc(df, denominator, statistic)))
