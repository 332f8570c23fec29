"""Checking that a user's condition does what it declares.

Methods trust a condition's declarations: they compute only what it `needs`, flip shocks that it
does not list, and solve exactly for bounds if it is `linear`. A false one would give a wrong
posterior without a word. So each is tried here, on random draws, before any method sees it.
"""

from collections.abc import Iterator
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jsvar._checks import abridged
from jsvar._numerics.arrays import Held
from jsvar._runtime import float64
from jsvar.core.conditions import KINDS, QUANTITIES, Condition, linear_condition
from jsvar.core.draw import Draw, Needs
from jsvar.errors import ArgumentError, JsvarError
from jsvar.restrictions.base import Context, Restriction
from jsvar.restrictions.indexing import checked_subscripts

_TRIALS = 16
_LATER_HORIZONS = 8  # JAX clamps an index, so reading any later horizon shows up within these
_OPTIONAL = ("long_run", "equations", "coefs")


@float64
def verified(condition: object, owner: Restriction, context: Context) -> Condition:
    """The condition as methods will use it, once its declarations are seen to be true."""
    try:
        if not isinstance(condition, Condition):
            raise _Fault(f"is a {type(condition).__name__}. bind must return a list of Condition.")
        _check_form(condition, context)
        trial = _Trial(condition, context)
        trial.check_needs()
        trial.check_indices()
        trial.check_shocks()
        return trial.as_linear() if condition.linear else condition
    except _Fault as fault:
        raise ArgumentError(f"A condition of {abridged(owner, 100)} {fault}") from fault.__cause__


class _Fault(Exception):
    """The rest of a sentence about the condition."""


def _check_form(condition: Condition, context: Context) -> None:
    needs, shocks = condition.needs, condition.shocks
    if condition.kind not in KINDS:
        raise _Fault(f"has the kind {condition.kind!r}. Choose from {', '.join(KINDS)}.")
    if not isinstance(shocks, tuple) or not set(shocks) <= set(range(len(context.shocks))):
        raise _Fault("must list its shocks as a tuple of positions, from context.shock(name).")
    if not isinstance(needs, Needs) or not isinstance(needs.horizon, int) or needs.horizon < 0:
        raise _Fault("must give its needs as a Needs, with a whole horizon of 0 or more.")
    if needs.rows != tuple(sorted(set(needs.rows) & set(range(context.var.nobs)))):
        raise _Fault("must give Needs.rows as an ascending tuple, from context.row(date).")
    if condition.kind == "zero" and not (condition.linear and not needs.rows):
        raise _Fault("is a zero, so it must be linear in responses, long_run or equations.")
    if condition.linear not in (*QUANTITIES, None, True, False):
        raise _Fault(f"has linear={condition.linear!r}. Choose from {', '.join(QUANTITIES)}.")
    if condition.linear and len(shocks) != 1:
        raise _Fault("is declared linear, so give it one shock: shocks=(context.shock(name),).")
    if condition.linear and condition.kind == "log_weight":
        raise _Fault("is a log weight, which cannot be declared linear.")
    if condition.narrative and not (needs.rows and condition.kind == "margin"):
        raise _Fault("is declared a narrative, so it must be a margin on the shocks at some rows.")


