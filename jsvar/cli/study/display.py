"""What a study shows: its [report], [history], [labels] and [units] tables."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from jsvar._checks import repeated, whole_number
from jsvar.cli.study import keys
from jsvar.cli.study.keys import StudyError, Value, at, inside
from jsvar.cli.study.series import Series
from jsvar.cli.study.vocabulary import known_names
from jsvar.data.dates import DateLike
from jsvar.models.labels import Labels
from jsvar.models.model import ReducedForm
from jsvar.results.history import Decomposition
from jsvar.results.summary import Interval, check_interval, named_levels

_JOINT_BANDS = ("sup_t_band", "joint_set")


@dataclass(frozen=True)
class Display:
    """The [report] table. Each identification reads `normalize` and `cumulative` for itself."""

    horizon: int = 24
    levels: float | Sequence[float] = (0.68, 0.90)
    interval: Interval = "equal_tailed"
    normalize: Value = False
    cumulative: Value = False
    joint: str | None = None
    forecast: int = 0
    horizons: list | None = None
    cumulative_shares: bool = False
    multipliers: bool = False

    @classmethod
    def read(cls, value: Value) -> "Display":
        display = cls(**keys.arguments(cls, value, "report"))
        with at("report"):
            whole_number(display.horizon, "horizon")
            whole_number(display.forecast, "forecast")
            check_interval(display.interval)
            levels = named_levels(display.levels)
            chosen = [whole_number(one, "Each of horizons") for one in display.horizons or []]
        if repeated(chosen) or max(chosen, default=0) > display.horizon:
            raise StudyError(
                f"report.horizons: List each once, from 0 to horizon = {display.horizon}."
            )
        if display.joint is not None:
            keys.one_of(display.joint, "report.joint", _JOINT_BANDS, "joint band")
            if not levels:
                raise StudyError(
                    "report.levels: A joint band needs a level. Give one, such as 0.68."
                )
        return display

    @property
    def narrowest(self) -> list[float]:
        """The one level, if any, that tables and sentences quote."""
        return sorted(named_levels(self.levels).values())[:1]


@dataclass(frozen=True)
class History:
    """The [history] table: the arguments of `SVAR.history`, and the variables to show."""

    start: DateLike | None = None
    end: DateLike | None = None
    groups: Mapping[str, list[str]] = field(default_factory=dict)
    transform: str | dict | None = None
    variables: Sequence[str] = ()

    @classmethod
    def read(cls, value: Value, series: Series) -> "History":
        given = keys.arguments(cls, value, "history")
        groups = {}
        for name, members in keys.typed(given.get("groups", {}), "history.groups", dict).items():
            key = inside("history.groups", name)
            groups[keys.label(name, key)] = [keys.label(x, key) for x in keys.listed(members, key)]
        if twice := repeated(shock for members in groups.values() for shock in members):
            raise StudyError(f"history.groups: {twice[0]!r} is listed twice. Keep it in one group.")
        variables = shown_variables(given, "history", series)
        return cls(given.get("start"), given.get("end"), groups, given.get("transform"), variables)

    def verify(self, var: ReducedForm, shocks: Sequence[str]) -> None:
        """Check the dates, groups and transform against a model with these shocks."""
        groups = self.arguments(shocks).get("groups")
        with at("history"):
            Decomposition.of(
                var._design, (*shocks, "other"), self.start, self.end, groups, self.transform
            )

    def arguments(self, shocks: Collection[str]) -> dict[str, Value]:
        """For a model with these shocks, which may be fewer than the groups name."""
        groups = {name: [s for s in group if s in shocks] for name, group in self.groups.items()}
        groups = {name: group for name, group in groups.items() if group}
        given = {"start": self.start, "end": self.end, "transform": self.transform}
        return {n: v for n, v in (given | {"groups": groups or None}).items() if v is not None}


def shown_variables(table: Mapping[str, Value], key: str, series: Series) -> list[str]:
    key, every = inside(key, "variables"), list(series.variables)
    chosen = known_names(keys.listed(table.get("variables", every), key), key, every, "variable")
    return list(dict.fromkeys(chosen))


def read_labels(study: Mapping[str, Value], series: Series) -> Labels:
    """[labels] holds variables and shocks alike. The shocks are checked once they are known."""
    given = keys.typed(study.get("labels", {}), "labels", dict)
    labels = {name: keys.label(text, inside("labels", name)) for name, text in given.items()}
    known = [*series.variables, *series.exog, *series.instruments]
    variables = {name: text for name, text in labels.items() if name in known}
    shocks = {name: text for name, text in labels.items() if name not in known}
    with at("labels"):
        Labels.checked(known, variables, None, shocks)
    with at("units"):
        units = keys.typed(study.get("units", {}), "units", dict)
        return Labels.checked(known, variables, units, shocks)
