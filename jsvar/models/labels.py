"""What variables and shocks are called in tables and figures, and the variables' units.

Results keep the short names as their coordinates, so that selecting from them works as before.
The labels travel beside them in `attrs`, as text, which netCDF can hold.
"""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field

import xarray as xr

from jsvar._checks import position, shown
from jsvar.errors import ArgumentError

Unit = str | Sequence[str]
"""One unit, or that of the level and that of a change, as in `("percent", "points")`."""

TRANSFORM_WORDS = {
    "year_on_year": "year-on-year change",
    "difference": "change each period",
    "annual_sum": "sum over a year",
}
_LEVELS = ("data", "filled", "forecast")
_CHANGES = ("irf", "impact", "long_run", "history", "multipliers", "effect", "estimate")
_LONGEST = 200


@dataclass(frozen=True)
class Labels:
    variables: dict[str, str] = field(default_factory=dict)
    units: dict[str, list[str]] = field(default_factory=dict)
    shocks: dict[str, str] = field(default_factory=dict)

    @classmethod
    def checked(
        cls,
        known: Sequence[str],
        variables: Mapping[str, str] | None,
        units: Mapping[str, Unit] | None,
        shocks: Mapping[str, str] | None,
    ) -> "Labels":
        """A user's labels. Shocks are named only later, so their names cannot be checked."""
        variables, units = _mapping(variables, "variables"), _mapping(units, "units")
        for name in (*variables, *units):
            position(name, known, "variable")
        return cls(
            {name: _text(label) for name, label in variables.items()},
            {name: _level_and_change(unit) for name, unit in units.items()},
            {_text(name): _text(label) for name, label in _mapping(shocks, "shocks").items()},
        )

    @classmethod
    def from_attrs(cls, attrs: Mapping) -> "Labels":
        stored = attrs.get("labels")
        return cls(**json.loads(stored)) if isinstance(stored, str) else cls()

    @classmethod
    def of(cls, results: Iterable[xr.DataArray | xr.Dataset]) -> "Labels":
        """The labels of several results together. Where they differ, the first is used."""
        merged = cls()
        for result in reversed(list(results)):
            for array in result.values() if isinstance(result, xr.Dataset) else [result]:
                merged |= cls.from_attrs(array.attrs)
        return merged

    @property
    def attrs(self) -> dict[str, str]:
        return {} if self == Labels() else {"labels": json.dumps(asdict(self))}

    def __or__(self, other: "Labels") -> "Labels":
        return Labels(
            self.variables | other.variables, self.units | other.units, self.shocks | other.shocks
        )

    def variable(self, name: str) -> str:
        return self.variables.get(name, name)

    def shock(self, name: str) -> str:
        """A recursive shock has the name of its variable, and so its label."""
        return self.shocks.get(name, self.variable(name))

    def shock_title(self, name: str) -> str:
        label = self.shock(name)
        if not label or re.search(r"\bshocks?\b", label, re.IGNORECASE):
            return label
        return f"{label} shocks" if name == "other" else f"{label} shock"

    def along(self, dim: str, name: str) -> str:
        """The label of a name on one of the dimensions that results have."""
        if dim in ("shock", "component"):
            return self.shock(name)
        return self.variable(name) if dim in ("response", "variable", "term") else name

    def unit(self, name: str, result: xr.DataArray) -> str:
        """The unit in which `result` measures a variable, or nothing for a pure number."""
        level, change = self.units.get(name, ["", ""])
        if result.name in _LEVELS:
            return level
        return change if result.name in _CHANGES else ""


def transforms_in_words(history: xr.DataArray) -> dict[str, str]:
    """What each variable of a history is shown as, or nothing for the variable itself.

    `attrs["transform"]` names one for all, or lists them as in "prices: year_on_year, rate: ...".
    """
    stated = str(history.attrs.get("transform"))

    def words(name: str) -> str:
        known = TRANSFORM_WORDS.items()
        own = [w for how, w in known if stated == how or f", {name}: {how}," in f", {stated},"]
        return own[0] if own else ""

    return {name: words(name) for name in history.get_index("response")}


def _mapping(value: object, what: str) -> dict:
    if value is not None and not isinstance(value, Mapping):
        raise ArgumentError(f"{what} must be a dict from names to text; got {shown(value)}.")
    return dict(value or {})


def _text(value: object) -> str:
    if (
        not isinstance(value, str)
        or not 0 < len(value) <= _LONGEST
        or re.search("[\0-\x1f]", value)
    ):
        raise ArgumentError(
            f"A label or unit is text of 1 to {_LONGEST} characters on one line; got "
            f"{shown(value)}."
        )
    return str(value)


def _level_and_change(unit: object) -> list[str]:
    pair = unit if isinstance(unit, list | tuple) and len(unit) == 2 else (unit, unit)
    return [_text(part) for part in pair]
