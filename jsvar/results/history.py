"""The historical decomposition: over which dates, in which groups, and of what transformation.

From the first date on, the data are the forecast made just before it, which is the baseline, plus
what each shock has added since. Before that date the baseline is the data, and the shocks add
nothing. Grouping sums components, and a transformation is one linear filter applied to each of
them. So the components always add up, to the data under the same filter.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jsvar import kernels
from jsvar._checks import choice, names, one_name, position, quoted, repeated, shown
from jsvar._numerics.arrays import Held
from jsvar.core.model import Model
from jsvar.core.state import State
from jsvar.data.dates import Calendar, DateLike
from jsvar.errors import ArgumentError
from jsvar.kernels.dynamics import propagate
from jsvar.models.design import Design

Groups: TypeAlias = Mapping[str, str | Sequence[str]] | None
Transform: TypeAlias = str | Mapping[str, str] | None
Filter: TypeAlias = tuple[int, ...]
"""Weights on a series and its lags, latest first."""

TRANSFORMS = ("difference", "year_on_year", "annual_sum")
_PERIODS_A_YEAR = {"year": 1, "quarter": 4, "month": 12, "week": 52}


class Decomposition(NamedTuple):
    """The checked arguments of `SVAR.history`. Rows count among the residuals."""

    first: int
    """The first row whose shocks are counted."""
    first_shown: int
    """Later than `first` only if the filters need rows from before the data begin."""
    last: int
    components: tuple[str, ...]
    places: tuple[int, ...]
    """The component of each named shock, then of any unnamed ones, then of the baseline."""
    filters: tuple[Filter, ...]
    """One for each variable."""

    @classmethod
    def of(
        cls,
        design: Design,
        parts: tuple[str, ...],
        start: DateLike | None,
        end: DateLike | None,
        groups: Groups,
        transform: Transform,
    ) -> "Decomposition":
        """`parts` are the named shocks, and "other" if there are unnamed ones."""
        sample, filters = design.sample, _filters(transform, design)
        first = 0 if start is None else int(sample.covered(start)[0])
        last = len(sample) - 1 if end is None else int(sample.covered(end)[-1])
        if last < first:
            raise ArgumentError(f"The history ends ({end}) before it starts ({start}). Swap them.")
        earliest = max(map(len, filters)) - 1 - design.lags
        if earliest > (last if start is None else first):
            remedy = "Use a longer sample"
            if earliest < len(sample):
                remedy = f"Choose dates from {sample.label(earliest)} on"
            raise ArgumentError(f"transform needs rows from before the data begin. {remedy}.")
        owners = [*_owners(groups, parts), "baseline"]
        ranked = dict.fromkeys([*(groups or ()), *owners])
        components = tuple(sorted(ranked, key=lambda name: (name == "baseline", name == "other")))
        places = tuple(map(components.index, owners))
        return cls(first, max(first, earliest), last, components, places, filters)

    def dates(self, design: Design) -> pd.Index:
        return design.sample.index[self.first_shown : self.last + 1]


def _owners(groups: Groups, parts: tuple[str, ...]) -> list[str]:
    """The component that each part joins: its group, or else itself."""
    if not isinstance(groups, Mapping | None):
        raise ArgumentError(
            f"groups must be a dict such as {{'supply': ['oil', 'tfp']}}; got {shown(groups)}."
        )
    members = [
        (parts[position(shock, parts, "shock in groups")], one_name(group, "A group's name"))
        for group, shocks in (groups or {}).items()
        for shock in names(shocks, f"The group {shown(group)}")
    ]
    if twice := repeated(shock for shock, _ in members):
        raise ArgumentError(f"{quoted(twice)} would count in two groups. Put each shock in one.")
    group_of = dict(members)
    taken = {"baseline", *parts} - {"other", *group_of}
    if clash := [group for group in groups or () if group in taken]:
        raise ArgumentError(f"Another component is called {quoted(clash)}. Rename that group.")
    return [group_of.get(part, part) for part in parts]


def _filters(transform: Transform, design: Design) -> tuple[Filter, ...]:
    variables = design.variables
    chosen = transform if isinstance(transform, Mapping) else dict.fromkeys(variables, transform)
    filters: list[Filter] = [(1,)] * len(variables)
    for variable, name in chosen.items():
        place = position(variable, variables, "variable in transform")
        if name is not None:
            filters[place] = _filter(choice(name, TRANSFORMS, "transform"), design.calendar)
    return tuple(filters)


def _filter(name: str, calendar: Calendar) -> Filter:
    if name == "difference":
        return (1, -1)
    periods = _PERIODS_A_YEAR.get(calendar.period_name)
    if periods is None or periods % calendar.stride:
        raise ArgumentError(
            f"transform={name!r} needs weekly, monthly, quarterly or yearly dates. Give the data "
            "such an index, or use transform='difference'."
        )
    rows = periods // calendar.stride
    return (1,) * rows if name == "annual_sum" else (1, *(0,) * (rows - 1), -1)


def decompose(
    model: Model, draw: State, named: int, plan: Decomposition
) -> Float[Array, "dates n components"]:
    """One draw's decomposition. The first `named` shocks have names."""
    parts = _contributions(model, draw, named, np.arange(plan.first, plan.last + 1))
    # The rows before the first date, in which the data are all baseline.
    data = model.observations(draw)[: model.lags + plan.first]
    before = jnp.pad(data[..., None], ((0, 0), (0, 0), (parts.shape[2] - 1, 0)))
    whole = jnp.concatenate([before, parts])
    begin, stop = model.lags + plan.first_shown, len(whole)
    weights = np.array(list(itertools.zip_longest(*plan.filters, fillvalue=0)))  # (lag, variable)
    filtered: Held = sum(
        row[None, :, None] * whole[begin - lag : stop - lag]
        for lag, row in enumerate(weights)
        if row.any()
    )
    if plan.places == tuple(range(len(plan.places))):
        return filtered
    return filtered @ np.eye(len(plan.components))[None, list(plan.places)]


def _contributions(model: Model, draw: State, named: int, rows: np.ndarray) -> Array:
    """At these rows: each named shock's part, that of any others, and the baseline."""
    n = len(draw.impact)
    shocks = kernels.structural_shocks(draw.impact, model.standardized_residuals(draw, rows))
    inputs = (model.impacts(draw, rows) * shocks[:, None, :])[..., :named]
    if named < n:
        others = model.residuals(draw, rows) - inputs.sum(axis=-1)
        inputs = jnp.concatenate([inputs, others[..., None]], axis=-1)
    parts = propagate(model.lag_matrices(draw), inputs, len(rows))
    # Simulating the baseline would give the same, and take as long again.
    baseline = model.observations(draw)[model.lags :][rows[0] : rows[-1] + 1] - parts.sum(axis=-1)
    return jnp.concatenate([parts, baseline[..., None]], axis=-1)
