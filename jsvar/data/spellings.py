"""One date, as people and statistical offices spell it."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from functools import cache, lru_cache

import numpy as np
import pandas as pd

_MONTH_NAMES = [  # English, German, French, Spanish, Italian, Portuguese and Dutch, unaccented
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
]
_ROMAN = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}
_LONGEST = 60  # characters

_NAME, _GAP = r"(?P<name>[a-z]{3,10})\.?", r"[-:/.,_' ]{0,2}"
_MONTH, _DAY = r"(?P<month>\d{1,2})", r"(?P<day>\d{1,2})(?:st|nd|rd|th)?"
_Q = r"(?:q|qtr|quarter|quartal|t|trim|trimestre|k|kw|vj)\.?"
_QUARTER = (
    rf"(?:{_Q} ?0?(?P<quarter>[1-4])|(?P<ordinal>[1-4])(?:st|nd|rd|th|er|e|\.)? ?{_Q}"
    rf"|q?(?P<roman>iv|i{{1,3}})(?: ?{_Q})?|{_NAME} ?- ?(?P<last>[a-z]{{3,10}})\.?)"
)
_TIME = re.compile(
    r"(?P<date>.{6,}?),?[ t:](?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt|[+-]\d\d(?::?\d\d)?)?"
)
# "2023Q4 (p)" is provisional, and "1990 [YR1990]" repeats itself as a code.
_FOOTNOTE = re.compile(r" ?(?:\*+|\((?:[a-z]|\d)\)|\[\w+\])$|(?<=\d) ?[pr]$| [pre]$")
_COLON_QUARTER = re.compile(r"(?P<year>\d{4}):0?(?P<quarter>[1-4])", re.ASCII)


@cache
def _spellings(order: str, short: bool) -> list[re.Pattern[str]]:
    """The patterns for one `order` of year, month and day, with years of two digits or four."""
    year = r"(?P<year>\d\d)" if short else r"(?P<year>\d{4})"
    patterns = [
        rf"{year}{_GAP}{_QUARTER}",
        rf"{_QUARTER}{_GAP}{year}",
        rf"{year}{_GAP}mm?{_MONTH}",
        rf"m{_MONTH}[-/ ]{year}",
        rf"{year}{_GAP}{_NAME}",
        rf"{_NAME}{_GAP}{year}",
        rf"{_DAY}{_GAP}{_NAME}{_GAP}{year}",
        rf"{_NAME}[-/ ]{_DAY}(?:, ?|[-/ ]){year}",
    ]
    if not short:
        patterns += [
            rf"{year}(?:[- ]?(?:a1?|jj00|m13|年))?",  # the thirteenth month is the year's mean
            rf"{year}[-:/_ ]{_MONTH}",
            rf"{_MONTH}[-/]{year}",
            rf"{year}[-/.]{_MONTH}[-/.]{_DAY}",
            rf"{year}[-/ ]{_NAME}[-/ ]{_DAY}",
            rf"{year}m{_MONTH}d{_DAY}",
            rf"{year}年 ?{_MONTH}月(?: ?{_DAY}日)?",
            rf"{year}[- ]?w(?P<week>\d\d?)",
            r"(?P<year>(?:1[6-9]|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)?",
        ]
    if order:
        fields = {"y": year, "m": _MONTH, "d": _DAY}
        patterns.append(r"(?:[-/]|\. ?)".join(fields[letter] for letter in order))
    if order and short:
        patterns.append("/".join(fields[letter] for letter in order if letter != "d"))
    return [re.compile(pattern, re.ASCII) for pattern in patterns]


def parse_date(
    value: object, *, quarterly: bool = False, day_first: bool | None = None
) -> pd.Period | None:
    """The year, quarter, month, week or day that `value` names; None if there is any doubt.

    Economists write "1979:4" for April in monthly data, but for the last quarter in `quarterly`.
    "10/1/1979" is read only if `day_first` says how.
    """
    if isinstance(value, pd.Period):
        return value
    if isinstance(value, datetime.date | np.datetime64):
        return None if pd.isna(value) else pd.Timestamp(value).tz_localize(None).to_period("D")
    order = "" if day_first is None else "dmy" if day_first else "mdy"
    return _parse(str(value)[: _LONGEST + 1], order, False, quarterly)


def parse_short_date(value: object, order: str) -> pd.Period | None:
    """A date with a two-digit year, put in 2000 to 2099. `order` is "mdy", "dmy" or "ymd"."""
    return _parse(value[: _LONGEST + 1], order, True, False) if isinstance(value, str) else None


def any_date(cell: object) -> pd.Period | None:
    """A period that the cell could name, whichever its order and its century."""
    return (
        parse_date(cell, day_first=False)
        or parse_date(cell, day_first=True)
        or next(filter(None, (parse_short_date(cell, o) for o in ("mdy", "dmy", "ymd"))), None)
    )


def is_part_of_year(cell: object) -> bool:
    """Whether the cell names a month or quarter without its year, as "Feb" and "Q2" do."""
    named = isinstance(cell, str) and any(map(str.isalpha, cell))
    period = parse_date(f"2000 {cell}") if named else None
    return period is not None and period.freqstr[0] in "MQ"


def are_quarters(labels: Iterable[object]) -> bool:
    """Whether every label is like "1979:4", with nothing above 4 after the colon."""
    return all(_COLON_QUARTER.fullmatch(str(label).strip()) for label in labels)


def seconds_into_day(value: object) -> float:
    """The time of day that follows a date, or 0."""
    if isinstance(value, datetime.datetime):
        return 3600 * value.hour + 60 * value.minute + value.second
    if not isinstance(value, str) or not (time := _TIME.fullmatch(plain(value))):
        return 0
    hour = int(time["hour"]) % 12 + 12 * (time["half"] == "pm") if time["half"] else time["hour"]
    return 3600 * int(hour) + 60 * int(time["minute"]) + float(time["second"] or 0)


def plain(text: str) -> str:
    """In lower case, with single spaces, simple dashes and no accents."""
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", re.sub("[\u2010-\u2015\u2212]", "-", text))
        text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(text.lower().split())


@lru_cache(maxsize=2**16)
def _parse(text: str, order: str, short: bool, quarterly: bool) -> pd.Period | None:
    if len(text) > _LONGEST or not re.search(r"\d\d", text):
        return None
    text = _FOOTNOTE.sub("", plain(text))
    time = _TIME.fullmatch(text)
    for spelling in [_COLON_QUARTER] * quarterly + _spellings(order, short):
        if found := spelling.fullmatch(time["date"] if time else text):
            with suppress(ValueError):
                return _period({name: part for name, part in found.groupdict().items() if part})
    return None


def _period(parts: dict[str, str]) -> pd.Period:
    year = int(parts["year"]) + 2000 * (len(parts["year"]) == 2)
    if "week" in parts:
        return pd.Period(datetime.date.fromisocalendar(year, int(parts["week"]), 4), "W")
    month = _month(parts["name"]) if "name" in parts else int(parts.get("month", 1))
    quarter = parts.get("quarter") or parts.get("ordinal") or _ROMAN.get(parts.get("roman", ""))
    if "last" in parts and (month % 3 != 1 or _month(parts["last"]) != month + 2):
        raise ValueError("These months are not a quarter.")
    first = datetime.date(year, 3 * int(quarter) if quarter else month, int(parts.get("day", 1)))
    if quarter or "last" in parts:
        return pd.Period(first, "Q")
    return pd.Period(first, "D" if "day" in parts else "M" if len(parts) > 1 else "Y")


def _month(name: str) -> int:
    """Raises ValueError unless `name` begins the name of exactly one month."""
    (month,) = (n for n, names in enumerate(_MONTH_NAMES, 1) if f" {name}" in f" {names}")
    return month
