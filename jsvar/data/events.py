"""Series that list only the dates of their events, such as tax changes or policy meetings.

The gaps between events say nothing of the period that each stands for, and a date that is not
listed may be one without an event, or one that nobody looked at. Only the user knows which.
"""

from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jsvar._checks import choice, quoted, warn
from jsvar.data.dates import FINEST_FIRST, Calendar, _timestamps, frequency_of
from jsvar.data.frames import align, is_data_array, numeric_frame
from jsvar.data.grid import require_few_cells
from jsvar.errors import DataError

SeriesLike: TypeAlias = pd.Series | pd.DataFrame | ArrayLike
Unlisted: TypeAlias = Literal["missing", "zero"] | None

_MANY_SKIPPED = 0.1  # share of the dates between the first and the last
_MOSTLY_CONSECUTIVE = 0.7  # share of steps, in a regular series with a few bad dates


def check_unlisted(unlisted: Unlisted) -> None:
    if unlisted is not None:
        choice(unlisted, ("missing", "zero"), "value of unlisted")


def frequency_of_events(stamps: pd.DatetimeIndex) -> str:
    """`frequency_of`, unless the dates are irregular: then the longest period that they keep to."""
    typical, stamps = frequency_of(stamps), stamps.unique().sort_values()
    steps = np.diff(stamps.to_period(typical).asi8)
    if typical in "DW" or not len(steps) or np.mean(steps == 1) > _MOSTLY_CONSECUTIVE:
        return typical
    return _by_common_step(stamps)


def on_calendar(
    series: SeriesLike, calendar: Calendar, unlisted: Unlisted, what: str, prefix: str
) -> pd.DataFrame:
    """`align`, with the dates that `series` does not list read as `unlisted` says."""
    check_unlisted(unlisted)
    if not (isinstance(series, pd.Series | pd.DataFrame) or is_data_array(series)):
        return align(series, calendar, what, prefix)
    frame = numeric_frame(series, what, prefix)
    try:
        periods = _periods_like(frame.index, calendar)
    except DataError as error:
        raise DataError(f"In {what}: {error}") from None
    if periods is not None:
        aligned = frame.set_axis(periods).reindex(calendar.keys).set_axis(calendar.index)
        listed = calendar.keys.isin(periods)
    else:
        aligned = align(frame, calendar, what, prefix)
        listed = align(pd.Series(1.0, frame.index), calendar, what, prefix).notna().to_numpy()[:, 0]
    return _filled(aligned, listed, unlisted)


def written_out(
    frame: pd.DataFrame, unlisted: Unlisted, beside: pd.Index | None = None
) -> pd.DataFrame:
    """With a row for each period that `frame` skips. One that skips none is left as it is.

    The rows run from its first date to its last, and over those of another series `beside` it.
    """
    check_unlisted(unlisted)
    own = _keys(frame.index)
    if not own.is_unique or len(own) < 2 or len(_every(own)) == len(own):
        return frame
    span = own
    if beside is not None and (other := _keys(beside)).dtype.kind == own.dtype.kind:
        if len(other) == len(_every(other)) and other.is_unique:
            like = _periods_like(frame.index, Calendar.of(beside, regular=False))
            own = span = own if like is None else like
        ends = other.sort_values()[[0, -1]]
        if isinstance(own, pd.PeriodIndex):
            ends = pd.PeriodIndex([ends[0].asfreq(own.freq, "S"), ends[1].asfreq(own.freq, "E")])
        span = own.union(ends.unique())
    rows = _every(span)
    return _filled(frame.set_axis(own).reindex(rows), rows.isin(own), unlisted)


def _filled(frame: pd.DataFrame, listed: np.ndarray, unlisted: Unlisted) -> pd.DataFrame:
    if unlisted == "zero":
        return frame.mask(np.broadcast_to(~listed[:, None], frame.shape), 0.0)
    rows = np.flatnonzero(listed)
    span = np.ptp(rows) + 1 if len(rows) else 0
    # A series that writes its zeros out cannot mean zero by leaving a date out.
    writes_zeros = (frame == 0).all(axis=1).any()
    if unlisted is None and span - len(rows) > _MANY_SKIPPED * span and not writes_zeros:
        warn(
            f"{quoted(frame.columns)} skips {span - len(rows):,} of the {span:,} dates from its "
            "first to its last, and they are taken as missing. If nothing happened on them, give "
            "unlisted='zero', which can change the answer. Otherwise give unlisted='missing'."
        )
    return frame


def _keys(index: pd.Index) -> pd.Index:
    """Row numbers, or the periods that the dates stand for."""
    if pd.api.types.is_integer_dtype(index):
        return index
    stamps = _timestamps(index)
    stated = index.freqstr[0] if isinstance(index, pd.PeriodIndex) else ""
    return stamps.to_period(stated if stated in set(FINEST_FIRST) else frequency_of_events(stamps))


def _every(keys: pd.Index) -> pd.Index:
    """All from the first to the last. Days count on weekdays, unless they are listed."""
    if not isinstance(keys, pd.PeriodIndex):
        require_few_cells(int(keys.max()) - int(keys.min()))
        return pd.RangeIndex(keys.min(), keys.max() + 1)
    every = pd.period_range(keys.min(), keys.max())
    return every[(every.dayofweek < 5) | every.isin(keys)] if keys.freqstr == "D" else every


def _periods_like(index: pd.Index, calendar: Calendar) -> pd.PeriodIndex | None:
    """The calendar's period for each date, unless the dates keep to a longer or a shorter one."""
    if calendar.periods is None or pd.api.types.is_integer_dtype(index):
        return None
    stamps, wanted = _timestamps(index), calendar.periods.freqstr[0]
    periods = stamps.to_period(calendar.periods.freq)
    if not periods.is_unique:
        return None
    if isinstance(index, pd.PeriodIndex):
        own = index.freqstr[0]
    elif wanted in "DW":
        steps = np.diff(np.sort(periods.asi8))
        on_edges = (stamps.is_month_start | stamps.is_month_end).all()
        regular = len(steps) and steps.min() > 1 and np.ptp(steps) <= 0.15 * steps.min() + 1
        own = "M" if on_edges or regular else wanted
    else:
        own = _by_common_step(stamps.sort_values())
    return periods if own in FINEST_FIRST[: FINEST_FIRST.index(wanted) + 1] else None


def _by_common_step(stamps: pd.DatetimeIndex) -> str:
    months = int(np.gcd.reduce(np.diff(stamps.to_period("M").asi8)))
    return "M" if months % 3 or not months else "Q" if months % 12 else "Y"
