"""From a user's arguments to the `Output` that they ask for.

`SVAR` and `DeltaMethod` both come through here, so that they take the same options.
"""

from collections.abc import Collection, Hashable
from typing import Protocol

import numpy as np

from jsvar import _limits
from jsvar.core.state import State
from jsvar.data.dates import DateLike
from jsvar.errors import ArgumentError
from jsvar.models.design import trend_terms
from jsvar.models.model import ReducedForm
from jsvar.models.stability import warn_of_no_long_run
from jsvar.results import outputs
from jsvar.results.history import Decomposition, Groups, Transform, decompose
from jsvar.results.outputs import Output
from jsvar.results.scaling import Cumulative, Normalize, ShockSizes, cumulated_variables


class Draws(Protocol):
    """What is needed here of an `SVAR`."""

    @property
    def var(self) -> ReducedForm: ...
    @property
    def shock_names(self) -> tuple[str, ...]: ...
    @property
    def _parts(self) -> tuple[str, ...]: ...
    @property
    def _parameters(self) -> State: ...
    def _normalized(self, normalize: Normalize) -> ShockSizes: ...


def irf(svar: Draws, horizon: int, normalize: Normalize, cumulative: Cumulative) -> Output:
    options, labels = _by_horizon(svar.var, horizon, cumulative)
    sizes = svar._normalized(normalize)
    return Output("irf", outputs.responses, (*options, sizes), labels | {"shock": svar.shock_names})


def fevd(svar: Draws, horizon: int, cumulative: Cumulative) -> Output:
    options, labels = _by_horizon(svar.var, horizon, cumulative)
    return Output("fevd", outputs.variance_shares, options, labels | {"shock": svar._parts})


def multipliers(svar: Draws, horizon: int, cumulative: Cumulative) -> Output:
    options, labels = _by_horizon(svar.var, horizon, cumulative)
    terms = tuple(svar.var._design.exog.columns[len(trend_terms(svar.var.trend, np.arange(0))) :])
    if not terms:
        raise ArgumentError(
            "Multipliers are responses to exogenous columns, and this VAR has none. Give some "
            "with fit(..., exog=), or use irf for the responses to shocks."
        )
    labels["term"] = terms
    return Output("multipliers", outputs.multipliers, (*options, len(terms)), labels)


def long_run(svar: Draws) -> Output:
    warn_of_no_long_run(svar.var._model, svar._parameters)
    return Output(
        "long_run",
        outputs.long_run,
        (),
        {"response": svar.var.variables, "shock": svar.shock_names},
    )


def history(
    svar: Draws, start: DateLike | None, end: DateLike | None, groups: Groups, transform: Transform
) -> Output:
    design = svar.var._design
    plan = Decomposition.of(design, svar._parts, start, end, groups, transform)
    labels = {
        "date": plan.dates(design),
        "response": design.variables,
        "component": plan.components,
    }
    if transform and not isinstance(transform, str):
        transform = ", ".join(f"{name}: {how}" for name, how in transform.items())
    return Output(
        "history", decompose, (plan,), labels, {"transform": str(transform)} if transform else {}
    )


def _by_horizon(
    var: ReducedForm, horizon: int, cumulative: Cumulative
) -> tuple[tuple[int, tuple[bool, ...]], dict[str, Collection[Hashable]]]:
    horizon = _limits.size(horizon, "horizon", _limits.HORIZON)
    options = horizon, cumulated_variables(cumulative, var.variables)
    return options, {"horizon": range(horizon + 1), "response": var.variables}
