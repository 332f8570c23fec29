"""A study's named identifications. Their keys are the verbs' own parameters."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import jax
import xarray as xr

import jsvar
from jsvar._checks import check_level, whole_number
from jsvar.cli.study import keys, vocabulary
from jsvar.cli.study.keys import StudyError, Value, at, inside
from jsvar.cli.study.series import Series
from jsvar.cli.study.vocabulary import Unit
from jsvar.inference.classical import bootstrap
from jsvar.inference.classical.delta import DeltaMethod
from jsvar.inference.classical.estimation import Problem
from jsvar.inference.generated.generators import GENERATORS
from jsvar.inference.posterior import sampling
from jsvar.inference.robust import bounds
from jsvar.models.model import ReducedForm
from jsvar.restrictions.base import Restriction
from jsvar.restrictions.identification import Identification
from jsvar.results.svar import SVAR

# Each verb with its options' values, which it would check only when its turn came.
VERBS: dict[str, dict[str, tuple[str, ...]]] = {
    "sample": {"method": sampling.METHODS, "rotation_prior": sampling.ROTATION_PRIORS},
    "estimate": {},
    "bootstrap": {"method": bootstrap.METHODS},
    "delta_method": {},
    "anderson_rubin": {},
    "robust_bounds": {"method": bounds.METHODS, "quantity": bounds.QUANTITIES},
    "generate_coefficients": {"generator": GENERATORS},
}
SET_VERBS = ("anderson_rubin", "robust_bounds")  # which give no model to draw on
_SIZES = {"draws": 1000, "candidates": 100_000}
_OWN_KEYS = ("inference", "restrictions", "signs", "shocks", "normalize", "cumulative")


@dataclass(frozen=True, eq=False)
class Method:
    """One named identification: a verb, its arguments, and how its responses are shown."""

    name: str
    verb: str
    restrictions: list[Restriction]
    options: dict[str, Value]
    shocks: dict[str, str]  # those to show, and what to call them; empty for all
    normalize: Unit | dict[str, Unit] | None  # a dict goes by the names that are shown
    cumulative: bool | list[str]

    @property
    def key(self) -> str:
        return inside("identifications", self.name)

    def unit_of(self, shock: str) -> Unit | None:
        return self.normalize.get(shock) if isinstance(self.normalize, dict) else self.normalize

    def units(self, shocks: Sequence[str]) -> Unit | dict[str, Unit] | None:
        """`normalize`, without the units of other identifications' shocks."""
        if not isinstance(self.normalize, dict):
            return self.normalize
        return {name: unit for name in shocks if (unit := self.unit_of(name))} or None

    def verify(self, var: ReducedForm) -> list[str]:
        """Find what only a fitted VAR can show, such as a date outside the sample.

        Returns the names of the shocks that the report will show.
        """
        with at(inside(self.key, "restrictions")):
            if "restrictions" in _parameters(self.verb):
                identified = Identification.of(var, self.restrictions)
                shocks = identified.shocks
            else:
                shocks = Problem.of(var, self.restrictions).context.shocks
        if self.verb == "sample":
            chosen = {
                name: self.options.get(name, _parameters("sample")[name].default)
                for name in ("method", "rotation_prior", "proposals")
            }
            with at(self.key):
                sampling.check_combination(identified, **chosen)
        vocabulary.known_names(list(self.shocks), inside(self.key, "shocks"), shocks, "shock")
        return list(self.shocks.values() or shocks)

    def run(self, var: ReducedForm, **settings: Value) -> SVAR | DeltaMethod | xr.Dataset:
        """`settings` replace the options, and are ignored by a verb that has no such parameter."""
        parameters, devices = _parameters(self.verb), jax.devices()
        offered = self.options | {
            "normalize": self._only_unit(),
            "cumulative": self.cumulative,
            "devices": devices if len(devices) > 1 else None,
            **settings,
        }
        given = {name: value for name, value in offered.items() if name in parameters}
        lone_proxy = "proxy" in parameters and len(self.restrictions) == 1
        restrictions = self.restrictions[0] if lone_proxy else self.restrictions
        with at(self.key):
            return getattr(jsvar, self.verb)(var, restrictions, **given)

    def _only_unit(self) -> Unit | None:
        """For a verb that identifies one shock, and needs its unit."""
        if not isinstance(self.normalize, dict) or self.verb != "anderson_rubin":
            return self.normalize if isinstance(self.normalize, tuple) else None
        shock = self.restrictions[0].shock_names(())[0]
        return self.unit_of(self.shocks.get(shock, shock))


