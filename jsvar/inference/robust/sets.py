"""The identified set of one reduced form, and the quantities to be bounded over it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jsvar._runtime import map_rows
from jsvar.inference.target import Seed, Target
from jsvar.kernels import impulse_responses
from jsvar.restrictions.base import Condition
from jsvar.restrictions.draw import Draw, Needs
from jsvar.restrictions.identification import Identification
from jsvar.restrictions.instruments import Loadings
from jsvar.results.outputs import Parameters

POOL = 512
"""How many rotations are tried in one call."""


class Form(NamedTuple):
    """A reduced form, and the ticket from which the rotations tried on it are numbered."""

    ticket: Any
    parameters: Parameters
    loadings: Loadings | None


def draw_form(target: Target, ticket: Array) -> tuple[Form, Array]:
    """A posterior draw, and whether the prior allows it."""
    noise = target.noise(Seed(ticket), target.everything)
    allowed = target.is_stable(noise) if target.stable else jnp.ones((), bool)
    return Form(ticket, target.reduced_form(noise), target.loadings(noise)), allowed


def least_squares_form(identified: Identification) -> Form:
    """The point estimate, with a leading axis of length one."""
    var, loadings = identified.var, None
    covariance = var.covariance.to_numpy()
    root: Any = np.linalg.cholesky(covariance)
    if identified.instruments is not None:
        slopes, _, scale_factor, dof = identified.instruments.posterior(identified.instrumented)
        loadings = Loadings(slopes.T, scale_factor / np.sqrt(dof))
    form = Form(np.uint64(0), Parameters(var._least_squares.coefficients, root), loadings)
    return jax.tree.map(lambda part: np.asarray(part)[None], form)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class IdentifiedSet:
    """The rotations Q that meet the restrictions at one reduced form."""

    ticket: Any
    faces: Float[Array, "m n n"]
    """The linear margins are `sum(faces[i] * Q)`."""
    zeros: Float[Array, "z n n"]
    base: Draw
    """What the other margins read, before rotation."""
    zero_base: Draw

    @classmethod
    def of(cls, target: Target, form: Form) -> "IdentifiedSet":
        def base(conditions: Any) -> Draw:
            needs = Needs.union(condition.needs for condition in conditions)
            return target.data.draw(needs, *form.parameters, loadings=form.loadings)

        def stacked(conditions: Any) -> Array:
            draw, unit = base(conditions), np.eye(target.n)
            parts = [c.rows(draw)[:, :, None] * unit[None, None, c.shocks[0]] for c in conditions]
            return jnp.concatenate([jnp.zeros((0, *unit.shape)), *parts])

        faces = stacked([condition for condition in target.margins if condition.linear])
        bases = base(curved(target)), base(target.zeros)
        return cls(form.ticket, faces, stacked(target.zeros), *bases)

    def curved_margins(self, target: Target, rotation: Float[Array, "n n"]) -> Array:
        draw = self.base.rotate(rotation[:, : moving(target)])
        return jnp.concatenate([jnp.zeros(0), *(condition(draw) for condition in curved(target))])

    def margins(self, target: Target, rotation: Float[Array, "n n"]) -> Array:
        """The linear margins, then the curved ones."""
        linear = self.faces.reshape(-1, rotation.size) @ rotation.ravel()
        return jnp.concatenate([linear, self.curved_margins(target, rotation)])

    def nearest(self, target: Target, matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
        """A rotation that meets the zeros, and is close to `matrix` if that almost is one."""
        return target.rotation(self.zero_base, matrix.T, target.n)

    def try_rotations(
        self, target: Target, start: int, stop: int, *, mirrors: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Random rotations and their margins; or one rotation under each pattern of signs."""
        attempts = np.arange(start, stop, dtype=np.uint64)
        size = min(POOL, len(attempts)) if mirrors else POOL
        return map_rows(_attempt, (target, self), attempts, mirrors, size=size, parallel=False)


def curved(target: Target) -> list[Condition]:
    """The margins that are not linear in one column, in their smoothest form."""
    others = [condition for condition in target.margins if not condition.linear]
    return [replace(c, options=c.smooth_options or c.options) for c in others]


def moving(target: Target) -> int:
    """How many leading columns of the rotation can matter."""
    return target.columns(Needs.union(condition.needs for condition in curved(target)))


