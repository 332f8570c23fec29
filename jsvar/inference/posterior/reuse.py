"""The same posterior, restated so that the programs compiled for it serve many others.

A program is compiled for a `Target`'s shapes, and compiling takes far longer than a thousand draws.
So what users change from one run to the next is turned from shapes into numbers. The sample is cut
down to the dates that narratives read, and those are renumbered from 0. Each shock's linear
restrictions on responses are stacked in one table, and padded to a standard size.

None of this changes which candidates are admissible, or what they are. An admissible candidate
meets all of a shock's linear margins, so it does not matter which of them decides the flip.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import jax
import numpy as np

from jsvar._runtime import padded
from jsvar.core.conditions import Condition, RowNumbers, linear_condition
from jsvar.core.model import on_rows
from jsvar.core.posterior import Target

TargetT = TypeVar("TargetT", bound=Target)

_MARGINS, _STEPS = 160, 64
_CONDITIONAL_MARGINS, _CONDITIONAL_STEPS = 48, 16  # where each reduced form takes many rotations
_LARGEST_TABLE = 2**21
_MOST_PADDED_FLOATS = 2**28
_TESTS_PER_DRAW = 16  # an allowance, so that a job seldom compiles both forms


def on_dates_read(target: TargetT) -> TargetT:
    """With no more of the sample than its conditions read, where the model allows that."""
    dated = [c for c in (*target.margins, *target.zeros, *target.log_weights) if c.needs.rows]
    marked = all(any(isinstance(option, RowNumbers) for option in c.options) for c in dated)
    if not marked or (target.rule and target.rule.needs.rows):
        return target
    # A rank reads every date. The others come first, wherever they lie, and keep their order.
    few = [c for c in dated if len(c.needs.rows) < len(target.model.targets) or not c.linear]
    first, every = ({row for c in some for row in c.needs.rows} for some in (few, dated))
    rows = [*sorted(first), *sorted(every - first)]
    if (model := on_rows(target.model, rows)) is None:
        return target
    numbers = {row: number for number, row in enumerate(rows)}
    margins, log_weights = (
        tuple(_renumbered(condition, numbers) for condition in conditions)
        for conditions in (target.margins, target.log_weights)
    )
    return jax.device_put(replace(target, model=model, margins=margins, log_weights=log_weights))


def _renumbered(condition: Condition, numbers: Mapping[int, int]) -> Condition:
    if not condition.needs.rows:
        return condition
    new = [numbers[row] for row in condition.needs.rows]
    rows, parameters, dated = RowNumbers(sorted(new)), condition.parameters, condition._dated
    if condition.linear == "shocks":  # whose weights have a column for each row
        parameters = np.asarray(parameters)[:, np.argsort(new)]
    return replace(
        condition,
        parameters=parameters,
        options=tuple(rows if isinstance(old, RowNumbers) else old for old in condition.options),
        needs=replace(condition.needs, rows=tuple(rows)),
        _dated=dated and dated._replace(row=numbers[dated.row]),
    )


def with_padded_margins(target: TargetT, rows: int = _MARGINS, steps: int = _STEPS) -> TargetT:
    """With one table, of at least this size, for each shock's linear margins on responses."""
    linear = [c for c in target.margins if c.linear == "responses"]
    if not linear or target.log_weights:  # whose own shapes change with every edit
        return target
    by_shock = [[c for c in linear if c.shocks == (shock,)] for shock in range(target.named)]
    rows = padded(max(sum(len(c.parameters) for c in own) for own in by_shock), rows)
    last = target.needs([*target.margins, *target.log_weights]).horizon
    steps = padded(max(c.needs.horizon for c in linear) + 1, steps)
    if rows * steps * target.n > _LARGEST_TABLE:
        return target
    tables = [stacked(own, rows, steps) for own in by_shock if own]
    others = [c for c in target.margins if c.linear != "responses"]
    return jax.device_put(replace(target, margins=(*tables, *others), last_horizon=np.int32(last)))


def for_admissible(target: TargetT, count: int, *, weights: bool = False) -> TargetT:
    """With only what it takes to rebuild about `count` admissible candidates, or to weigh them."""
    signs = [c for c in map(target.sign_normalization, range(target.n)) if c is not None]
    margins = [
        replace(c, parameters=np.asarray(c.parameters)[:1], narrative=False, _dated=None)
        for c in signs
    ]
    margins += [c for c in target.margins if c.narrative and weights]
    lean = replace(target, margins=tuple(margins), log_weights=target.log_weights * weights)
    lean = jax.device_put(on_dates_read(lean))
    roomy = with_padded_margins(lean, 1)
    return roomy if _TESTS_PER_DRAW * count * _floats(roomy) <= _MOST_PADDED_FLOATS else lean


class Screen:
    """A target in the form that is best for testing its candidates, which any thread may ask for.

    Padded margins are slower to test. They serve until that has cost about as much as compiling
    for the exact ones, and not at all if `count` admissible candidates are sure to cost that.
    """

    def __init__(self, target: Target, count: int) -> None:
        sizes = () if target.joint else (_CONDITIONAL_MARGINS, _CONDITIONAL_STEPS)
        self.exact, self._padded = target, with_padded_margins(target, *sizes)
        self._left = _MOST_PADDED_FLOATS // _floats(self._padded)
        if _TESTS_PER_DRAW * count > self._left:
            self._left = 0
        on_impact = [target.margins[index] for index in sorted(target.settled_by_direction)]
        self.directions: Target | None = None
        """For the signs on impact that come first, if a flip cannot always meet them."""
        if (rows := sum(len(c.parameters) for c in on_impact)) > 1:
            table = stacked(on_impact, padded(rows, target.n), 1)
            lean = replace(target, margins=(table,), log_weights=())
            self.directions = jax.device_put(on_dates_read(lean))

    def target(self, tests: int) -> Target:
        self._left -= tests
        return self._padded if self._left > 0 else self.exact


def _floats(target: Target) -> int:
    return target.floats(target.needs(target.margins))


def stacked(conditions: Sequence[Condition], rows: int, steps: int) -> Condition:
    """One shock's linear margins on responses as one condition, with rows repeated to fill it."""
    tables = [np.asarray(condition.parameters) for condition in conditions]
    table = np.concatenate([np.pad(t, ((0, 0), (0, steps - t.shape[1]), (0, 0))) for t in tables])
    return linear_condition(
        "responses", conditions[0].shocks[0], table[np.arange(rows) % len(table)]
    )
