"""A second-order expansion of the bounding problem about a batch of rotations.

An orthogonal matrix is moved by turning pairs of its columns through small angles. In those angles
the problem has no orthogonality constraint, and a Newton step needs only the gradient and Hessian
computed here.

Every array here has the batch as its last axis. XLA then fills each vector instruction with
different problems, which is several times faster on matrices this small than `vmap` is.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jsvar._numerics.linalg import LARGEST_UNROLLED
from jsvar._runtime import over_rows
from jsvar.core.posterior import Target
from jsvar.inference.robust.sets import IdentifiedSet, planes


class Expansion:
    """The objective and the constraints at `Q expm(X)`, for a skew X made of small angles.

    The constraints are the zeros, the linear margins and the curved ones, in that order. The
    Lagrangian adds them to the objective, times `multipliers`.

    Attributes:
        value: Of the objective.
        margins: Divided by their `scales`.
        gradient: Of the Lagrangian.
    """

    def __init__(
        self,
        target: Target,
        region: IdentifiedSet,
        scales: Float[Array, " m"],
        rotation: Float[Array, "n n batch"],
        multipliers: Float[Array, "constraints batch"],
        weights: Array,
        shock: Array,
    ) -> None:
        n, linear = target.n, len(region.faces)
        owners = [c.shocks[0] + 1 for c in (*target.zeros, *target.margins) if c.linear]
        k = max([target.named, *owners])  # the columns that a linear term can read
        zeros = region.zeros / jnp.linalg.norm(region.zeros, axis=(1, 2), keepdims=True)
        self._tables = jnp.concatenate([zeros, region.faces / scales[:linear, None, None]])[..., :k]
        self._flat = self._tables.reshape(-1, n * k)
        self._target, self._region, self._rotation = target, region, rotation
        self._generators = _generators(target)

        # A pull is a gradient in the entries of Q.
        chosen = np.arange(k)[:, None] == shock[None]
        column = _product(rotation[:, :k], chosen[:, None])
        quadratic = weights.ndim == 3
        pull = _product(weights, column)[:, 0] if quadratic else weights
        self.value = jnp.sum(pull * column[:, 0], axis=0)
        self._objective_hessian = 2 * weights[:, :, None] * chosen[None, None] if quadratic else 0
        self.margins = self._flat[len(zeros) :] @ rotation[:, :k].reshape(n * k, -1)
        pull = (1 + quadratic) * pull[:, None] * chosen[None] + self._combined(multipliers)
        pull = jnp.pad(pull, ((0, 0), (0, n - k), (0, 0)))

        self._slopes: Any = None  # of the curved margins: (batch, margins, angles)
        if len(scales) > linear:
            rows = jnp.moveaxis(rotation, -1, 0), multipliers[len(self._tables) :].T
            margins, self._slopes, curved_pull, self._curved_hessian = over_rows(
                partial(self._curved, scales[linear:]), rows
            )
            self.margins = jnp.concatenate([self.margins, margins.T])
            pull += jnp.moveaxis(curved_pull, 0, -1)
        self._local_pull = _product(rotation.swapaxes(0, 1), pull)
        self.gradient = self._in_angles(self._local_pull)

    def slope(self, factors: Float[Array, "constraints batch"]) -> Float[Array, "angles batch"]:
        """The gradient of the constraints times `factors`: `J' factors`."""
        slope = self._in_angles(_product(self._rotation.swapaxes(0, 1), self._combined(factors)))
        return slope if self._slopes is None else slope + self.curved_slope(factors)

    def curved_slope(self, factors: Array) -> Float[Array, "angles batch"]:
        """The part of `slope` that the curved margins make. `factors` end with theirs."""
        return jnp.einsum("bma,mb->ab", self._slopes, factors[-self._slopes.shape[1] :])

    def steepness(self, factors: Array) -> Float[Array, " batch"]:
        """How long `curved_slope` would be if none of its terms cancelled."""
        lengths = jnp.sqrt(self._slopes**2 @ jnp.ones(self._slopes.shape[2])).T
        return jnp.sum(factors[-len(lengths) :] * lengths, axis=0)

    def change(self, angles: Float[Array, "angles batch"]) -> Float[Array, "constraints batch"]:
        """How the constraints move, to first order: `J angles`."""
        moved = _product(self._rotation, self._skew(angles)[:, : self._tables.shape[2]])
        change = self._flat @ moved.reshape(self._flat.shape[1], -1)
        if self._slopes is None:
            return change
        return jnp.concatenate([change, jnp.einsum("bma,ab->mb", self._slopes, angles)])

    def curvature(self, factors: Float[Array, "constraints batch"]) -> Array:
        """`J' diag(factors) J`, less the Hessian of the Lagrangian: (angles, angles, batch).

        But for the curved margins, this is a sum of n-by-n quadratic forms, one in each column of
        X. That is far cheaper to build than J is.
        """
        (count, n, k), rotation = self._tables.shape, self._rotation
        tables = jnp.moveaxis(self._tables, 0, -1)
        squares = (tables[:, None] * tables[None]).reshape(n * n * k, count)
        forms = (squares @ factors[:count]).reshape(n, n, k, -1) - self._objective_hessian
        for _ in range(2):  # Q' form Q, a side at a time
            forms = _product(rotation.swapaxes(0, 1), forms.reshape(n, n * k, -1))
            forms = forms.reshape(n, n, k, -1).swapaxes(0, 1)
        bending = (self._local_pull + self._local_pull.swapaxes(0, 1)) / 2
        # One more form serves all the columns after the first k.
        forms = jnp.pad(forms, ((0, 0), (0, 0), (0, 1), (0, 0))) + bending[:, :, None]

        # An angle has an entry in two columns of X, where it meets the other angles of that column.
        total = jnp.zeros(())
        first, second = planes(self._target).T
        for columns, rows, sign in ((first, second, 1), (second, first, -1)):
            met = self._generators[:, columns]
            places = (rows[:, None], np.abs(met).argmax(axis=0), np.minimum(columns, k)[:, None])
            total += sign * met.sum(axis=0)[..., None] * _picked(forms, places)
        if self._slopes is None:
            return total
        weighted = self._slopes * factors[count:].T[..., None]
        return total + jnp.moveaxis(weighted.mT @ self._slopes - self._curved_hessian, 0, -1)

    def turned(self, angles: Float[Array, "angles batch"]) -> Float[Array, "n n batch"]:
        """Rotations that meet the zeros, and agree with the expansion to second order."""
        half, unit = self._skew(angles) / 2, jnp.eye(self._target.n)[..., None]
        # Cayley's transform is orthogonal, and no pivot of `unit - half` is below one.
        rotation = _product(self._rotation, solve_convexified(unit - half, unit + half))
        if not self._target.zeros:
            return rotation
        return jax.vmap(partial(self._region.nearest, self._target), -1, -1)(rotation)

    def _curved(self, scales: Array, row: tuple[Array, Array]) -> tuple[Array, ...]:
        """For one rotation: the curved margins, their slopes, and their part of the Lagrangian."""
        rotation, multipliers = row

        def margins_and_pull(matrix: Array) -> tuple[Array, Array]:
            margins, back = jax.vjp(partial(self._region.curved_margins, self._target), matrix)
            return margins / scales, back(multipliers / scales)[0]

        n, _, size = self._generators.shape
        turns = (rotation @ self._generators.reshape(n, -1)).reshape(n, n, size)
        (margins, pull), derivative = jax.linearize(margins_and_pull, rotation)
        slopes, changes = jax.vmap(derivative, -1, -1)(turns)
        return margins, slopes, pull, turns.reshape(-1, size).T @ changes.reshape(-1, size)

    def _combined(self, factors: Array) -> Float[Array, "n k batch"]:
        return (self._flat.T @ factors[: len(self._flat)]).reshape(*self._tables.shape[1:], -1)

    def _in_angles(self, local: Float[Array, "n k batch"]) -> Float[Array, "angles batch"]:
        """A gradient in the leading columns of X, as one in the angles."""
        (first, second), k = planes(self._target).T, local.shape[1]
        below, above = (
            (column < k)[:, None] * _picked(local, (row, np.minimum(column, k - 1)))
            for row, column in ((second, first), (first, second))
        )
        return below - above

    def _skew(self, angles: Float[Array, "angles batch"]) -> Float[Array, "n n batch"]:
        places = np.abs(self._generators).argmax(axis=2)
        return self._generators.sum(axis=2)[..., None] * _picked(angles, (places,))


def _product(left: Float[Array, "a b batch"], right: Float[Array, "b c batch"]) -> Array:
    if len(right) > LARGEST_UNROLLED:
        return jnp.einsum("ijb,jkb->ikb", left, right)
    terms = [left[:, j, None] * right[None, j] for j in range(len(right))]
    return sum(terms[1:], terms[0])


def solve_convexified(matrix: Float[Array, "a a batch"], right: Float[Array, "a b batch"]) -> Array:
    """Gauss-Jordan elimination, with the diagonal raised where a pivot would not be positive."""
    index = jnp.arange(len(matrix))

    def eliminate(table: Array, j: Array) -> tuple[Array, None]:
        row = table[j] / jnp.maximum(jnp.abs(table[j, j]), 1e-14 * jnp.abs(matrix[j, j]) + 1e-14)
        return jnp.where((index == j)[:, None, None], row, table - table[:, j, None] * row), None

    return lax.scan(eliminate, jnp.concatenate([matrix, right], axis=1), index)[0][:, len(matrix) :]


def _picked(array: Array, places: tuple[np.ndarray, ...]) -> Array:
    """`array[places]`, with the index arithmetic done before compiling."""
    flat = np.ravel_multi_index(places, array.shape[:-1])
    return (
        array.reshape(-1, array.shape[-1])
        .at[flat]
        .get(mode="promise_in_bounds", wrap_negative_indices=False)
    )


def _generators(target: Target) -> np.ndarray:
    """E, with `X = E @ angles`: (n, n, angles)."""
    first, second = planes(target).T
    generators = np.zeros((target.n, target.n, len(first)))
    generators[second, first, np.arange(len(first))] = 1
    return generators - generators.transpose(1, 0, 2)
