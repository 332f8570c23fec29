"""Moving series to a lower frequency, and joining them by date. Frames here have a PeriodIndex."""

from collections import Counter
from collections.abc import Mapping, Sequence

import pandas as pd

from jsvar._checks import choice, warn
from jsvar.data.cells import require_few_cells
from jsvar.data.dates import PERIOD_NAMES
from jsvar.errors import ArgumentError, DataError

FREQUENCIES = ("day", "week", "month", "quarter", "year")
_CODES = {name: code for code, name in PERIOD_NAMES.items()}
_AGGREGATES = ("mean", "sum", "first", "last")
_SLACK_DAYS = {"day": 4, "week": 6}  # a long weekend, or the wait for a week's one date


def period_name(frame: pd.DataFrame) -> str:
    return PERIOD_NAMES[frame.index.freqstr[0]]


def dated(frame: pd.DataFrame) -> pd.DataFrame:
    """With the first day of each period in place of the period."""
    days = frame.index.asfreq("D", "start").asi8.astype("M8[D]")
    return frame.set_axis(pd.DatetimeIndex(days.astype("M8[us]"), name="date"))


def without_gaps(frame: pd.DataFrame) -> pd.DataFrame:
    """An empty row for each period that is skipped. Days are left as they are."""
    if period_name(frame) == "day":
        return frame
    every = pd.period_range(frame.index[0], frame.index[-1])
    require_few_cells(len(every) * frame.shape[1])
    return frame.reindex(every)


def lowered(
    frame: pd.DataFrame, frequency: str | None, aggregate: str | Mapping[str, str], weekday: int = 0
) -> pd.DataFrame:
    """One row for each whole period of `frequency`. A week counts where its `weekday` falls."""
    own = period_name(frame)
    if isinstance(aggregate, Mapping):
        rules = {name: aggregate.get(name, "mean") for name in frame}
    else:
        rules = dict.fromkeys(frame, aggregate)
    rules = {name: choice(rule, _AGGREGATES, "aggregate") for name, rule in rules.items()}
    if frequency is None and own in _SLACK_DAYS:
        raise DataError(
            f"The file has a row a {own}. Choose with the option frequency='month' or 'quarter', "
            f"beside aggregate='mean', 'last', 'first' or 'sum'; or keep it with frequency={own!r}."
        )
    if frequency is None or choice(frequency, FREQUENCIES, "frequency") == own:
        return frame
    if FREQUENCIES.index(frequency) < FREQUENCIES.index(own):
        raise ArgumentError(
            f"The data have a row a {own}, so they cannot give one a {frequency}. Choose "
            f"frequency={own!r} or a lower one."
        )
    if own == "week":
        frame = frame.set_axis(frame.index.asfreq("D", "start") + weekday)
    groups = frame.groupby(frame.index.asfreq(_CODES[frequency]))
    table, counts = groups.agg(rules), groups.count()
    periods = table.index
    if own in _SLACK_DAYS:  # holidays leave a period whole; a late start or an early end does not
        days = periods.asfreq("D", "start").asi8, periods.asfreq("D", "end").asi8
        seen = frame.notna().mul(frame.index.asi8, axis=0).where(frame.notna())
        slack = _SLACK_DAYS[own]
        whole = (days[0][:, None] >= seen.min().to_numpy() - slack) & (
            days[1][:, None] <= seen.max().to_numpy() + slack
        )
    else:
        code = _CODES[own]
        length = periods.asfreq(code, "end").asi8 - periods.asfreq(code, "start").asi8 + 1
        whole = counts.to_numpy() == length[:, None]
    if len(partial := periods[(~whole & (counts > 0)).any(axis=1)]):
        warn(f"Some series cover only part of {listed(partial)}, so they have no value there.")
    table = table.where(whole & (counts > 0))
    if table.isna().all(axis=None):
        raise DataError(f"The data do not cover one whole {frequency}. Choose a higher frequency.")
    return without_gaps(table.loc[table.first_valid_index() : table.last_valid_index()])


def joined(frames: Sequence[tuple[str, pd.DataFrame]]) -> pd.DataFrame:
    """Named frames side by side. A column that two of them have becomes "name.column"."""
    if len(kinds := {period_name(frame): name for name, frame in frames}) > 1:
        found = " and ".join(f"{name} has a row a {kind}" for kind, name in kinds.items())
        raise DataError(
            f"The files differ: {found}. Bring them together with the option "
            f"frequency={max(kinds, key=FREQUENCIES.index)!r}."
        )
    counts = Counter(column for _, frame in frames for column in frame)
    parts = [
        frame.set_axis([f"{name}.{c}" if counts[c] > 1 else c for c in frame], axis=1)
        for name, frame in frames
    ]
    table = pd.concat(parts, axis=1, sort=True)
    if table.columns.has_duplicates:
        raise DataError(
            f"Two files of one name both give {table.columns[table.columns.duplicated()][0]!r}. "
            "Rename one, or choose with columns=."
        )
    return without_gaps(table)


def listed(periods: pd.Index) -> str:
    more = f" and {len(periods) - 3:,} more" if len(periods) > 3 else ""
    return ", ".join(map(str, periods[:3])) + more
