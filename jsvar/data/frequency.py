"""Moving series to a lower frequency, and joining them by date. Frames here have a PeriodIndex."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jsvar._checks import choice, quoted, shown, warn
from jsvar.data.dates import FINEST_FIRST, PERIOD_NAMES, frequency_of
from jsvar.data.grid import require_few_cells
from jsvar.errors import ArgumentError, DataError

FREQUENCIES = ("day", "week", "month", "quarter", "year")
CODES = {name: code for code, name in PERIOD_NAMES.items()}
Aggregate = str | Mapping[str, str]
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


def rules_for(frame: pd.DataFrame, aggregate: Aggregate) -> dict[str, str]:
    by_name = aggregate if isinstance(aggregate, Mapping) else dict.fromkeys(frame, aggregate)
    return {name: choice(by_name.get(name, "mean"), _AGGREGATES, "aggregate") for name in frame}


def own_frequency(stamps: pd.DatetimeIndex, finest: str) -> str:
    """That of one series, which is lower than its table's if it has, say, one value a quarter."""
    if len(stamps) < 3 or (own := frequency_of(stamps)) == finest:
        return finest
    steps = np.diff(stamps.sort_values().to_period(own).asi8)
    regular = steps.all() and np.mean(steps == 1) >= 0.9
    return max(own, finest, key=FINEST_FIRST.index) if regular else finest


def lowered(
    frame: pd.DataFrame, frequency: str | None, aggregate: Aggregate, weekday: int = 0
) -> pd.DataFrame:
    """One row for each whole period of `frequency`. A week counts where its `weekday` falls."""
    own, rules = period_name(frame), rules_for(frame, aggregate)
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
    stamps, present = dated(frame).index, frame.notna()
    kinds = [own_frequency(stamps[present[name]], CODES[own]) for name in frame]
    parts = [
        _aggregated(columns.T, PERIOD_NAMES[kind], frequency, rules)
        for kind, columns in frame.T.groupby(np.array(kinds))
    ]
    table, partial = (pd.concat(each, axis=1, sort=True) for each in zip(*parts, strict=True))
    if table.isna().all(axis=None):
        raise DataError(f"The data do not cover one whole {frequency}. Choose a higher frequency.")
    if len(periods := partial.index[partial.any(axis=1)]):
        warn(f"Some series cover only part of {listed(periods)}, so they have no value there.")
    return without_gaps(
        table.loc[table.first_valid_index() : table.last_valid_index(), list(frame)]
    )


def _aggregated(
    frame: pd.DataFrame, own: str, frequency: str, rules: Mapping[str, str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Series that have a value each `own` period, and the periods that they only partly cover."""
    groups = frame.groupby(frame.index.asfreq(CODES[frequency]))
    table, counts = groups.agg({name: rules[name] for name in frame}), groups.count()
    periods = table.index
    if FREQUENCIES.index(own) >= FREQUENCIES.index(frequency):
        whole = counts > 0
    elif own in _SLACK_DAYS:  # holidays leave a period whole; a late start or early end does not
        days = periods.asfreq("D", "start").asi8, periods.asfreq("D", "end").asi8
        seen = frame.notna().mul(frame.index.asi8, axis=0).where(frame.notna())
        slack = _SLACK_DAYS[own]
        whole = (days[0][:, None] >= seen.min().to_numpy() - slack) & (
            days[1][:, None] <= seen.max().to_numpy() + slack
        )
    else:
        code = CODES[own]
        length = periods.asfreq(code, "end").asi8 - periods.asfreq(code, "start").asi8 + 1
        whole = counts.to_numpy() == length[:, None]
    return table.where(whole & (counts > 0)), ~whole & (counts > 0)


def one_frequency(
    frames: Mapping[str, pd.DataFrame], frequency: str | None, aggregate: Aggregate, weekday: int
) -> pd.DataFrame:
    """From a file's frames by their frequency. A series published at the one asked for is taken
    as it is, and the others are aggregated from the nearest higher one.
    """
    kinds = sorted(frames, key=FREQUENCIES.index)
    if frequency is None and kinds[1:]:
        raise DataError(
            f"The file has rows for {' and '.join(f'{kind}s' for kind in kinds)}. Choose with the "
            f"option frequency={' or '.join(map(repr, kinds))}."
        )
    highest = FREQUENCIES.index(frequency or kinds[0])
    table = pd.DataFrame()
    for kind in [kind for kind in kinds[::-1] if FREQUENCIES.index(kind) <= highest] or kinds[:1]:
        if new := [name for name in frames[kind] if name not in table]:
            part = lowered(frames[kind][new], frequency, aggregate, weekday)
            table = pd.concat([table, part], axis=1, sort=True) if len(table) else part
    names = list(dict.fromkeys(name for frame in frames.values() for name in frame))
    if slower := [name for name in names if name not in table]:
        warn(f"Series with no value each {frequency} were left out: {quoted(slower)}.")
    return without_gaps(table)


def joined(frames: Sequence[tuple[str, pd.DataFrame]]) -> pd.DataFrame:
    """Named frames side by side. A column that two of them have becomes "name.column"."""
    if len(kinds := {period_name(frame): name for name, frame in frames}) > 1:
        found = " and ".join(
            f"{shown(name, 40)} has a row a {kind}" for kind, name in kinds.items()
        )
        raise DataError(
            f"The files differ: {found}. Bring them together with the option "
            f"frequency={max(kinds, key=FREQUENCIES.index)!r}."
        )
    require_few_cells(max(len(f) for _, f in frames) * sum(f.shape[1] for _, f in frames))
    counts = Counter(column for _, frame in frames for column in frame)
    parts = []
    codes: dict[str, int] = {}
    for name, frame in frames:
        renamed = {c: f"{name}.{c}" if counts[c] > 1 else c for c in frame}
        parts.append(frame.rename(columns=renamed))
        codes |= {renamed[column]: code for column, code in frame.attrs.get("codes", {}).items()}
    table = pd.concat(parts, axis=1, sort=True)
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()][0]
        raise DataError(f"Two files of one name both give {shown(twice)}. Rename one of them.")
    table.attrs = {"codes": codes} if codes else {}
    return without_gaps(table)


def at_finest(frames: Sequence[tuple[str, pd.DataFrame]]) -> list[tuple[str, pd.DataFrame]]:
    """The frames at their highest frequency, with each row in the last period that it covers."""
    finest = min((frame for _, frame in frames), key=lambda f: FREQUENCIES.index(period_name(f)))
    if period_name(finest) in ("day", "week"):  # which do not divide months evenly
        return list(frames)
    return [(name, f.set_axis(f.index.asfreq(finest.index.freq, "end"))) for name, f in frames]


def listed(periods: pd.Index) -> str:
    more = f" and {len(periods) - 3:,} more" if len(periods) > 3 else ""
    return ", ".join(map(str, periods[:3])) + more