def planes(target: Target) -> np.ndarray:
    """The pairs of columns whose turning can matter."""
    pairs = np.column_stack(np.triu_indices(target.n, 1))
    return pairs[pairs[:, 0] < moving(target)]


def is_discrete(target: Target) -> bool:
    """Whether the scheme or the zeros leave nothing free but signs."""
    zeros = sum(len(zero.parameters) for zero in target.zeros)
    return target.rule is not None or zeros == len(planes(target))


def without_posterior(target: Target) -> Target:
    """The same conditions, so that programs which draw no reduced form serve every prior."""
    return replace(target, source=None, instrument_source=None, stable=False)  # type: ignore[arg-type]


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
    return rotation, region.margins(target, rotation)


def prepare(
    target: Target, form: Form, horizon: int, apply_rule: bool
) -> tuple[IdentifiedSet, Array, Array]:
    """A reduced form's identified set, and its responses and impact before rotation."""
    coefficients, root = form.parameters
    coefs = target.data.lag_matrices(coefficients)
    if apply_rule and target.rule is not None:
        root = target.rule(coefs, root @ root.T)
    region = IdentifiedSet.of(target, form._replace(parameters=Parameters(coefficients, root)))
    return region, impulse_responses(coefs, root, horizon), root


class Aims:
    """The largest value found so far of each quantity and of its negative, and where.

    Aim i is `weights[i] @ q` or `q @ weights[i] @ q`, for the column q of shock `shocks[i]`. Aims
    run over (shock, side, horizon, response), lower bounds first.
    """

    _PRODUCTS = 2**18  # of aims and candidates, held at once

    def __init__(self, responses: np.ndarray, named: int, quantity: str) -> None:
        n = responses.shape[-1]
        weights = responses.cumsum(axis=0) if quantity == "cumulative" else responses
        if quantity == "fevd":
            weights = (responses[..., :, None] * responses[..., None, :]).cumsum(axis=0)
            weights /= np.trace(weights, axis1=2, axis2=3)[..., None, None]
        self.shape = (named, 2, *responses.shape[:2])
        flat = np.stack([-weights, weights]).reshape(2 * len(responses) * n, -1)
        lengths = np.linalg.norm(flat, axis=1)
        self._unit = flat / np.where(lengths > 0, lengths, 1)[:, None]
        self._lengths = np.tile(lengths, named)
        self.weights = np.tile(self._unit, (named, 1)).reshape(-1, *weights.shape[2:])
        self.shocks = np.repeat(np.arange(named), len(flat))
        self.best = np.full(len(self.shocks), -np.inf)
        self.rotations = np.empty((len(self.shocks), n, n))

    def values(self, chosen: np.ndarray, rotations: np.ndarray) -> np.ndarray:
        """The value of each chosen aim at its own rotation."""
        columns = rotations[np.arange(len(chosen)), :, self.shocks[chosen]]
        return np.einsum("ij,ij->i", self._unit[chosen % len(self._unit)], self._features(columns))

    def offer(self, rotations: np.ndarray) -> None:
        """Keep, for each aim, the best of these admissible rotations if it beats the last."""
        each = np.arange(len(self._unit))
        step = max(1, self._PRODUCTS // len(each))
        for start in range(0, len(rotations), step):
            part = rotations[start : start + step]
            for shock in range(self.shape[0]):
                values = self._unit @ self._features(part[:, :, shock]).T
                winners, aims = values.argmax(axis=1), each + shock * len(each)
                better = values[each, winners] > self.best[aims]
                self.best[aims[better]] = values[each, winners][better]
                self.rotations[aims[better]] = part[winners[better]]

    def bounds(self) -> np.ndarray:
        """(side, horizon, response, shock)."""
        # A response that a restriction holds at zero must not take its sign from rounding error.
        best = np.where(np.abs(self.best) < 1e-9, 0, self.best) * self._lengths
        lower, upper = np.moveaxis(best.reshape(self.shape), 0, -1)
        return np.stack([np.minimum(0 - lower, upper), upper])

    def _features(self, columns: np.ndarray) -> np.ndarray:
        if self.weights.ndim == 2:
            return columns
        return (columns[:, :, None] * columns[:, None, :]).reshape(len(columns), -1)
