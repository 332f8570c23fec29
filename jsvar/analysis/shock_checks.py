"""Checks of shocks and instruments against series from outside the VAR."""

from collections.abc import Hashable
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jsvar._checks import quoted, warn, whole_number
from jsvar.data.dates import MONTHS, Calendar
from jsvar.data.events import Unlisted, written_out
from jsvar.data.frames import align, numeric_frame
from jsvar.errors import DataError
from jsvar.results.svar import SVAR

Table: TypeAlias = pd.DataFrame | pd.Series | ArrayLike
Shocks: TypeAlias = SVAR | Table
NamedShocks: TypeAlias = Shocks | dict[Hashable, Shocks]


def shock_correlations(
    series: NamedShocks, others: NamedShocks, *, unlisted: Unlisted = None
) -> pd.DataFrame:
    """Correlations with other measures of shocks, which a valid instrument should not have.

    Each pair uses the dates that it shares. Of monthly, quarterly and yearly series, the finer is
    summed over the periods that it covers in full (Yang and Zhang 2025, Section D.1).

    Args:
        series: Instruments, as a Series or DataFrame; or an `SVAR`, for its median shocks.
        others: A Series or DataFrame; or a dict of Series, which may differ in frequency.
        unlisted: For a series that skips dates, whether all those that it does not list are
            "missing" or "zero". By default they are missing, with a warning if it looks like a
            list of events.

    Returns:
        `correlation`, its two-sided `p_value`, `periods` and `sample`, in a row for each pair.

    Raises:
        DataError: A pair shares fewer than three dates, or one of them is constant on those.

    Example:
        >>> table = jsvar.shock_correlations([1.0, -2.0, 0.5, 3.0], [0.3, 0.1, -0.4, 0.2])
        >>> table.correlation.round(2).item()
        0.2
    """
    from scipy import stats

    rows = []
    for name, own in _columns(series, "series"):
        for other_name, other in _columns(others, "other"):
            first, second = (
                written_out(one.to_frame(), unlisted, beside.index).iloc[:, 0]
                for one, beside in ((own, other), (other, own))
            )
            pair, calendar = _on_shared_dates(first, second)
            known = np.flatnonzero(np.isfinite(pair).all(axis=1))
            if len(known) < 3 or not np.ptp(pair[known], axis=0).all():
                raise DataError(
                    f"{name!r} and {other_name!r} have no correlation: their overlap is "
                    f"{len(known)} periods, and both must vary over three or more. Check the dates."
                )
            span = f"{calendar.label(known[0])} to {calendar.label(known[-1])}"
            rows.append((name, other_name, *stats.pearsonr(*pair[known].T), len(known), span))
    columns = ["series", "other", "correlation", "p_value", "periods", "sample"]
    return pd.DataFrame(rows, columns=columns).set_index(columns[:2])


def sufficient_information(
    shocks: Shocks, panel: Table, *, components: int = 8, lags: int = 4
) -> pd.DataFrame:
    """Forni and Gambetti's (2014) test that a large data set does not predict the shocks.

    Each shock is regressed on a constant and lags of the panel's first principal components. A
    small p-value of the F test says that the VAR leaves out information, so that what it calls a
    shock was partly foreseeable.

    Args:
        shocks: An `SVAR`, for its median shocks; or a Series or DataFrame.
        panel: Many stationary series at the same frequency. They are standardized. Those with
            gaps on the dates used are left out, with a warning.
        components: Test with 1 component, 2, and so on up to this many.
        lags: Likewise for their lags.

    Returns:
        p-values, with a row for each shock and number of components, and a column for each lag.

    Raises:
        DataError: The shocks and the panel overlap too little, or the panel has fewer independent
            series than `components`.

    Example:
        >>> panel = np.random.default_rng(0).standard_normal((200, 10))
        >>> foreseen = np.roll(panel.sum(axis=1), 1)
        >>> p_values = jsvar.sufficient_information(foreseen, panel, components=5, lags=2)
        >>> p_values.shape, bool(p_values.iloc[-1, 0] < 0.01)
        ((5, 2), True)
    """
    components, lags = whole_number(components, "components", 1), whole_number(lags, "lags", 1)
    frame = numeric_frame(panel, "panel", "x")
    calendar = Calendar.of(frame.index)
    own = _frame(shocks, "shock")
    undated = not isinstance(shocks, SVAR | pd.Series | pd.DataFrame)
    targets = align(own.to_numpy() if undated else own, calendar, "shocks", "shock")
    rows = np.flatnonzero(np.isfinite(targets).all(axis=1))
    rows = rows[rows >= lags]
    if len(rows) < components * lags + 2:
        raise DataError(
            f"The shocks and the panel overlap for {len(rows)} periods, too few for {lags} lags "
            f"of {components} components. Check the dates, or ask for fewer."
        )
    first = rows[0] - lags
    factors = _principal_components(frame.iloc[first : rows[-1]], components)
    lagged = np.stack([factors[rows - first - lag] for lag in range(1, lags + 1)], axis=1)
    table = {
        (name, count): [
            _p_value(column.to_numpy()[rows], lagged[:, :depth, :count].reshape(len(rows), -1))
            for depth in range(1, lags + 1)
        ]
        for name, column in targets.items()
        for count in range(1, components + 1)
    }
    by_lag = pd.DataFrame(table, pd.RangeIndex(1, lags + 1, name="lags"))
    return by_lag.T.rename_axis(["shock", "components"])


