"""A whole study from its file, with its [model] table."""

import re
import tomllib
from dataclasses import dataclass, replace
from pathlib import Path

import jsvar
from jsvar import _limits
from jsvar._checks import abridged, whole_number
from jsvar._files import read_bytes
from jsvar.cli.study import keys
from jsvar.cli.study.display import Display, History, read_labels
from jsvar.cli.study.forecasts import Forecast, read_forecast
from jsvar.cli.study.keys import StudyError, Value, at, inside
from jsvar.cli.study.memory import require_room
from jsvar.cli.study.methods import SET_VERBS, Method, read_method
from jsvar.cli.study.series import ROLES, Series, read_series
from jsvar.cli.study.vocabulary import Unit, cumulation, known_names, normalizations
from jsvar.data.formats import SUFFIXES
from jsvar.data.formats.text import decode
from jsvar.models.labels import Labels
from jsvar.models.model import ReducedForm
from jsvar.results.summary import named_levels

_REQUIRED = ("data", "variables", "model", "identifications")
_SHOWING = ("report", "labels", "units", "history", "forecast", "scenarios")
_OPTIONAL = ("title", "description", "seed", "sample", *_SHOWING, *ROLES[1:])
_OPTIONS = {
    "volatility": ("Volatility", "StochasticVolatility"),
    "errors": ("StudentT",),
    "prior": ("flat", "Minnesota", "AsymmetricMinnesota", "ConjugatePrior"),
}
_CRITERIA = ("AIC", "BIC", "HQ", "FPE", "LR")
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(
    rf"(?:^|[\[{{,])(?:[ \t]*+{_KEY_PART}[ \t]*+\.){{{_limits.STUDY_KEY_PARTS}}}", re.MULTILINE
)


@dataclass(frozen=True)
class Study:
    """A study file, checked and with its data read."""

    title: str
    description: str
    seed: int
    text: str
    series: Series
    model: dict[str, Value]
    methods: list[Method]
    display: Display
    normalize: Unit | dict[str, Unit] | None
    labels: Labels
    history: History | None
    forecast: Forecast | None

    def fit(self) -> ReducedForm:
        """The reduced form, once every identification has been checked against it."""
        options, data = dict(self.model), self.series.variables
        options["exog"] = None if self.series.exog.empty else self.series.exog
        most = options.pop("max_lags", None)
        with at("model"):
            if isinstance(options["lags"], str):
                terms = {name: options[name] for name in ("trend", "exog") if name in options}
                chosen = jsvar.select_lags(data, most, **terms).attrs["selected"]
                options["lags"] = max(1, chosen[options["lags"]])
        var = keys.built(jsvar.fit, "model", {"data": data, **options})
        shown = {method: method.verify(var) for method in self.methods}
        self._verify_names(shown)
        models = [shocks for method, shocks in shown.items() if method.verb not in SET_VERBS]
        for key, wanted in [
            ("history", self.history),
            ("scenarios", self.forecast and self.forecast.scenarios),
        ]:
            if wanted and not models:
                raise StudyError(f"{key}: Sets have none. Add an identification that gives models.")
        if self.history:
            for shocks in models:
                self.history.verify(var, shocks)
        if self.forecast:
            self.forecast.verify(var, models)
        counts = [(method, len(shocks)) for method, shocks in shown.items()]
        require_room(var, counts, self.display.horizon, self.forecast.steps if self.forecast else 0)
        return replace(var, _labels=self.labels)

    def _verify_names(self, shown: dict[Method, list[str]]) -> None:
        """Shocks that [report], [history] and [labels] name must be among those shown."""
        shocks = list(dict.fromkeys(name for own in shown.values() for name in own))
        for method, own in shown.items():
            if isinstance(method.normalize, dict):
                is_shared = method.normalize == self.normalize
                key = inside("report" if is_shared else method.key, "normalize")
                known_names(list(method.normalize), key, shocks if is_shared else own, "shock")
        groups = self.history.groups if self.history else {}
        for name, members in groups.items():
            known_names(members, inside("history.groups", name), shocks, "shock")
        known = [*self.series.variables, *shocks, *groups, "other", "baseline"]
        known_names(list(self.labels.shocks), "labels", known, "variable or shock")


