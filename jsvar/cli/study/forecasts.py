"""A study's [forecast] table, and its [scenarios]."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import jsvar
from jsvar import _limits
from jsvar._checks import whole_number
from jsvar.cli.study import keys
from jsvar.cli.study.display import shown_variables
from jsvar.cli.study.keys import StudyError, Value, at, inside
from jsvar.cli.study.series import Series
from jsvar.cli.study.vocabulary import known_names
from jsvar.data.future import continuation, exog_on
from jsvar.models.model import ReducedForm
from jsvar.results.forecast import scenario as solver
from jsvar.results.forecast.conditions import conditions_on
from jsvar.results.forecast.measures import MEASURES, Measure

BASELINE = "Baseline"
SHOWN_AS = ("difference", "year_on_year", "moving_average")


@dataclass(frozen=True)
class Scenario:
    name: str
    arguments: dict[str, Value]
    """Those of `SVAR.forecast`: `conditions`, `shocks`, `driven_by` and `exog`."""

    @property
    def key(self) -> str:
        return inside("scenarios", self.name)

    @property
    def shocks(self) -> list[str]:
        """Those that an identification must have, to run it."""
        return [*self.arguments.get("shocks", {}), *self.arguments.get("driven_by", [])]

    def suits(self, shocks: Collection[str]) -> bool:
        return all(name in shocks for name in self.shocks)


@dataclass(frozen=True)
class Forecast:
    steps: int
    past: int
    draws: int | None
    exog: dict[str, Value]
    transform: dict[str, str]  # how to show a variable, if not as its level
    variables: Sequence[str]
    scenarios: list[Scenario]

    def verify(self, var: ReducedForm, identified: Sequence[Sequence[str]]) -> None:
        """Lay every path along its dates now. `identified` holds each model's shocks."""
        design, exog = var._design, [name for name in var._design.exog if name in self.exog]
        with at("forecast"):
            future = continuation(design.calendar, self.steps)
            for measure in self.transform.values():
                if len(Measure.named(measure, design.calendar, future).window) > len(design.data):
                    raise StudyError(f"forecast.transform: The data are too short for {measure}.")
            exog_on(future, self.exog or None, exog)
        for scenario in self.scenarios:
            given = scenario.arguments
            every = list(dict.fromkeys(name for shocks in identified for name in shocks))
            known_names(scenario.shocks, scenario.key, every, "shock")
            if not (suited := list(filter(scenario.suits, identified))):
                raise StudyError(f"{scenario.key}: No one identification has all these shocks.")
            with at(scenario.key):
                exog_on(future, given.get("exog"), exog)
                wanted = conditions_on(future, given.get("conditions"), design)
                named = given.get("shocks"), given.get("driven_by")
                solver.Scenario.of(future, wanted, *named, suited[0])


def read_forecast(study: Mapping[str, Value], periods: int, series: Series) -> Forecast | None:
    """`periods` is `report.forecast`, which is short for a [forecast] with only its steps."""
    if "forecast" not in study and not periods:
        if "scenarios" in study:
            raise StudyError(
                "scenarios: First say how far to look, with [forecast] and steps = 12."
            )
        return None
    known = ["steps", "past", "draws", "exog", "transform", "variables"]
    given = keys.table(study.get("forecast", {}), "forecast", known, [] if periods else ["steps"])
    if periods and "steps" in given:
        raise StudyError("report.forecast: [forecast] gives the steps too. Keep one of them.")
    with at("forecast"):
        steps = _limits.size(given.get("steps", periods), "steps", _limits.STUDY_HORIZON, 1)
        past = whole_number(given.get("past", 2 * steps), "past")
        draws = whole_number(given["draws"], "draws", 2) if "draws" in given else None
    exog = _paths(given.get("exog", {}), "forecast.exog", list(series.exog))
    if missing := [name for name in series.exog if name not in exog]:
        raise StudyError(
            f"forecast.exog: The forecast needs the future of {missing[0]!r}. Under [forecast], "
            f"give one number or a list, as in exog.{keys.as_key(missing[0])} = 0."
        )
    listed = keys.typed(study.get("scenarios", {}), "scenarios", dict)
    with at("scenarios"):
        _limits.require_at_most(len(listed), _limits.IDENTIFICATIONS, "Too many", "Use fewer.")
    return Forecast(
        steps,
        past,
        draws,
        exog,
        _transforms(given.get("transform", {}), list(series.variables)),
        shown_variables(given, "forecast", series),
        [_scenario(name, value, series, exog) for name, value in listed.items()],
    )


def _transforms(value: Value, variables: list[str]) -> dict[str, str]:
    key = "forecast.transform"
    given = dict.fromkeys(variables, value) if isinstance(value, str) else value
    keys.table(given, key, variables)
    return {name: keys.one_of(how, key, SHOWN_AS, "transform") for name, how in given.items()}


def _scenario(name: str, value: Value, series: Series, exog: dict[str, Value]) -> Scenario:
    key = inside("scenarios", name)
    if keys.label(name, key) == BASELINE:
        raise StudyError(f"{key}: That is the name of the plain forecast. Choose another.")
    given = keys.table(value, key, ["conditions", "shocks", "driven_by", "exog"])
    if not any(given.get(part) for part in ("conditions", "shocks", "exog")):
        raise StudyError(f"{key}: Give conditions, shocks or exog, as in conditions.rate = [5, 5].")
    if "conditions" in given:
        given["conditions"] = _conditions(given["conditions"], inside(key, "conditions"), series)
    if "shocks" in given:
        keys.typed(given["shocks"], inside(key, "shocks"), dict)
    if "driven_by" in given:
        given["driven_by"] = keys.listed(given["driven_by"], inside(key, "driven_by"))
    own = _paths(given.pop("exog", {}), inside(key, "exog"), list(series.exog))
    return Scenario(name, given | ({"exog": exog | own} if exog else {}))


def _paths(value: Value, key: str, known: list[str]) -> dict[str, Value]:
    for name in keys.typed(value, key, dict):
        keys.one_of(name, inside(key, name), known, "name")
    return dict(value)


def _conditions(value: Value, key: str, series: Series) -> dict[tuple[str, str], Value]:
    conditions = {}
    for name, path in _paths(value, key, list(series.variables)).items():
        by_measure = isinstance(path, dict) and not path.keys().isdisjoint(MEASURES)
        place = inside(key, name)
        for measure, own in (
            keys.table(path, place, MEASURES) if by_measure else {"level": path}
        ).items():
            conditions[name, measure] = _with_ranges(own, place)
    return conditions


def _with_ranges(value: Value, key: str) -> Value:
    """A path, with `{ lower, upper }` as a range and `{ mean, std }` as a soft condition."""
    if isinstance(value, list):
        return [_with_ranges(entry, key) for entry in value]
    if not isinstance(value, dict):
        return value
    for kind, parts in [(jsvar.Between, ["lower", "upper"]), (jsvar.Around, ["mean", "std"])]:
        if not value.keys().isdisjoint(parts):
            required = parts if kind is jsvar.Around else []
            return keys.built(kind, key, keys.table(value, key, parts, required))
    return {date: _with_ranges(entry, key) for date, entry in value.items()}
