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

from jsvar._numerics.noise import normal_table, normal_tables, seed_key
from jsvar._numerics.stability import is_stable
from jsvar._runtime import batch_size
from jsvar.core.conditions import Condition, PointRule
from jsvar.core.draw import Draw, Needs, regressors_needed
from jsvar.core.fields import static
from jsvar.core.model import Model
from jsvar.core.state import State
from jsvar.inference.posterior.sources import Conjugate, Stored, sources
from jsvar.kernels import NormalInverseWishart
from jsvar.kernels.rotations import orthonormalize, orthonormalize_off
from jsvar.models.instruments import Loadings
from jsvar.restrictions.identification import Identification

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
    INSTRUMENTS = 9
    TURNS = 10  # and the next


class Noise(NamedTuple):
    """Standard normals that determine a candidate."""

    covariance: Float[Array, "n n"]
    coefficients: Float[Array, "n regressors"]
    rotation: Any
    """(columns, n): a row for each shock."""
    direction: Any = None
    instruments: Any = None


class Seed(NamedTuple):
    """A ticket and, from a Markov chain, the part of its noise that the chain has moved."""

    ticket: Any
    moved: Noise | None = None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Target:
    """The posterior and the conditions on it. Only the structure is static."""

    key: Any
    source: Conjugate | Stored
    instrument_source: Conjugate | None
    model: Model
    margins: tuple[Condition, ...]
    zeros: tuple[Condition, ...]
    log_weights: tuple[Condition, ...]
    rule: PointRule | None
    named: int = static()
    order: tuple[int, ...] = static()
    """All n shocks, in the order their columns are drawn."""
    lead: bool = static()
    """Whether the first of them is drawn before the covariance: see `direction`."""
    joint: bool = static()
    uniform_irf: bool = static()
    stable: bool = static()

    @classmethod
    def of(
        cls,
        identified: Identification,
        seed: int,
        *,
        joint: bool,
        lead: bool,
        uniform_irf: bool = False,
        sweep: int | None = None,
    ) -> "Target":
        """`sweep` is for a posterior given as draws: see `Stored`."""
        margins, zeros = identified.of_kind("margin"), identified.of_kind("zero")
        order = identified.drawing_order()
        on_impact = [0] * len(order)
        for condition in filter(is_impact_sign, margins):
            on_impact[condition.shocks[0]] += len(condition.parameters)
        conjugate = isinstance(identified.var.posterior, NormalInverseWishart)
        lead = lead and joint and conjugate and any(on_impact) and not (zeros or identified.rule)
        source, instrument_source = sources(identified, sweep, uniform_irf, lead)
        if lead:
            order = tuple(sorted(order, key=lambda shock: -on_impact[shock]))
        target = cls(
            key=seed_key(seed),
            source=source,
            instrument_source=instrument_source,
            model=identified.var._model,
            margins=margins,
            zeros=zeros,
            log_weights=identified.of_kind("log_weight"),
            rule=identified.rule,
            named=len(identified.shocks),
            order=order,
            lead=lead,
            joint=joint,
            uniform_irf=uniform_irf,
            stable=identified.stable,
        )
        return jax.device_put(target)

    @property
    def n(self) -> int:
        return self.model.targets.shape[1]

    @property
    def everything(self) -> Needs:
        """Needs that take in every parameter."""
        return Needs(
            coefs=True,
            exog_coefs=True,
            all_shocks=True,
            instruments=self.instrument_source is not None,
        )

    @property
    def hint(self) -> str:
        return "".join(dict.fromkeys(condition.hint for condition in self.log_weights))

    def log_ratio(self, draw: Draw) -> Array:
        """The log density of a uniform rotation over that of an adapted proposal."""
        return jnp.zeros(())

    def cost(self, needs: Needs) -> tuple[int, int]:
        """Orders needs from cheap to dear."""
        return regressors_needed(self.model, needs), len(needs.rows)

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
        return self.n if needs.all_shocks else self.named

    def floats(self, needs: Needs) -> int:
        """About how many numbers one candidate works with."""
        paths = (needs.horizon + 1 + 2 * len(needs.rows)) * self.columns(needs)
        return self.n * (3 * regressors_needed(self.model, needs) + 8 * self.n + paths)

    def batch(self, needs: Needs) -> int:
        return batch_size(self.floats(needs))

    def direction(self, tickets: Array) -> Float[Array, "n tickets"]:
        """Noise v for the lead shock, whose impact points along `scale_factor @ v`.

        With `Sigma ~ IW(C C', dof)` and Q uniform, `inv(C) chol(Sigma) Q` has the same law after
        any rotation from the left. So its first column has a uniform direction, and impact signs
        can be tested on n normals before any covariance is drawn.
        """
        return normal_table(self.key, tickets, Stream.DIRECTION, (self.n, 1))[:, 0]

    def rotation_noise(self, ticket: Array, columns: int) -> Float[Array, "columns n"]:
        return normal_table(self.key, ticket, Stream.ROTATION, (self.n, columns)).T

    def noise(self, seed: Seed, needs: Needs) -> Noise:
        """As much of a candidate's noise as `needs` calls for."""
        number, n = seed.ticket >> ATTEMPT_BITS, self.n
        covariance, coefficients = self.source.shapes(regressors_needed(self.model, needs))
        wanted = {
            "covariance": (number, Stream.COVARIANCE, covariance),
            "coefficients": (number, Stream.COEFFICIENTS, coefficients),
            "rotation": (seed.ticket, Stream.ROTATION, (n, self.columns(needs))),
        }
        if self.lead:
            wanted["direction"] = (seed.ticket, Stream.DIRECTION, (n, 1))
        if self.instrument_source is not None:
            (k, _), _ = self.instrument_source.shapes(n)
            wanted["instruments"] = (number, Stream.INSTRUMENTS, (k, k + n))
        numbers, streams, shapes = zip(*wanted.values(), strict=True)
        tables = normal_tables(self.key, numbers, tuple(zip(streams, shapes, strict=True)))
        fresh = Noise(**dict(zip(wanted, tables, strict=True)))
        fresh = fresh._replace(
            rotation=fresh.rotation.T, direction=fresh.direction[:, 0] if self.lead else None
        )
        if isinstance(self.source, Stored) and self.source.sweep is not None:
            fresh = fresh._replace(covariance=self.source.swept_score(number))
        if seed.moved is None:
            return fresh
        return jax.tree.map(_overwrite_corner, fresh, seed.moved)

    def reduced_form(self, noise: Noise) -> State:
        """As many coefficient rows as there is noise for, and the impact before rotation."""
        state = self.source.draw(noise.covariance, noise.coefficients, noise.direction)
        if self.rule is None:
            return state
        covariance = state.impact @ state.impact.T
        return state._replace(impact=self.rule(self.model.lag_matrices(state), covariance))

    def loadings(self, noise: Noise) -> Loadings | None:
        if self.instrument_source is None:
            return None
        k = len(noise.instruments)
        slopes, root, _ = self.instrument_source.draw(
            noise.instruments[:, :k], noise.instruments[:, k:]
        )
        return Loadings(slopes.T, root)

    def base(self, noise: Noise, needs: Needs) -> Draw:
        """What a reduced form implies before rotation, with all n columns."""
        return Draw.of(needs, self.model, self.reduced_form(noise), loadings=self.loadings(noise))

    def is_stable(self, noise: Noise) -> Array:
        return is_stable(self.model.lag_matrices(self.reduced_form(noise)))

    def zero_rows(self, shock: int, base: Draw) -> Float[Array, "zeros n"]:
        rows = [zero.rows(base) for zero in self.zeros if zero.shocks == (shock,)]
        return jnp.concatenate([jnp.zeros((0, self.n)), *rows])

    def rotation(self, base: Draw, normals: Array, columns: int) -> Float[Array, "n columns"]:
        """Columns drawn one by one, each uniformly off its zeros and the columns before it."""
        if self.rule is not None:
            return jnp.eye(self.n, columns)
        drawn = jnp.eye(int(self.lead), self.n)
        order = np.array(self.order[:columns])
        restricted = order[: len({zero.shocks for zero in self.zeros})]
        if len(restricted):
            rows = [self.zero_rows(shock, base) for shock in restricted]
            drawn = orthonormalize_off(normals[restricted], rows)
        return orthonormalize(normals[order[len(drawn) :]], drawn)[np.argsort(order)].T

    def rotated(self, base: Draw, normals: Array, columns: int) -> Draw:
        """What `base` implies under the rotation that `normals` give, before any flip."""
        return base.rotate(self.rotation(base, normals, columns))

    def orient(self, draw: Draw, shocks: Sequence[int], flips: Any = True) -> Draw:
        """Flip each of `shocks` that has an anchor to the side on which the anchor holds."""
        signs = [jnp.ones(())] * draw.impact.shape[1]
        for shock in set(shocks):
            if (anchor := self.anchor(shock)) is not None:
                signs[shock] = jnp.where(flips & (anchor(draw)[0] < 0), -1.0, 1.0)
        return draw.map_columns(
            lambda field: field * jnp.broadcast_to(jnp.stack(signs), field.shape)
        )

    def unoriented(self, noise: Noise, needs: Needs) -> tuple[State, Draw]:
        """A candidate's coefficients and what it implies, before any flip."""
        state = self.reduced_form(noise)
        loadings = self.loadings(noise)
        base = Draw.of(self.needs([]), self.model, state, loadings=loadings)
        rotation = self.rotation(base, noise.rotation, self.columns(needs))
        return state, Draw.of(needs, self.model, state, rotation, loadings)

    def candidate(self, seed: Seed, needs: Needs) -> tuple[State, Draw]:
        """A candidate with every shock oriented, and all n columns."""
        anchors = filter(None, map(self.anchor, self.order))
        needs = needs | self.needs(list(anchors)) | Needs(all_shocks=True)
        state, draw = self.unoriented(self.noise(seed, needs), needs)
        draw = self.orient(draw, self.order)
        return state._replace(impact=draw.impact), draw

    def values(
        self, draw: Draw, conditions: Sequence[Condition], flips: Any = True
    ) -> Float[Array, " m"]:
        """The margins of an unoriented draw, once it is oriented."""
        draw = self.orient(draw, [shock for c in conditions for shock in c.shocks], flips)
        return jnp.concatenate([jnp.zeros(0), *(condition(draw) for condition in conditions)])

    def meets(self, draw: Draw, conditions: Sequence[Condition]) -> Array:
        return jnp.all(self.values(draw, conditions) > 0)


def is_impact_sign(condition: Condition) -> bool:
    return condition.linear == "responses" and condition.needs.horizon == 0


def tickets_for(start: int, stop: int) -> np.ndarray:
    """The first ticket of each reduced form in a range."""
    return np.arange(start, stop, dtype=np.uint64) << ATTEMPT_BITS


def build(target: Target, seed: Seed) -> tuple[State, Loadings | None]:
    state, draw = target.candidate(seed, target.everything)
    return state, draw.loadings


def _overwrite_corner(whole: Array, corner: Array) -> Array:
    shared = tuple(map(slice, np.minimum(whole.shape, corner.shape)))
    return whole.at[shared].set(corner[shared])
