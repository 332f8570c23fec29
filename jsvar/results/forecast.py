"""The method `SVAR.forecast`: unconditional, given paths for variables, or under a scenario."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Array

from jsvar import _limits
from jsvar._checks import flag, names, position, quoted, warn, whole_number
from jsvar._numerics.conditioning import condition_rows, smallest_adjustment
from jsvar._numerics.noise import normal_table, seed_key
from jsvar._runtime import batch_size, float64, map_rows, require_memory
from jsvar.core.state import State
from jsvar.data.dates import Calendar
from jsvar.data.future import continuation, paths_on
from jsvar.errors import ArgumentError, DataError, IdentificationError
from jsvar.kernels import impulse_responses, simulate, split_coefficients
from jsvar.models.design import Design, trend_terms

if TYPE_CHECKING:
    from jsvar.results.svar import SVAR

_STREAM = 200  # apart from the samplers', which may have been given the same seed
_OUT_OF_REACH = 1e-10
_IMPLAUSIBLE = 5.0  # standard deviations of a shock
_TOLERANCE = 1e-6  # on a condition, in standard deviations of its variable's residual


class _Scenario(NamedTuple):
    """What every draw shares. Arrays by date are (steps, ...)."""

    key: Any
    initial: Any
    exog: Any
    scales: Any
    spread: Any
    """Of each shock about `centre`: 0 where it is given, or for a mean path."""
    centre: Any
    free: Any
    """1 for the shocks that may move to meet the conditions."""
    dates: Any
    """This and the next two have an entry for each condition, in order of date."""
    variables: Any
    targets: Any


@float64
def forecast(
    self: "SVAR",
    steps: int,
    *,
    exog: Any = None,
    conditions: Any = None,
    shocks: Any = None,
    driven_by: Any = None,
    noise: bool = True,
    past: int = 0,
    draws: int | None = None,
    seed: int = 0,
) -> xr.DataArray:
    """Predictive draws for the periods after the sample: (draw, date, response).

    `exog`, `conditions` and `shocks` each take a DataFrame, or a dict of paths by name. A path is
    one number for every date, a list from the first date on, or a Series or dict by date. In
    `conditions` and `shocks`, a NaN or a date left out is free.

    Args:
        steps: How many periods.
        exog: The future of every exogenous column that the VAR was fitted with.
        conditions: Values that variables must take, as in `{"rate": [5.0, 5.0]}`.
        shocks: Values of named shocks, in standard deviations, as in `{"monetary": [1.0]}`.
        driven_by: The shocks that bring about `conditions`; the others stay standard normal. By
            default all shocks do, and the identification does not matter.
        noise: False gives each draw's mean path, which shows parameter uncertainty alone.
        past: Put this many observed periods first, for a fan chart or for growth rates.
        draws: How many paths. By default, one for each draw of the parameters.
        seed: Scenarios with the same seed share their noise, so they can be subtracted.
    """
    steps = _limits.size(steps, "steps", _limits.HORIZON, 1)
    var, noise = self.var, flag(noise, "noise")
    design, n = var._design, len(var.variables)
    if noise and draws is None and self.draws == 1:
        warn(
            "A model with one draw gives one random path, not its best guess. Use noise=False for "
            "the point forecast, or draws=1000 for a fan."
        )
    draws = self.draws if draws is None else _limits.size(draws, "draws", _limits.DRAWS, 1)
    recent = design.data.tail(whole_number(past, "past"))
    floats = (steps + len(recent)) * n + 2 * self._parameters.coefficients[0].size
    require_memory(draws * floats, f"A forecast with {draws:,} draws", "Use fewer draws or steps.")
    future = continuation(design.calendar, steps)
    targets = paths_on(future, conditions, var.variables, "conditions")
    given = np.full((steps, n), np.nan)
    given[:, : len(self.shock_names)] = paths_on(future, shocks, self.shock_names, "shocks")
    dates, variables = np.nonzero(~np.isnan(targets))
    free = np.isnan(given) & _drivers(self, driven_by, len(dates))
    _check_count(dates, free, future)
    require_memory(
        8 * steps * n * len(dates), "These conditions", "Give fewer, or use fewer steps."
    )
    scenario = _Scenario(
        key=seed_key(whole_number(seed, "seed")),
        initial=design.data.to_numpy()[-var.lags :],
        exog=_future_exog(design, future, exog),
        scales=var._scales(var.nobs + np.arange(steps)),
        spread=np.isnan(given) * float(noise),
        centre=np.nan_to_num(given),
        free=free.astype(float),
        dates=dates,
        variables=variables,
        targets=targets[dates, variables],
    )
    size = batch_size(floats + steps * n * len(dates))
    paths = _checked_paths(self, scenario, future, draws, size)
    paths = np.concatenate([np.broadcast_to(recent, (draws, *recent.shape)), paths], axis=1)
    labels = {"draw": np.arange(draws), "date": recent.index.append(future.index)}
    return var._labelled(paths, "forecast", "draw", "date", "response", **labels)


def _checked_paths(
    svar: "SVAR", scenario: _Scenario, future: Calendar, draws: int, size: int
) -> np.ndarray:
    # Evenly spaced, so that fewer draws still come from every chain.
    chosen = slice(None) if draws == svar.draws else np.arange(draws) * svar.draws // draws
    parameters = svar._parameters.take(chosen)
    rows = (np.arange(draws, dtype=np.uint64), parameters)
    paths, reach, largest = map_rows(_path, jax.device_put(scenario), rows, size=size)
    _check_reach(reach, scenario, svar.var.variables, future)
    if not np.isfinite(paths).all():
        raise IdentificationError(
            "The forecast overflows in some draws, which are explosive. Use fewer steps, or "
            "fit(..., stable=True)."
        )
    if len(scenario.targets):
        misses = paths[:, scenario.dates, scenario.variables] - scenario.targets
        deviations = np.linalg.norm(parameters.impact, axis=2)[:, scenario.variables]
        _check_effort(misses / deviations, largest)
    return paths


def _path(scenario: _Scenario, row: tuple[Array, State]) -> tuple[Array, Array, Array]:
    """A path, each condition's reach, and the largest shock that the conditions call for."""
    (number, (coefficients, impact, _)), (steps, n) = row, scenario.free.shape
    coefs, exog_coefs = split_coefficients(coefficients, len(scenario.initial))
    scales, at = scenario.scales[:, None], (scenario.dates, scenario.variables)

    def run(shocks: Array) -> Array:
        inputs = scenario.exog @ exog_coefs.T + (scales * shocks) @ impact.T
        return simulate(coefs, scenario.initial, inputs)

    noise = scenario.spread * normal_table(scenario.key, number, _STREAM, (n, steps)).T
    if len(scenario.targets) == 0:
        return run(scenario.centre + noise), jnp.zeros(0), jnp.zeros(())
    rows = condition_rows(impulse_responses(coefs, impact, steps - 1), *at) * scales[None]
    rows = rows.reshape(len(rows), -1)
    gaps = jnp.column_stack([scenario.targets - run(scenario.centre)[at], -rows @ noise.ravel()])
    shift, reach = smallest_adjustment(rows, scenario.free.ravel(), gaps)
    shocks = scenario.centre + noise + shift.sum(axis=1).reshape(steps, n)
    return run(shocks), reach, jnp.abs(shift[:, 0]).max()


