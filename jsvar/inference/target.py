"""The distribution to sample, as a smooth map from standard normal noise to structural draws.

A candidate is known by its ticket, a 64-bit number from which all its noise follows. Samplers pass
tickets around, compute as little of a candidate as the next test needs, and rebuild the few that
they keep. The result does not depend on how that work is staged, batched or spread over cores.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jsvar._runtime import batch_size
from jsvar.kernels import NormalInverseWishart
from jsvar.kernels._linalg import small_matmul
from jsvar.kernels.noise import chi_square_series, chi_squares, normal_table, seed_key
from jsvar.kernels.rotations import orthonormalize, reflect, unit_residual
from jsvar.kernels.wishart import bartlett_dofs, bartlett_factor, covariance_root, matrix_normal
from jsvar.restrictions.base import Condition, PointRule
from jsvar.restrictions.draw import Draw, Needs, Observations, static
from jsvar.restrictions.identification import Identification
from jsvar.results.outputs import Parameters

ATTEMPT_BITS = 24
"""A ticket's high bits number the reduced form; these low ones, the rotations tried on it."""
LAST_ATTEMPT = 2**ATTEMPT_BITS - 1


class Stream(IntEnum):
    """Each use of randomness has its own stream, so that none can overlap another."""

    DIRECTION = 0
    COVARIANCE = 1
    COEFFICIENTS = 2
    ROTATION = 3
    NARRATIVE = 4
    ELLIPSE = 5  # and the next three: two blocks, each with its normals and its uniforms


class Noise(NamedTuple):
    """Standard normals that determine a candidate."""

    covariance: Float[Array, "n n"]
    coefficients: Float[Array, "n regressors"]
    rotation: Float[Array, "columns n"]
    direction: Any = None


