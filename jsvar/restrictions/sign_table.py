"""Signs and zeros as the table that papers print: variables in rows, shocks in columns."""

import numbers
import re
from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from jsvar._checks import names, shown, warn
from jsvar._limits import HORIZON, size
from jsvar.errors import ArgumentError
from jsvar.restrictions.arguments import LONG_RUN, Horizons, check_horizons
from jsvar.restrictions.base import Restriction
from jsvar.restrictions.responses import Sign, Zero

MINUS = "\N{MINUS SIGN}"
_BLANKS = ("", "?", "*", ".", "na", "nan")
_NUMBERS = {1: "+", -1: "-", 0: "0"}
_ENTRY = re.compile(r"([-+]|0)\s*(?:\((cumulated\b)?,?\s*([^()]*)\))?")
_SPAN = re.compile(r"(\d{1,9})(?: *(?:to|-) *(\d{1,9}))?", re.ASCII)
_FORMS = "Use '+', '-', '0' or a blank; an entry may have its own horizons, as in '+ (0 to 6)'."


def sign_restrictions(
    table: pd.DataFrame | Mapping[str, Mapping[str, str | float | None]],
    horizons: Horizons = 0,
    cumulative: bool = False,
) -> list[Sign | Zero]:
    """Turn a table of signs into restrictions.

    Args:
        table: A DataFrame with a row for each variable and a column for each shock, or a dict of
            such columns. An entry is "+" or 1, "-" or -1, or "0" for no response. A blank, "?" or
            NaN leaves the response free. An entry may state its own horizons, as "+ (0 to 6)",
            "- (cumulated, 4, 8)" and "0 (long run)" do.
        horizons: Where the other signs hold. A plain "0" holds on impact alone, or in the long run
            if this is "long_run".
        cumulative: Whether the other signs are those of the responses summed up to each horizon.

    Returns:
        A list of `Sign` and `Zero`, to which other restrictions can be added.

    Raises:
        ArgumentError: An entry cannot be read, or a shock has none.

    Warns:
        JsvarWarning: A table of numbers has zeros and no blanks. Some programs write 0 for a free
            response, and here it is a zero restriction.

    Example:
        >>> import jsvar, pandas as pd
        >>> signs = pd.DataFrame({"supply": ["+", "-"], "demand": ["+", ""]}, ["output", "prices"])
        >>> for restriction in jsvar.sign_restrictions(signs):
        ...     print(restriction)
        Sign('supply', 'output', '+')
        Sign('supply', 'prices', '-')
        Sign('demand', 'output', '+')
    """
    frame, horizons = _as_frame(table), check_horizons(horizons, cumulative)
    restrictions: list[Sign | Zero] = []
    for shock, column in frame.items():
        found = [_restriction(shock, v, entry, horizons, cumulative) for v, entry in column.items()]
        if not any(found):
            raise ArgumentError(f"The shock {shown(shock)} has no sign. Give it one, or drop it.")
        restrictions += filter(None, found)
    entries = frame.to_numpy().ravel().tolist()
    if 0 in entries and all(entry in _NUMBERS for entry in entries):
        warn(
            "Each 0 in the table of signs restricts a response to be zero. For a free response "
            "use a blank or NaN; to confirm a zero, write it as the text '0'."
        )
    return restrictions


def as_sign_table(restrictions: Iterable[Restriction]) -> tuple[pd.DataFrame, list[Restriction]]:
    """The table that `sign_restrictions` would read, and the restrictions that do not fit in it."""
    cells: dict[str, dict[str, list[str]]] = {}
    rows: list[str] = []
    others = []
    for one in restrictions:
        if not isinstance(one, Sign | Zero):
            others.append(one)
            continue
        rows += one.variables
        for variable in one.variables:
            cells.setdefault(one.shock, {}).setdefault(variable, []).append(_entry(one))
    texts = {s: {v: "; ".join(dict.fromkeys(e)) for v, e in c.items()} for s, c in cells.items()}
    table = pd.DataFrame(texts, index=list(dict.fromkeys(rows)), dtype=object).fillna("")
    return table.rename_axis(index="response", columns="shock"), others


def _as_frame(table: object) -> pd.DataFrame:
    if isinstance(table, Mapping) and all(isinstance(c, Mapping) for c in table.values()):
        table = pd.DataFrame(dict(table), dtype=object)
    if not isinstance(table, pd.DataFrame):
        raise ArgumentError(
            "A table of signs is a DataFrame of variables by shocks, or a dict such as "
            f"{{'supply': {{'output': '+', 'prices': '-'}}}}; got {shown(table)}."
        )
    names(table.index.tolist(), "The index of a table of signs, which holds the variables,")
    names(table.columns.tolist(), "The header of a table of signs, which holds the shocks,")
    return table.astype(object)


def _restriction(
    shock: str, variable: str, entry: object, horizons: Horizons, cumulative: bool
) -> Sign | Zero | None:
    if pd.isna(entry) is True or (isinstance(entry, str) and entry.strip().lower() in _BLANKS):
        return None
    text = str(entry).strip().replace(MINUS, "-").replace("\N{EN DASH}", "-")
    if isinstance(entry, numbers.Real) or re.fullmatch(r"[-+]?[01](\.0)?", text):
        text = _NUMBERS.get(float(text), "") if text not in ("True", "False") else ""  # type: ignore[call-overload]
    found = _ENTRY.fullmatch(text)
    own = _horizons(found[3]) if found and found[3] is not None else None
    if not found or (found[3] is not None and not own) or (found[1] == "0" and found[2]):
        raise ArgumentError(
            f"Cannot read {shown(entry)} as the sign of {shown(variable)} after {shown(shock)}. "
            + _FORMS
        )
    if found[1] == "0":
        return Zero(shock, variable, own or (horizons if horizons == LONG_RUN else 0))
    return Sign(shock, variable, found[1], own or horizons, bool(found[2]) if own else cumulative)


def _horizons(text: str) -> Horizons | None:
    if text.replace(" ", "_") == LONG_RUN:
        return "long_run"
    horizons: list[int] = []
    for part in text.split(","):
        if not (span := _SPAN.fullmatch(part.strip())):
            return None
        first, last = int(span[1]), size(int(span[2] or span[1]), "A horizon", HORIZON)
        if first > last:
            return None
        horizons += range(first, last + 1)
    return horizons


def _entry(one: Sign | Zero) -> str:
    sign = one.sign.replace("-", MINUS) if isinstance(one, Sign) else "0"
    if one.horizons == (0,):
        return sign
    when = "long run" if one.horizons == LONG_RUN else _spans(one.horizons)  # type: ignore[arg-type]
    return f"{sign} ({'cumulated, ' * (isinstance(one, Sign) and one.cumulative)}{when})"


def _spans(horizons: Sequence[int]) -> str:
    if len(horizons) > 1 and horizons[-1] - horizons[0] == len(horizons) - 1:
        return f"{horizons[0]} to {horizons[-1]}"
    return ", ".join(map(str, horizons))
