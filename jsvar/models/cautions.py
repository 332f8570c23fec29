"""Fits that are valid but likely to mislead, and what to say about each."""

from typing import NamedTuple

import numpy as np

from jsvar._checks import warn
from jsvar.models.design import Design

# Standard models, such as six monthly variables with 12 lags over 40 years, lose 8% or less.
_NOTABLE_SHRINKAGE = 0.1
_POOR_COVERAGE = 0.5  # of a 90% band

# In standard deviations. Standard US samples reach 15 for the funds rate in 1980, and 35 for bank
# reserves in September 2001. Those are only remarked on; in 2020 a notable residual is warned of.
_NOTABLE_RESIDUAL = 8
_OVERWHELMING_RESIDUAL = 50
_PANDEMIC_YEAR = 2020
_SET_ASIDE = 3  # the largest residuals would otherwise hide each other
_FEWEST_RESIDUALS = 20


def warn_of_shrinkage(dof: float, width: int, n: int) -> None:
    """Warn if a flat prior on `width` coefficients an equation makes the impacts far too small.

    The residuals' sum of squares is a chi-square on `dof - width` degrees of freedom, but the
    posterior reads it as one on `dof - n + 1`. So a band for a residual's standard deviation holds
    the truth just when the first falls between the quantiles of the second.
    """
    share = np.sqrt(max(dof - width, 0) / dof)
    if share > 1 - _NOTABLE_SHRINKAGE:
        return
    from scipy import special

    ends = special.chdtri(dof - n + 1, [0.95, 0.05])
    coverage = np.diff(special.chdtr(max(dof - width, 1), ends)).item()
    if coverage < _POOR_COVERAGE:
        warn(
            f"The prior is flat, or nearly so, on {width} coefficients an equation, and the "
            f"posterior has only {dof:.0f} degrees of freedom. That shrinks the impacts to about "
            f"{share:.0%} of their unbiased size, so that a 90% band for a shock's size holds the "
            f"truth in about {coverage:.0%} of samples. Use fewer lags, or shrink them with "
            "fit(..., prior=jsvar.Minnesota()). For a scheme, jsvar.bootstrap is another remedy."
        )


class Outlier(NamedTuple):
    """A residual that is far larger than the others of its equation."""

    variable: str
    date: str
    size: float
    """In standard deviations of those others."""
    overwhelming: bool
    """Whether it is as large as those of the pandemic, or is one of them."""

    def __str__(self) -> str:
        return (
            f"The residual of {self.variable!r} at {self.date} is {self.size:.0f} standard "
            "deviations"
        )


def largest_outlier(design: Design, coefficients: np.ndarray) -> Outlier | None:
    """The largest residual at these coefficients, if it is notable."""
    rows = np.flatnonzero(design.complete_rows)
    nobs, width = len(rows), design.regressors.shape[1]
    if nobs < _FEWEST_RESIDUALS:
        return None
    residuals = np.abs(design.targets - design.regressors @ coefficients)[rows]
    others = np.sort(residuals, axis=0)[:-_SET_ASIDE]
    deviations = np.sqrt((others**2).sum(axis=0) / (max(nobs - width, nobs / 2) - _SET_ASIDE))
    # A record of events is zero on most dates, so that every event would look like an outlier.
    judged = ((design.targets == 0).mean(axis=0) < 0.5) & (deviations > 0)
    sizes = residuals / np.where(judged, deviations, np.inf)
    in_pandemic = np.asarray(getattr(design.sample.index[rows], "year", 0)) == _PANDEMIC_YEAR
    limits = np.where(in_pandemic, _NOTABLE_RESIDUAL, _OVERWHELMING_RESIDUAL)
    overwhelming = sizes > np.reshape(limits, (-1, 1))
    ranked = sizes * overwhelming if overwhelming.any() else sizes
    row, column = map(int, np.unravel_index(ranked.argmax(), sizes.shape))
    if sizes[row, column] <= _NOTABLE_RESIDUAL:
        return None
    return Outlier(
        design.variables[column],
        design.sample.label(int(rows[row])),
        float(sizes[row, column]),
        bool(overwhelming.any()),
    )


def warn_of_outlier(outlier: Outlier | None, *, has_volatility: bool) -> None:
    if outlier is None or not outlier.overwhelming:
        return
    remedy = (
        "Make the Volatility start earlier or last for more periods, or raise its scales"
        if has_volatility
        else "Pass volatility=jsvar.Volatility(start), with the first turbulent date as start, "
        "or errors=jsvar.StudentT()"
    )
    warn(
        f"{outlier}, enough for a few dates to dominate the estimates. Check the data there. "
        f"{remedy}; or give exog a dummy for each such date and for the lags after it; or end "
        "the sample before it."
    )