class Seed(NamedTuple):
    """A ticket and, from a Markov chain, the part of its noise that the chain has moved."""

    ticket: Any
    moved: Noise | None = None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Target:
    """The posterior and the conditions on it. Only the structure is static."""

    key: Any
    posterior: NormalInverseWishart
    chi_square_series: Any
    data: Observations
    margins: tuple[Condition, ...]
    zeros: tuple[Condition, ...]
    log_weights: tuple[Condition, ...]
    rule: PointRule | None
    order: tuple[int, ...] = static()
    """The named shocks, in the order their columns are drawn."""
    lead: bool = static()
    """Whether the first of them is drawn before the covariance: see `direction`."""
    joint: bool = static()

    @classmethod
    def of(cls, identified: Identification, seed: int, *, joint: bool, lead: bool) -> "Target":
        posterior, margins = identified.var.posterior, identified.of_kind("margin")
        zeros, order = identified.of_kind("zero"), identified.drawing_order()
        on_impact = [0] * len(order)
        for condition in filter(is_impact_sign, margins):
            on_impact[condition.shocks[0]] += len(condition.parameters)
        lead = lead and joint and any(on_impact) and not zeros and identified.rule is None
        if lead:
            order = tuple(sorted(order, key=lambda shock: -on_impact[shock]))
        dofs = bartlett_dofs(posterior.dof, len(identified.var.variables))
        target = cls(
            seed_key(seed),
            posterior,
            chi_square_series(np.asarray(dofs)),
            Observations.of(identified.var),
            margins,
            zeros,
            identified.of_kind("log_weight"),
            identified.rule,
            order,
            lead,
            joint,
        )
        return jax.device_put(target)

    @property
    def n(self) -> int:
        return self.data.targets.shape[1]

    @property
    def everything(self) -> Needs:
        """Needs that take in every parameter."""
        return Needs(coefs=True, exog_coefs=True, all_shocks=True)

    def cost(self, needs: Needs) -> tuple[int, int]:
        """Orders needs from cheap to dear."""
        return self.data.regressors_needed(needs), len(needs.rows)

    def anchor(self, shock: int) -> Condition | None:
        """A margin that changes sign with the shock, so that a flip can always make it hold.

        Candidates are as likely as their mirror images, so flipping is exact. Trying several
        columns for a shock would not be: it favours reduced forms with small identified sets.
        """
        odd = [c for c in self.margins if c.linear and c.shocks == (shock,) and self.rule is None]
        return min(odd, key=lambda c: (self.cost(c.needs), not is_impact_sign(c)), default=None)

    def needs(self, conditions: Sequence[Condition]) -> Needs:
        """What it takes to draw a rotation, orient it and evaluate `conditions`."""
        anchors = [self.anchor(shock) for condition in conditions for shock in condition.shocks]
        parts = [*conditions, *anchors, *self.zeros, self.rule]
        return Needs.union(part.needs for part in parts if part is not None)

    def columns(self, needs: Needs) -> int:
        return self.n if needs.all_shocks else len(self.order)

    def floats(self, needs: Needs) -> int:
        """About how many numbers one candidate works with."""
        paths = (needs.horizon + 1 + 2 * len(needs.rows)) * self.columns(needs)
        return self.n * (3 * self.data.regressors_needed(needs) + 8 * self.n + paths)

    def batch(self, needs: Needs) -> int:
        return batch_size(self.floats(needs))

    def direction(self, ticket: Array) -> Float[Array, " n"]:
        """Noise v for the lead shock, whose impact points along `scale_factor @ v`.

        With `Sigma ~ IW(C C', dof)` and Q uniform, `inv(C) chol(Sigma) Q` has the same law after
        any rotation from the left. So its first column has a uniform direction, and impact signs
        can be tested on n normals before any covariance is drawn.
        """
        return normal_table(self.key, ticket, Stream.DIRECTION, (self.n, 1))[:, 0]

    def rotation_noise(self, ticket: Array, columns: int) -> Float[Array, "columns n"]:
        return normal_table(self.key, ticket, Stream.ROTATION, (self.n, columns)).T

    def noise(self, seed: Seed, needs: Needs) -> Noise:
        reduced_form = seed.ticket >> ATTEMPT_BITS
        width = self.data.regressors_needed(needs)
        fresh = Noise(
            normal_table(self.key, reduced_form, Stream.COVARIANCE, (self.n, self.n)),
            normal_table(self.key, reduced_form, Stream.COEFFICIENTS, (self.n, width)),
            self.rotation_noise(seed.ticket, self.n),
            self.direction(seed.ticket) if self.lead else None,
        )
        if seed.moved is None:
            return fresh
        return jax.tree.map(_overwrite_corner, fresh, seed.moved)

    def reduced_form(self, noise: Noise) -> Parameters:
        """As many coefficient rows as there is noise for, and the impact before rotation."""
        mean, row_factor, scale_factor, _ = self.posterior
        if self.lead:
            scale_factor = reflect(scale_factor, noise.direction)
        squares = chi_squares(self.chi_square_series, jnp.diag(noise.covariance))
        root = covariance_root(scale_factor, bartlett_factor(squares, noise.covariance))
        rows = noise.coefficients.shape[1]
        coefficients = matrix_normal(
            mean[:rows], row_factor[:rows, :rows], root, noise.coefficients
        )
        if self.rule is not None:
            root = self.rule(self.data.lag_matrices(coefficients), root @ root.T)
        return Parameters(coefficients, root)

    def zero_rows(self, shock: int, base: Draw) -> Float[Array, "zeros n"]:
        rows = [zero.rows(base) for zero in self.zeros if zero.shocks == (shock,)]
        return jnp.concatenate([jnp.zeros((0, self.n)), *rows])

    def rotation(self, base: Draw, normals: Array, columns: int) -> Float[Array, "n columns"]:
        """Columns drawn one by one, each uniformly off its zeros and the columns before it."""
        if self.rule is not None:
            return jnp.eye(self.n, columns)
        drawn = jnp.eye(int(self.lead), self.n)
        order = np.array([*self.order, *range(len(self.order), columns)])
        for shock in order[: len({zero.shocks for zero in self.zeros})]:
            forbidden = orthonormalize(self.zero_rows(shock, base), drawn)
            drawn = jnp.concatenate([drawn, unit_residual(normals[shock], forbidden)[None]])
        return orthonormalize(normals[order[len(drawn) :]], drawn)[np.argsort(order)].T

    def orient(self, draw: Draw, shocks: Sequence[int]) -> Draw:
        """Flip each of `shocks` that has an anchor to the side on which the anchor holds."""
        signs = [jnp.ones(())] * draw.impact.shape[1]
        for shock in set(shocks):
            if (anchor := self.anchor(shock)) is not None:
                signs[shock] = jnp.where(anchor(draw)[0] < 0, -1.0, 1.0)
        return draw.map_columns(
            lambda field: field * jnp.broadcast_to(jnp.stack(signs), field.shape)
        )

    def unoriented(self, noise: Noise, needs: Needs) -> tuple[Array, Draw]:
        """A candidate's coefficients and what it implies, before any flip."""
        coefficients, root = self.reduced_form(noise)
        base = self.data.draw(self.needs([]), coefficients, root)
        inverted = needs.equations or needs.rows
        rotation = self.rotation(base, noise.rotation, self.n if inverted else self.columns(needs))
        impact = small_matmul(root, rotation)
        return coefficients, self.data.draw(needs, coefficients, impact, self.columns(needs))

    def candidate(self, seed: Seed, needs: Needs) -> tuple[Array, Draw]:
        """A candidate with every shock oriented, and all n columns."""
        anchors = filter(None, map(self.anchor, self.order))
        needs = needs | self.needs(list(anchors)) | Needs(all_shocks=True)
        coefficients, draw = self.unoriented(self.noise(seed, needs), needs)
        return coefficients, self.orient(draw, self.order)

    def values(self, draw: Draw, conditions: Sequence[Condition]) -> Float[Array, " m"]:
        """The margins of an unoriented draw, once it is oriented."""
        draw = self.orient(draw, [shock for c in conditions for shock in c.shocks])
        return jnp.concatenate([jnp.zeros(0), *(condition(draw) for condition in conditions)])

    def meets(self, draw: Draw, conditions: Sequence[Condition]) -> Array:
        return jnp.all(self.values(draw, conditions) > 0)


def is_impact_sign(condition: Condition) -> bool:
    return condition.linear == "responses" and condition.needs.horizon == 0


def tickets_for(start: int, stop: int) -> np.ndarray:
    """The first ticket of each reduced form in a range."""
    return np.arange(start, stop, dtype=np.uint64) << ATTEMPT_BITS


def build(target: Target, seed: Seed) -> Parameters:
    coefficients, draw = target.candidate(seed, target.everything)
    return Parameters(coefficients, draw.impact)


def _overwrite_corner(whole: Array, corner: Array) -> Array:
    shared = tuple(map(slice, np.minimum(whole.shape, corner.shape)))
    return whole.at[shared].set(corner[shared])
