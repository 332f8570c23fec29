"""The method `SVAR.forecast`: unconditional, given paths for variables, or under a scenario."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import xarray as xr

from jsvar import _limits
from jsvar._checks import flag, warn, whole_number
from jsvar._runtime import float64, require_memory
from jsvar.core.state import State
from jsvar.data.future import Path, Paths, continuation
from jsvar.errors import ArgumentError
from jsvar.models.model import ReducedForm
from jsvar.models.prediction import recent_rows
from jsvar.results.forecast.conditions import ConditionPaths, conditions_on
from jsvar.results.forecast.plausibility import plausibility, warn_of_trouble
from jsvar.results.forecast.scenario import Scenario
from jsvar.results.forecast.simulation import Draws, Origin


class Identified(Protocol):
    """What a forecast needs of an identified model."""

    @property
    def var(self) -> ReducedForm: ...
    @property
    def shock_names(self) -> tuple[str, ...]: ...
    @property
    def _parameters(self) -> State: ...


@float64
def forecast(
    self: Identified,
    steps: int,
    *,
    exog: Paths | Path | None = None,
    conditions: ConditionPaths | None = None,
    shocks: Paths | None = None,
    driven_by: str | Sequence[str] | None = None,
    noise: bool = True,
    past: int = 0,
    draws: int | None = None,
    seed: int = 0,
) -> xr.DataArray:
    """Predictive draws for the periods after the sample.

    `exog`, `conditions` and `shocks` each take a DataFrame, or a dict of paths by name. A path is
    one number for every date, a list from the first date on, or a Series or dict by date. In
    `conditions` and `shocks`, a NaN or a date left out is free.

    Args:
        steps: How many periods.
        exog: The future of every exogenous column that the VAR was fitted with.
        conditions: Values that variables must take, as in `{"rate": [5.0, 5.0]}`, or ranges
            (`Between`) or soft conditions (`Around`). A key such as `("prices", "year_on_year")`
            sets a measure of the variable: `"difference"`, `"year_on_year"`, `"moving_average"`
            over a year, or by calendar year `"annual_average"` and `"annual_growth"`.
        shocks: Values of named shocks, in standard deviations, as in `{"monetary": [1.0]}`.
        driven_by: The shocks that bring about `conditions`; the others stay standard normal. By
            default all shocks do, and the identification does not matter.
        noise: False gives each draw's mean path, which shows parameter uncertainty alone.
        past: Put this many observed periods first, for a fan chart or for growth rates.
        draws: How many paths. By default, one for each draw of the parameters.
        seed: Scenarios with the same seed share their noise, so they can be subtracted.

    Returns:
        Paths, (draw, date, response). With `conditions` or `shocks`, `attrs` describes the smallest
        shocks that bring them about: `plausibility`, the chance of ordinary shocks as large;
        `largest_shock`; the Kullback-Leibler `divergence` and its calibration `q`; `largest_miss`
        of a soft condition; and the counts `exploding_draws` and `inexact_draws`.

    Raises:
        ArgumentError: A name is unknown, a path does not fit the forecast's dates, `past` is longer
            than the data, or a range is combined with `noise=False`.
        DataError: The future of an exogenous column is missing.
        IdentificationError: The chosen shocks cannot meet the conditions in most draws.

    Warns:
        JsvarWarning: The scenario is implausible, or some draws blow up or miss its conditions.
            No draw is dropped.

    Example:
        >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), 2)
        >>> point = jsvar.estimate(var, jsvar.Recursive())
        >>> held = point.forecast(6, conditions={"rate": 4.25}, noise=False)
        >>> round(float(held.sel(response="rate")[0, -1]), 2)
        4.25
    """
    var, design, available = self.var, self.var._design, len(self._parameters.impact)
    steps, noise = _limits.size(steps, "steps", _limits.HORIZON, 1), flag(noise, "noise")
    count = available if draws is None else _limits.size(draws, "draws", _limits.DRAWS, 1)
    seed = whole_number(seed, "seed")
    recent = recent_rows(design, past)
    floats = (3 * steps + past) * len(var.variables) + self._parameters.coefficients[0].size
    require_memory(count * floats, f"A forecast with {count:,} draws", "Use fewer draws or steps.")
    future = continuation(design.calendar, steps)
    wanted = conditions_on(future, conditions, design)
    if not noise and wanted.is_range.any():
        raise ArgumentError(
            "The mean path within a range has no closed form, so Between needs noise. Drop "
            "noise=False and take .mean('draw'), with draws=1000 for a point estimate."
        )
    scenario = Scenario.of(future, wanted, shocks, driven_by, self.shock_names)
    origin = Origin.of(var, future, exog, seed, np.isnan(scenario.given) & noise)
    if noise and draws is None and available == 1:
        warn(
            "A model with one draw gives one random path, not its best guess. Use noise=False for "
            "the point forecast, or draws=1000 for a fan."
        )
    chosen = Draws.spread_over(self._parameters, count)
    outcome = scenario.solve(origin, chosen, noise=noise, seed=seed)
    warn_of_trouble(outcome, design)
    before = np.broadcast_to(recent, (count, *recent.shape))
    if design.gaps is not None and len(recent):
        before = origin.recent(chosen, len(recent))
    paths = np.concatenate([before, outcome.paths], axis=1)
    labels = {"draw": np.arange(count), "date": recent.index.append(future.index)}
    result = var._labelled(paths, "forecast", "draw", "date", "response", **labels)
    return result.assign_attrs(plausibility(scenario, outcome))
