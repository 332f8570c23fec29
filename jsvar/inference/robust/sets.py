"""The identified set of one reduced form.

With the reduced form fixed, every structural model is `P Q` for one root P of the covariance and an
orthogonal Q. Signs and zeros are linear in Q, so they are stored as tables of weights. Every other
margin is a nonlinear function of Q, which the code calls curved.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jsvar._numerics.arrays import AnyArray
from jsvar._runtime import map_rows
from jsvar.core.conditions import Condition
from jsvar.core.draw import Draw, Needs
from jsvar.core.posterior import EVERYTHING, Target
from jsvar.core.state import State
from jsvar.core.tickets import Candidate
from jsvar.inference.robust.kinks import smooth_pieces
from jsvar.restrictions.identification import Identification

POOL = 512
"""How many rotations are tried in one call."""


class ReducedFormDraw(NamedTuple):
    """A reduced form, and the ticket from which the rotations tried on it are numbered."""

    ticket: AnyArray | np.uint64
    parameters: State


def draw_form(target: Target, ticket: Array) -> tuple[ReducedFormDraw, Array]:
    """A posterior draw, and whether the prior allows it."""
    noise = target.noise(Candidate(ticket), EVERYTHING)
    allowed = target.is_stable(noise) if target.stable else jnp.ones((), bool)
    return ReducedFormDraw(ticket, target.reduced_form(noise)), allowed


def least_squares_form(identified: Identification) -> ReducedFormDraw:
    var = identified.var
    state = State(var._least_squares.coefficients, np.linalg.cholesky(var.covariance.to_numpy()))
    return ReducedFormDraw(np.uint64(0), identified.posterior.at_estimate(state))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class IdentifiedSet:
    """The rotations Q that meet the restrictions at one reduced form."""

    ticket: Array
    faces: Float[Array, "m n n"]
    """The linear margins are `sum(faces[i] * Q)`."""
    zeros: Float[Array, "z n n"]
    base: Draw
    """What the other margins read, before rotation."""
    zero_base: Draw
    """What the zeros read."""

    @classmethod
    def of(cls, target: Target, form: ReducedFormDraw) -> "IdentifiedSet":
        def base(conditions: Sequence[Condition]) -> Draw:
            needs = Needs.union(condition.needs for condition in conditions)
            return Draw.of(needs, target.model, form.parameters)

        def stacked(conditions: Sequence[Condition]) -> Array:
            draw, unit = base(conditions), np.eye(target.n)
            parts = [c.rows(draw)[:, :, None] * unit[None, None, c.shocks[0]] for c in conditions]
            return jnp.concatenate([jnp.zeros((0, *unit.shape)), *parts])

        faces = stacked([condition for condition in target.margins if condition.linear])
        bases = base(_nonlinear(target)), base(target.zeros)
        return cls(jnp.asarray(form.ticket), faces, stacked(target.zeros), *bases)

    def curved_margins(self, target: Target, rotation: Float[Array, "n n"]) -> Array:
        # Not `Draw.rotate`, whose unrolled product has far dearer derivatives.
        draw = self.base.map_columns(lambda field: field @ rotation[:, : relevant_columns(target)])
        return jnp.concatenate(
            [jnp.zeros(0), *(smooth_pieces(c.__call__, draw) for c in _nonlinear(target))]
        )

    def nearest(self, target: Target, matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
        """A rotation that meets the zeros, and is close to `matrix` if that almost is one."""
        return target.rotation(self.zero_base, matrix.T, target.n)

    def try_rotations(
        self, target: Target, start: int, stop: int, *, mirrors: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Random rotations, or one under each pattern of signs, and their margins, linear first."""
        attempts = np.arange(start, stop, dtype=np.uint64)
        size = min(POOL, len(attempts)) if mirrors else POOL
        return map_rows(_attempt, (target, self), attempts, mirrors, size=size, parallel=False)


def _nonlinear(target: Target) -> list[Condition]:
    """The margins that are not linear in one column."""
    return [condition for condition in target.margins if not condition.linear]


def relevant_columns(target: Target) -> int:
    """How many leading columns of the rotation can matter."""
    return target.columns(Needs.union(condition.needs for condition in _nonlinear(target)))


def planes(target: Target) -> np.ndarray:
    """The pairs of columns whose turning can matter."""
    pairs = np.column_stack(np.triu_indices(target.n, 1))
    return pairs[pairs[:, 0] < relevant_columns(target)]


def is_discrete(target: Target) -> bool:
    """Whether the scheme or the zeros leave nothing free but signs."""
    zeros = sum(len(zero.parameters) for zero in target.zeros)
    return target.rule is not None or zeros == len(planes(target))


def without_posterior(target: Target) -> Target:
    """The same conditions, so that programs which draw no reduced form serve every prior."""
    return replace(target, source=None, stable=False)  # type: ignore[arg-type]


def _attempt(shared: tuple[Target, IdentifiedSet], attempt: Array, mirrors: bool) -> tuple:
    target, region = shared
    normals = target.rotation_noise(region.ticket + (0 if mirrors else attempt), target.n)
    rotation = region.nearest(target, normals.T)
    if mirrors:
        flipped = (attempt >> np.arange(target.n, dtype=np.uint64)) & 1 == 1
    else:  # to the side on which each shock's first linear margin holds
        counts = [(c.shocks[0], len(c.parameters)) for c in target.margins if c.linear]
        owners = [shock for shock, count in counts for _ in range(count)]
        firsts = np.array([owners.index(shock) for shock in sorted(set(owners))], int)
        flipped = (region.faces[firsts].sum(axis=0) * rotation).sum(axis=0) < 0
    rotation = jnp.where(flipped[None, :], -rotation, rotation)
    linear = region.faces.reshape(-1, rotation.size) @ rotation.ravel()
    return rotation, jnp.concatenate([linear, region.curved_margins(target, rotation)])


def prepare(
    target: Target, form: ReducedFormDraw, horizon: int, apply_rule: bool
) -> tuple[IdentifiedSet, Array, Array]:
    """A reduced form's identified set, and its responses and impact before rotation."""
    state = form.parameters
    if apply_rule and target.rule is not None:
        state = state._replace(impact=target.rule(target.model, state))
    responses = Draw.of(Needs(horizon), target.model, state).responses
    return IdentifiedSet.of(target, form._replace(parameters=state)), responses, state.impact
