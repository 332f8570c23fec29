"""Where draws of the reduced form come from.

A source is a smooth map from standard normals to one state, whose impact matrix is some root of
the covariance, not yet rotated. Rejection feeds it fresh normals, and the slice sampler moves them.
A source may wrap another to add latent values of its own.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array, Float

from jsvar._numerics.arrays import Held
from jsvar._numerics.noise import chi_square_table, chi_squares
from jsvar._numerics.wishart import bartlett_dofs, bartlett_factor, covariance_root, matrix_normal
from jsvar.core.charts import Chart, StructuralChart
from jsvar.core.fields import static
from jsvar.core.state import State
from jsvar.core.tickets import ATTEMPT_BITS, Stream, Table
from jsvar.kernels import NormalInverseWishart
from jsvar.kernels.rotations import reflect

Normals = tuple[Array, ...]

_ROWS_AT_ONCE = 100  # of the coefficients, rounded up to whole lags


class Source(ABC):
    """Subclasses are pytrees. Latent values whose names start with "_" stay in the sampler."""

    chart: Chart
    """The parameters in which its prior is stated."""

    @abstractmethod
    def tables(self, ticket: Held, rows: int) -> tuple[Table, ...]:
        """The normals that a draw takes, if only its first `rows` of coefficients are read."""

    @abstractmethod
    def draw(self, normals: Normals) -> State:
        """One reduced form, with at least the rows of coefficients that there are normals for."""

    def for_ticket(self, normals: Normals, ticket: Held) -> Normals:
        """A ticket's normals, for a source that spreads them more evenly than chance would."""
        return normals

    def directed(self) -> "DirectedConjugate | None":
        """The same draws with one shock's direction drawn first, where that can be done."""
        return None

    def log_weight(self, state: State) -> Array:
        """The log of the posterior's density over that of `draw`, up to a constant."""
        return jnp.zeros(())


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Conjugate(Source):
    """Fresh draws from a normal-inverse-Wishart, whose row factor is triangular lag by lag."""

    posterior: NormalInverseWishart
    quantiles: Float[Held, "n pieces terms"]
    """Of the chi-squares on the diagonal of Bartlett's factor."""
    chart: Chart = static(default=StructuralChart())

    @classmethod
    def of(cls, posterior: NormalInverseWishart, chart: Chart) -> Self:
        dofs = cls._dofs(float(posterior.dof), len(posterior.scale_factor))
        return cls(posterior._replace(dof=np.float64(posterior.dof)), chi_square_table(dofs), chart)

    def tables(self, ticket: Held, rows: int) -> tuple[Table, ...]:
        number, n = ticket >> ATTEMPT_BITS, len(self.posterior.scale_factor)
        return Table(number, Stream.COVARIANCE, (n, n)), Table(
            number, Stream.COEFFICIENTS, (n, rows)
        )

    def draw(self, normals: Normals) -> State:
        mean, row_factor, _, _ = self.posterior
        for_covariance, for_coefficients = normals[:2]
        squares = chi_squares(self.quantiles, jnp.diag(for_covariance))
        root = covariance_root(self._scale(normals), bartlett_factor(squares, for_covariance))
        n, rows = for_coefficients.shape
        stride = n * -(-_ROWS_AT_ONCE // n)
        steps = range(stride, rows - stride // 2, stride)
        return State(matrix_normal(mean[:rows], row_factor, root, for_coefficients, steps), root)

    def directed(self) -> "DirectedConjugate":
        return DirectedConjugate.of(self.posterior, self.chart)

    @staticmethod
    def _dofs(dof: float, n: int) -> np.ndarray:
        return bartlett_dofs(dof, n)

    def _scale(self, normals: Normals) -> Float[Array, "n n"]:
        return self.posterior.scale_factor


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DirectedConjugate(Conjugate):
    """The same draws, with a root whose first column is already uniformly rotated.

    With `Sigma ~ IW(C C', dof)` and Q uniform, `inv(C) chol(Sigma) Q` has the same law after any
    rotation from the left. So its first column has a uniform direction v, which can be drawn first:
    that shock's impact then points along `C v`, whatever the rest of the covariance is.
    """

    def tables(self, ticket: Held, rows: int) -> tuple[Table, ...]:
        return *super().tables(ticket, rows), self.direction_table(ticket)

    def direction_table(self, ticket: Held) -> Table:
        return Table(ticket, Stream.DIRECTION, (len(self.posterior.scale_factor), 1))

    @staticmethod
    def _dofs(dof: float, n: int) -> np.ndarray:
        # Given its direction, a rotated column's inverse squared length has the fewest degrees of
        # freedom. What is left is Bartlett's construction in one dimension fewer.
        return np.roll(bartlett_dofs(dof, n), 1)

    def _scale(self, normals: Normals) -> Float[Array, "n n"]:
        return reflect(self.posterior.scale_factor, normals[2][:, 0])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Stored(Source):
    """Draws that a chain has made. One normal score picks one of them."""

    draws: State
    chart: Chart = static(default=StructuralChart())

    def tables(self, ticket: Held, rows: int) -> tuple[Table, ...]:
        return (Table(ticket >> ATTEMPT_BITS, Stream.COVARIANCE, (1, 1)),)

    def draw(self, normals: Normals) -> State:
        count = len(self.draws.impact)
        index = jnp.minimum((ndtr(normals[0][0, 0]) * count).astype(int), count - 1)
        state = self.draws.take(index)
        return state._replace(latent={**state.latent, "_index": 1.0 * index})


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class StoredInTurn(Stored):
    """Every run of `period` tickets steps evenly through the draws, in their order."""

    period: np.uint64 = np.uint64(1)

    def for_ticket(self, normals: Normals, ticket: Held) -> Normals:
        number, count = ticket >> ATTEMPT_BITS, len(self.draws.impact)
        index = (number % self.period * count // self.period + number // self.period) % count
        return (ndtri((index + 0.5) / count).reshape(1, 1),)