def read_method(name: str, value: Value, series: Series, shared: dict[str, Value]) -> Method:
    """`shared` holds the study's seed, horizon, normalize and cumulative."""
    key = inside("identifications", name)
    keys.label(name, key)
    asked = keys.typed(value, key, dict).get("inference", "sample")
    verb = keys.one_of(asked, inside(key, "inference"), VERBS, "kind of inference")
    without = [*list(_parameters(verb))[:2], "devices", "progress", *_OWN_KEYS]
    options = keys.arguments(
        getattr(jsvar, verb), value, key, without=without, extra=_OWN_KEYS, defaults=_SIZES | shared
    )
    own = {name: options.pop(name) for name in _OWN_KEYS if name in options}
    if "restrictions" not in own and "signs" not in own:
        raise StudyError(f'{key}: Give its restrictions, such as [{{ type = "Recursive" }}].')
    options = {n: _option(verb, n, v, inside(key, n), series) for n, v in options.items()}

    normalize = shared["normalize"]
    if "normalize" in own:
        normalize = vocabulary.normalizations(own["normalize"], inside(key, "normalize"), series)
    if verb == "anderson_rubin" and normalize is None:
        raise StudyError(f'{key}: These sets need a unit, such as normalize = ["rate", 0.25].')
    if verb == "robust_bounds" and normalize is not None:
        raise StudyError(
            f"{key}: Robust bounds are for shocks of one standard deviation. Give this "
            "identification normalize = false."
        )
    readers = {"signs": vocabulary.sign_table, "restrictions": vocabulary.restrictions}
    stated = [read(own[n], inside(key, n), series) for n, read in readers.items() if n in own]
    cumulative = shared["cumulative"]
    if "cumulative" in own:
        cumulative = vocabulary.cumulation(own["cumulative"], inside(key, "cumulative"), series)
    return Method(
        name,
        verb,
        [restriction for part in stated for restriction in part],
        options,
        _shown(own.get("shocks", {}), inside(key, "shocks")),
        normalize,
        cumulative,
    )


def _parameters(verb: str) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(getattr(jsvar, verb)).parameters


def _option(verb: str, name: str, value: Value, key: str, series: Series) -> Value:
    if name == "baseline":
        return vocabulary.restrictions(value, key, series)
    if name == "generator" and isinstance(value, dict):
        return keys.built(jsvar.Calibrated, key, keys.arguments(jsvar.Calibrated, value, key))
    if name in VERBS[verb]:
        return keys.one_of(value, key, VERBS[verb][name], name)
    with at(key):
        if name == "level":
            return check_level(value)
        may_be_zero = name in ("seed", "horizon") or (verb, name) == ("robust_bounds", "draws")
        return whole_number(value, name, 0 if may_be_zero else 1) if type(value) is int else value


def _shown(value: Value, key: str) -> dict[str, str]:
    if not isinstance(keys.typed(value, key, str, list, dict), dict):
        listed = [value] if isinstance(value, str) else value
        value = {keys.label(name, key): name for name in listed}
    labels = [keys.label(label, key) for label in value.values()]
    if len({*labels, "other", "baseline"}) < len(labels) + 2:
        raise StudyError(f"{key}: Give each shock its own name, other than 'other' and 'baseline'.")
    return value