class _Trial:
    """Random draws that hold more than the condition declares, and its values on them."""

    def __init__(self, condition: Condition, context: Context) -> None:
        self.condition, self.context = condition, context
        self.full = _random_draws(condition.needs, context)
        self.values = self._evaluate(self.full)
        if self.values.size == 0:
            raise _Fault("gives no value. Does it slice beyond its horizon?")

    def check_needs(self) -> None:
        for words, draws in self._without_each_extra():
            try:
                same = self._same(draws)
            except _Fault:
                same = False
            if not same:
                raise _Fault(words)

    def check_indices(self) -> None:
        """JAX clamps an index that is out of range, which no extra horizon or row may reveal."""
        remedy = "Read shocks with draw.shocks_at([row]), and declare every horizon in Needs."
        with checked_subscripts(remedy):
            self._evaluate(self._declared())

    def check_shocks(self) -> None:
        """A shock that is not listed may be flipped after the condition has been tested."""
        for shock, name in enumerate(self.context.shocks):
            flip = np.where(np.arange(self.context.n) == shock, -1.0, 1.0)
            flipped = self.full.map_columns(flip.__mul__)
            if shock not in self.condition.shocks and not self._same(flipped):
                raise _Fault(f"depends on the sign of {name!r}, so add that to its `shocks`.")

    def as_linear(self) -> Condition:
        """The same condition as fixed weights on one field of its shock's column."""
        condition, (shock,) = self.condition, self.condition.shocks
        one = jax.tree.map(lambda field: jnp.asarray(field[0]), self._declared())
        for quantity in QUANTITIES:
            if condition.linear not in (quantity, True) or getattr(one, quantity) is None:
                continue

            def of_field(field: Array, quantity: str = quantity) -> Array:
                return condition(replace(one, **{quantity: field}))

            weights = np.asarray(jax.jit(jax.jacfwd(of_field))(getattr(one, quantity)))[..., shock]
            rows = condition.needs.rows if quantity == "shocks" else ()
            linear = linear_condition(quantity, shock, weights, condition.kind, rows)
            if _close(np.asarray(jax.jit(jax.vmap(linear.__call__))(self.full)), self.values):
                return replace(linear, narrative=condition.narrative)
        raise _Fault(
            "is declared linear, but is not a fixed combination, with no constant, of its shock's "
            f"column of one of {', '.join(QUANTITIES)}. Leave `linear` out."
        )

    def _without_each_extra(self) -> Iterator[tuple[str, Draw]]:
        """The draws less one thing that is not declared, and what to say if that matters."""
        needs, full = self.condition.needs, self.full
        yield (
            f"reads responses beyond horizon {needs.horizon}, the last that it declares. Raise "
            f"Needs(horizon=), or read only draw.responses[: {needs.horizon + 1}].",
            replace(full, responses=full.responses[:, : needs.horizon + 1]),
        )
        for name in _OPTIONAL:
            if not getattr(needs, name) and not (name == "equations" and needs.rows):
                words = f"reads draw.{name} without declaring it. Add Needs({name}=True)."
                absent: dict[str, Held] = {name: None}
                yield words, replace(full, **absent)
        yield (
            "reads shocks at rows that it does not declare. List them in Needs(rows=), and read "
            "them with draw.shocks_at(rows).",
            self._declared_rows(full),
        )
        if not needs.all_shocks:
            named = len(self.context.shocks)
            yield (
                "reads the unnamed shocks without declaring them. The shock is the last axis of "
                "each field. If they are meant, add Needs(all_shocks=True).",
                full.map_columns(lambda field: field[..., :named]),
            )

    def _declared(self) -> Draw:
        responses = self.full.responses[:, : self.condition.needs.horizon + 1]
        return self._declared_rows(replace(self.full, responses=responses))

    def _declared_rows(self, draws: Draw) -> Draw:
        rows = self.condition.needs.rows
        shocks = draws.shocks[:, np.searchsorted(draws.rows, rows)] if rows else None
        return replace(draws, shocks=shocks, rows=rows)

    def _same(self, draws: Draw) -> bool:
        return _close(self._evaluate(draws), self.values)

    def _evaluate(self, draws: Draw) -> np.ndarray:
        try:
            # A new function each time, so that it is traced again. Parameters are traced too.
            values = jax.jit(lambda condition, x: jax.vmap(condition)(x))(self.condition, draws)
        except JsvarError as error:
            raise _Fault(f"is at fault: {error}") from error
        except Exception as error:
            first_line = str(error).partition("\n")[0]
            raise _Fault(
                "cannot be traced. Its function takes (parameters, draw, *options), uses jax.numpy "
                "with no `if` on the draw's values, and has positions and sizes in `options`, not "
                f"`parameters`. It raised {type(error).__name__}: {abridged(first_line, 160)}"
            ) from error
        if not jnp.issubdtype(values.dtype, jnp.floating):
            raise _Fault("must return floats. For a < b return b - a, not True or False.")
        return np.asarray(values)


def _random_draws(needs: Needs, context: Context) -> Draw:
    """Draws along a leading axis, in the data's units, with every field and more than is needed."""
    random, var, n = np.random.default_rng(0), context.var, context.n
    spread = np.sqrt(np.diag(var._posterior.mean_covariance))[:, None]

    def normals(*shape: int) -> np.ndarray:
        return random.standard_normal((_TRIALS, *shape))

    # The extra rows lie on both sides, so that no position among them is right by luck.
    rows = (-1, *needs.rows, var.nobs)
    responses = spread * normals(needs.horizon + 1 + _LATER_HORIZONS, n, n)
    responses[:, needs.horizon + 1 :] *= 100  # so that they would be any maximum or minimum
    return Draw(
        responses=responses,
        long_run=spread * normals(n, n),
        equations=normals(n, n) / spread,
        shocks=normals(len(rows), n),
        coefs=spread * normals(var.lags, n, n) / spread.T / (2 * n * var.lags),
        latent={name: x[np.zeros(_TRIALS, int)] for name, x in var._latent.items()},
        rows=rows,
    )


def _close(first: np.ndarray, second: np.ndarray) -> bool:
    if first.shape != second.shape:
        return False
    sizes = np.nan_to_num(np.abs(second), posinf=0).max(axis=0)
    return bool(np.isclose(first, second, rtol=0, atol=1e-9 * sizes, equal_nan=True).all())