def read_study(path: Path) -> Study:
    if path.suffix.lower() in SUFFIXES and path.suffix.lower() != ".txt":
        raise StudyError(
            f"{path} is a data file, and a study is a .toml file. `jsvar init {path}` writes one."
        )
    content = read_bytes(path, _limits.STUDY_BYTES, "Is this the data, and not the study?")
    with at(str(path)):
        text = decode(content, None, path.name, "If names look wrong, save it as UTF-8.")
    try:
        return _study(_parsed(text, path), text, path)
    except RecursionError:
        raise StudyError(f"{path} nests its lists or tables too deeply. Flatten them.") from None


def _parsed(text: str, path: Path) -> dict[str, Value]:
    if deep := _DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.end()) + 1
        raise StudyError(
            f"{path}, line {line}: A dotted key may have at most {_limits.STUDY_KEY_PARTS} parts. "
            "Put a name that has dots in quotes."
        )
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise StudyError(
            f"{path} is not valid TOML: {abridged(error, 200)}. Put text in straight quotes, and "
            "write paths with forward slashes."
        ) from None
    except ValueError:  # Python's own limit on the digits of a whole number
        raise StudyError(f"{path} has a number with thousands of digits. Shorten it.") from None


def _study(study: dict[str, Value], text: str, path: Path) -> Study:
    keys.table(study, "", [*_REQUIRED, *_OPTIONAL], _REQUIRED)
    with at("seed"):
        seed = whole_number(study.get("seed", 0), "seed")
    model, display = _model(study["model"], seed), Display.read(study.get("report", {}))
    listed = keys.typed(study["identifications"], "identifications", dict)
    if not 0 < len(listed) <= _limits.IDENTIFICATIONS:
        raise StudyError(f"identifications: Give from 1 to {_limits.IDENTIFICATIONS}.")
    series = read_series(study, path.parent)
    if display.multipliers and series.exog.empty:
        raise StudyError("report.multipliers: These are responses to [exog], and there is none.")
    normalize = normalizations(display.normalize, "report.normalize", series)
    shared = {
        "seed": seed,
        "horizon": display.horizon,
        "normalize": normalize,
        "cumulative": cumulation(display.cumulative, "report.cumulative", series),
    }
    methods = [read_method(name, value, series, shared) for name, value in listed.items()]
    needs_tails = display.joint or any(method.verb == "delta_method" for method in methods)
    if needs_tails and 1 in named_levels(display.levels).values():
        raise StudyError("report.levels: Joint and delta-method bands need levels below 1.")
    return Study(
        keys.label(study.get("title", path.stem), "title"),
        keys.typed(study.get("description", ""), "description", str),
        seed,
        text,
        series,
        model,
        methods,
        display,
        normalize,
        read_labels(study, series),
        History.read(study["history"], series) if "history" in study else None,
        read_forecast(study, display.forecast, series),
    )


def _model(value: Value, seed: int) -> dict[str, Value]:
    model = keys.arguments(
        jsvar.fit,
        value,
        "model",
        without=["data", "exog"],
        extra=["lags", "max_lags"],
        defaults={"seed": seed},
    )
    if isinstance(keys.typed(model["lags"], "model.lags", int, str), str):
        keys.one_of(model["lags"], "model.lags", _CRITERIA, "criterion")
    if isinstance(model["lags"], str) != ("max_lags" in model):
        raise StudyError('model.max_lags: This goes with a criterion, as in lags = "AIC".')
    for name, kinds in _OPTIONS.items():
        if name in model:
            model[name] = _option(model[name], inside("model", name), kinds)
    if model.get("missing") == "draw" and isinstance(model["lags"], str):
        raise StudyError("model.lags: A criterion needs complete data. Give a number of lags.")
    if model.get("missing") == "draw" and model.get("prior", True) is None:
        raise StudyError('model.prior: Drawing missing cells needs a prior. Use "Minnesota".')
    return model


def _option(value: Value, key: str, kinds: tuple[str, ...]) -> Value:
    """An object from its `type` and arguments, or from the type alone."""
    given = {"type": value} if isinstance(keys.typed(value, key, str, dict), str) else dict(value)
    implied = "Volatility" if "Volatility" in kinds else None
    name = keys.one_of(given.pop("type", implied), inside(key, "type"), kinds, key.split(".")[1])
    if name == "flat":
        keys.table(given, key, ["type"])
        return None
    kind = getattr(jsvar, name)
    return keys.built(kind, key, keys.arguments(kind, given, key))
