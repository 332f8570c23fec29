"""The posterior under restrictions, as a smooth map from standard normals to structural draws.

A candidate is made in three steps. Its source turns some normals into a reduced form. More normals
give a rotation, uniform among those that meet the zeros. Then each shock is flipped, if need be,
to the side on which its first sign restriction holds. The candidate is admissible if all its
margins are positive, and `weights.py` gives its importance weight.

Every sampler, and `propose`, works from this one definition.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, UInt64

from jsvar._numerics.arrays import Held
from jsvar._numerics.noise import normal_table, normal_tables
from jsvar._numerics.stability import is_stable
from jsvar.core.conditions import Condition, PointRule
from jsvar.core.draw import Draw, Needs, regressors_needed
from jsvar.core.fields import static
from jsvar.core.model import Model
from jsvar.core.sources import Source
from jsvar.core.state import State
from jsvar.core.tickets import Candidate, Noise, Stream, Table
from jsvar.kernels.rotations import orthonormalize, orthonormalize_off

EVERYTHING = Needs(coefs=True, exog_coefs=True, all_shocks=True)
"""Needs that take in every parameter."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Target:
    """A posterior and the conditions on it, as `target` returns them for `propose`.

    It is a pytree. Its numbers are traced, so new data or new bounds do not recompile.

    Attributes:
        model: The `Model` that says what its states mean, with the data filled in.

    Example:
        >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=2)
        >>> jsvar.core.target(var, jsvar.Sign("monetary", "rate", "+")).model.lags
        2
    """

    key: UInt64[Held, " 2"]
    model: Model
    source: Source
    margins: tuple[Condition, ...]
    zeros: tuple[Condition, ...]
    log_weights: tuple[Condition, ...]
    rule: PointRule | None
    named: int = static()
    """How many shocks have names. They are the first columns."""
    order: tuple[int, ...] = static()
    """All n shocks, in the order in which their columns are drawn."""
    joint: bool = static()
    """Whether a failed rotation discards its reduced form, so that weights apply."""
    stable: bool = static()
    """Whether only stable reduced forms count."""
    last_horizon: Held = field(default=None, kw_only=True)
    """Where the margins' weights are padded with zeros, the last horizon that any really reads."""

    @property
    def n(self) -> int:
        return self.model.targets.shape[1]

    # What a test costs

    @property
    def settled_by_direction(self) -> set[int]:
        """The margins that can be tested before any covariance is drawn."""
        return set()

    def needs(self, conditions: Sequence[Condition]) -> Needs:
        """What it takes to draw a rotation, give its shocks their signs and test `conditions`."""
        signs = [self.sign_normalization(shock) for c in conditions for shock in c.shocks]
        parts = [*conditions, *signs, *self.zeros, self.rule]
        return Needs.union(part.needs for part in parts if part is not None)

    def columns(self, needs: Needs) -> int:
        return self.n if needs.all_shocks else self.named

    def cost(self, needs: Needs) -> tuple[int, int]:
        """Orders needs from cheap to dear."""
        return regressors_needed(self.model, needs), len(needs.rows)

    def floats(self, needs: Needs) -> int:
        """About how many numbers one candidate works with."""
        paths = (needs.horizon + 1 + 2 * len(needs.rows)) * self.columns(needs)
        return self.n * (3 * regressors_needed(self.model, needs) + 8 * self.n + paths)

    # From a ticket to its noise

    def tables(self, ticket: Held, needs: Needs) -> tuple[Table, ...]:
        """As much of a candidate's noise as `needs` calls for, the rotation's last."""
        rotation = Table(ticket, Stream.ROTATION, (self.n, self.columns(needs)))
        return *self.source.tables(ticket, regressors_needed(self.model, needs)), rotation

    def noise(self, candidate: Candidate, needs: Needs) -> Noise:
        tables = self.tables(candidate.ticket, needs)
        numbers, layouts = [table.number for table in tables], tuple(t[1:] for t in tables)
        *normals, rotation = normal_tables(self.key, numbers, layouts)
        fresh = Noise(self.source.for_ticket(tuple(normals), candidate.ticket), rotation.T)
        if candidate.moved is None:
            return fresh
        return jax.tree.map(_overwrite_corner, fresh, candidate.moved)

    def rotation_noise(self, ticket: Array, columns: int) -> Float[Array, "*tickets columns n"]:
        return normal_table(self.key, ticket, Stream.ROTATION, (self.n, columns)).T

    # From noise to a draw

    def reduced_form(self, noise: Noise) -> State:
        """The state before rotation. A scheme's rule gives its impact matrix outright."""
        state = self.source.draw(noise.reduced_form)
        if self.rule is None:
            return state
        return state._replace(impact=self.rule(self.model, state))

    def base(self, noise: Noise, needs: Needs) -> Draw:
        """What a reduced form implies before rotation, with all n columns."""
        return Draw.of(needs, self.model, self.reduced_form(noise), last=self.last_horizon)

    def is_stable(self, noise: Noise) -> Array:
        return is_stable(self.model.lag_matrices(self.source.draw(noise.reduced_form)))

    def zero_rows(self, shock: int, base: Draw) -> Float[Array, "zeros n"]:
        """The rows to which the shock's column of the rotation must be orthogonal."""
        rows = [zero.rows(base) for zero in self.zeros if zero.shocks == (shock,)]
        return jnp.concatenate([jnp.zeros((0, self.n)), *rows])

    def rotation(self, base: Draw, normals: Array, columns: int) -> Float[Array, "n columns"]:
        """Columns drawn one by one, each uniformly off its zeros and the columns before it."""
        if self.rule is not None:
            return jnp.eye(self.n, columns)
        order = np.array(self.order[:columns])
        drawn = self.first_columns(base, normals)
        return orthonormalize(normals[order[len(drawn) :]], drawn)[np.argsort(order)].T

    def first_columns(self, base: Draw, normals: Array) -> Float[Array, "k n"]:
        """As rows, the columns that are not free: those of the shocks with zeros."""
        restricted = np.array(self.order[: len({zero.shocks for zero in self.zeros})], int)
        if not len(restricted):
            return jnp.zeros((0, self.n))
        rows = [self.zero_rows(shock, base) for shock in restricted]
        return orthonormalize_off(normals[restricted], rows)

    def rotated(self, base: Draw, normals: Array, columns: int) -> Draw:
        """What `base` implies under the rotation that `normals` give, before any flip."""
        return base.rotate(self.rotation(base, normals, columns))

    def unoriented(self, noise: Noise, needs: Needs) -> tuple[State, Draw]:
        """A candidate's reduced form, and what it implies once rotated, before any flip."""
        state = self.reduced_form(noise)
        base = Draw.of(self.needs([]), self.model, state)
        rotation = self.rotation(base, noise.rotation, self.columns(needs))
        return state, Draw.of(needs, self.model, state, rotation, self.last_horizon)

    def proposal_log_weight(self, draw: Draw) -> Array:
        """The log density of a uniform rotation over that of the one drawn."""
        return jnp.zeros(())

    # Signs

    def sign_normalization(self, shock: int) -> Condition | None:
        """A margin that changes sign with the shock, so that a flip can always make it hold.

        Candidates are as likely as their mirror images, so flipping is exact. Trying several
        columns for a shock would not be: it favours reduced forms with small identified sets.
        """
        odd = [c for c in self.margins if c.linear and c.shocks == (shock,) and self.rule is None]
        return min(odd, key=lambda c: (self.cost(c.needs), not is_impact_sign(c)), default=None)

    def orient(self, draw: Draw, shocks: Sequence[int], flips: Array | bool = True) -> Draw:
        """Flip each of `shocks` to the side on which its sign normalization, if any, holds."""
        signs = [jnp.ones(())] * draw.impact.shape[1]
        for shock in set(shocks):
            if (normalization := self.sign_normalization(shock)) is not None:
                first = replace(normalization, parameters=normalization.parameters[:1])
                signs[shock] = jnp.where(flips & (first(draw)[0] < 0), -1.0, 1.0)
        return draw.map_columns(
            lambda values: values * jnp.broadcast_to(jnp.stack(signs), values.shape)
        )

    def values(
        self, draw: Draw, conditions: Sequence[Condition], flips: Array | bool = True
    ) -> Float[Array, " m"]:
        """The margins of an unoriented draw, once it is oriented."""
        draw = self.orient(draw, [shock for c in conditions for shock in c.shocks], flips)
        return jnp.concatenate([jnp.zeros(0), *(condition(draw) for condition in conditions)])

    def meets(self, draw: Draw, conditions: Sequence[Condition]) -> Array:
        return jnp.all(self.values(draw, conditions) > 0)

    # A whole candidate

    def whole(self, needs: Needs) -> Needs:
        """`needs`, and what it takes to draw and orient every shock."""
        signs = [c for c in map(self.sign_normalization, self.order) if c is not None]
        return needs | self.needs(signs) | Needs(all_shocks=True)

    def structural(self, noise: Noise, needs: Needs) -> tuple[State, Draw]:
        """A candidate with every shock oriented. `needs` come from `whole`."""
        state, draw = self.unoriented(noise, needs)
        draw = self.orient(draw, self.order)
        return state._replace(impact=draw.impact), draw

    def candidate(self, candidate: Candidate, needs: Needs) -> tuple[State, Draw]:
        needs = self.whole(needs)
        return self.structural(self.noise(candidate, needs), needs)


def build(target: Target, candidate: Candidate) -> State:
    """Every parameter of a candidate."""
    return target.candidate(candidate, EVERYTHING)[0]


def without_scratch(state: State) -> State:
    """The state without the latent values that were for the sampler's own use."""
    return state._replace(latent={k: v for k, v in state.latent.items() if not k.startswith("_")})


def is_impact_sign(condition: Condition) -> bool:
    return condition.linear == "responses" and condition.needs.horizon == 0


def _overwrite_corner(whole: Array, corner: Array) -> Array:
    shared = tuple(map(slice, np.minimum(whole.shape, corner.shape)))
    return whole.at[shared].set(corner[shared])