def _frame(series: Shocks, what: str) -> pd.DataFrame:
    if isinstance(series, SVAR):
        series = series.shocks().median("draw").to_pandas()
    return numeric_frame(series, what, what)


def _columns(series: NamedShocks, what: str) -> list[tuple[str, pd.Series]]:
    if not isinstance(series, dict):
        return list(_frame(series, what).items())
    found = []
    for label, part in series.items():
        columns = _columns(part, what)
        found += [(f"{label}: {name}" if columns[1:] else str(label), x) for name, x in columns]
    return found


def _on_shared_dates(first: pd.Series, second: pd.Series) -> tuple[np.ndarray, Calendar]:
    """Two columns on the calendar of the coarser series."""
    dated = [(series, Calendar.of(series.index, regular=False)) for series in (first, second)]
    (fine, own), (coarse, calendar) = sorted(dated, key=lambda x: MONTHS.get(x[1].period_name, 0))
    if own.period_name in MONTHS and own.periods is not None and calendar.periods is not None:
        parts = MONTHS[calendar.period_name] // MONTHS[own.period_name]
        fine = fine.groupby(own.periods.asfreq(calendar.periods.freq)).sum(min_count=parts)
    return np.column_stack([align(fine, calendar, repr(fine.name), "x"), coarse]), calendar


def _principal_components(panel: pd.DataFrame, count: int) -> np.ndarray:
    usable = np.isfinite(panel).all() & (panel.nunique() > 1)
    kept = panel.loc[:, usable]
    standard = ((kept - kept.mean()) / kept.std()).to_numpy()
    if kept.empty or np.linalg.matrix_rank(standard) < count:
        raise DataError(
            f"The panel has fewer than {count} independent series without gaps on the shocks' "
            "dates. Ask for fewer components, or cut the panel to the dates that it covers."
        )
    if len(dropped := panel.columns[~usable]):
        warn(
            f"{len(dropped)} of the panel's {len(usable)} series have gaps or are constant, and "
            f"are left out: {quoted(dropped[:5])}{', ...' if len(dropped) > 5 else ''}. Fill "
            "them in or drop them."
        )
    return np.linalg.svd(standard, full_matrices=False)[0][:, :count]


def _p_value(target: np.ndarray, regressors: np.ndarray) -> float:
    """Of the F test that all slopes are zero, under which R squared has a beta distribution."""
    from scipy import stats

    (periods, slopes), centred = regressors.shape, target - target.mean()
    if not np.ptp(target):
        raise DataError(
            "A shock is constant on the panel's dates, so nothing predicts it. Drop it."
        )
    fitted = np.linalg.qr(regressors - regressors.mean(axis=0))[0].T @ centred
    r_squared = fitted @ fitted / (centred @ centred)
    return float(stats.beta.sf(r_squared, slopes / 2, (periods - slopes - 1) / 2))