def _drivers(svar: "SVAR", driven_by: Any, conditions: int) -> np.ndarray:
    n = len(svar.var.variables)
    if driven_by is None:
        return np.ones(n, bool)
    if not conditions:
        raise ArgumentError(
            "driven_by names the shocks that bring about `conditions`, and there are none. Add "
            "some, or set the shocks themselves with shocks={name: [1.0, ...]}."
        )
    chosen = [position(name, svar.shock_names, "shock") for name in names(driven_by, "driven_by")]
    return np.isin(np.arange(n), chosen)


def _future_exog(design: Design, future: Calendar, exog: Any) -> np.ndarray:
    known = trend_terms(design.trend, len(design.targets) + np.arange(len(future)))
    own = list(design.exog.columns[len(known) :])
    if not own and exog is not None:
        raise ArgumentError("The VAR was fitted without exog, so the forecast takes none. Drop it.")
    if isinstance(exog, pd.DataFrame):
        exog = exog.rename(columns=str).filter(own)
    elif exog is not None and not isinstance(exog, Mapping):
        cells = np.asarray(exog, object)  # which a ragged list survives, to be refused by name
        if len(own) == 1 and cells.ndim < 2:
            exog = {own[0]: exog}
        elif cells.shape[1:] == (len(own),) and isinstance(exog, np.ndarray | list):
            exog = dict(zip(own, cells.T, strict=True))
    table = paths_on(future, exog, own, "exog", trim=True)
    if np.isnan(table).any():
        row, column = np.argwhere(np.isnan(table))[0]
        raise DataError(
            f"The forecast needs the future of the exogenous {quoted(own)} from {future.span}, but "
            f"{own[column]!r} is missing at {future.label(row)}. Pass exog= a DataFrame that "
            f"covers those dates, or a dict such as {{{own[column]!r}: 0.0}}."
        )
    return np.column_stack([*known.values(), table])


def _check_count(dates: np.ndarray, free: np.ndarray, future: Calendar) -> None:
    wanted = np.bincount(dates, minlength=len(free)).cumsum()
    available = free.sum(axis=1).cumsum()
    if (wanted > available).any():
        row = int((wanted > available).argmax())
        raise IdentificationError(
            f"More conditions than the chosen shocks can meet: by {future.label(row)} there are "
            f"{wanted[row]} conditions and {available[row]} free shocks, counting each once a "
            f"{future.period_name}. Add shocks to driven_by, fix fewer in `shocks`, or drop "
            "conditions."
        )


def _check_reach(
    reach: np.ndarray, scenario: _Scenario, variables: tuple[str, ...], future: Calendar
) -> None:
    if (blocked := reach < _OUT_OF_REACH).any():
        first = int(blocked.any(axis=0).argmax())
        raise IdentificationError(
            f"The chosen shocks cannot move {variables[scenario.variables[first]]!r} at "
            f"{future.label(scenario.dates[first])} without undoing earlier conditions, in "
            f"{blocked[:, first].sum():,} of {len(reach):,} draws. Is its response restricted to "
            "zero? Start that condition later, or add shocks to driven_by."
        )


def _check_effort(misses: np.ndarray, largest: np.ndarray) -> None:
    remedy = "Check the conditions' units, set fewer of them, or add shocks to driven_by."
    if (missed := (np.abs(misses) > _TOLERANCE).any(axis=1)).any():
        raise IdentificationError(
            f"In {missed.sum():,} of {len(missed):,} draws the conditions need shocks so large "
            f"that rounding error spoils them. {remedy}"
        )
    if (share := (largest > _IMPLAUSIBLE).mean()) > 0.5:
        warn(
            f"The scenario is implausible under this model: in {share:.0%} of draws it needs a "
            f"shock of more than {_IMPLAUSIBLE:g} standard deviations. {remedy}"
        )
