"""The optimisation behind `Constrained`, for one sample.

Coefficients are whitened about least squares, `B = B_ols + sqrt(T - K) L W C'`, where
`L L' = inv(X'X)` and `C C'` is the least-squares covariance. The covariance of the refitted VAR
is then `C (I + W'W) C'`: the data drop out, and the objective is nearly spherical in W.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Bool, Float, Int

from jsvar._numerics.arrays import AnyArray, Scalar
from jsvar._numerics.linalg import cholesky, inverse
from jsvar._numerics.minimize import Setup, minimize
from jsvar.core.conditions import Condition
from jsvar.core.draw import Draw, Needs, regressors_needed
from jsvar.core.fields import static
from jsvar.core.model import Model
from jsvar.core.state import State
from jsvar.kernels import givens
from jsvar.kernels.rotations import orthonormalize
from jsvar.schemes.estimator import Solution, Statistics
from jsvar.schemes.recursive import ordered_cholesky

_RESTARTS = 8
_COSTLY = 1.0  # the price of turning by a radian: below it, the nearest solution is taken as best


class Outcome(NamedTuple):
    """What a constrained fit reports beside its parameters. m counts the restricted values."""

    angles: Float[Array, " planes"]
    """In radians, as `kernels.givens` takes them."""
    objective: Float[Array, ""]
    """The penalised objective, less its value at least squares."""
    loss_of_fit: Float[Array, " n"]
    """The rise in each equation's sum of squared residuals, in percent."""
    margins: Float[Array, " m"]
    multipliers: Float[Array, " m"]
    met: Bool[Array, " m"]
    iterations: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Program:
    """The arguments of `Constrained`, bound to a VAR."""

    conditions: tuple[Condition, ...]
    model: Model
    order: Int[AnyArray, " n"]
    rotate: Scalar
    penalty: Scalar
    objective: str = static()
    norm: str = static()

    @property
    def needs(self) -> Needs:
        return Needs.union(condition.needs for condition in self.conditions)

    @property
    def planes(self) -> int:
        return len(self.order) * (len(self.order) - 1) // 2

    @cached_property
    def sizes(self) -> list[int]:
        """How many values each condition restricts."""
        width, n = self.model.regressors.shape[1], len(self.order)
        return list(map(len, jax.eval_shape(Program.values, self, np.zeros((width, n)), np.eye(n))))

    @property
    def equality(self) -> np.ndarray:
        return self.by_value(lambda condition: condition.kind == "zero")

    @property
    def on_impact(self) -> np.ndarray:
        """The values that read no coefficient."""
        return self.by_value(lambda condition: not regressors_needed(self.model, condition.needs))

    def by_value(self, test: Callable[[Condition], bool]) -> np.ndarray:
        return np.repeat([test(condition) for condition in self.conditions], self.sizes)

    def values(self, coefficients: Array, impact: Array) -> list[Array]:
        draw = Draw.of(self.needs, self.model, State(coefficients, impact))
        return [condition(draw) for condition in self.conditions]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Whitened:
    """A program on one sample. Its point x holds W, then the angles, then their stretches.

    The l1 and l2 norms have a kink at zero, which is where most solutions lie. Writing an angle
    as u v removes it exactly, because `|a|` is the least `(u^2 + |v|^2) / 2` with `u v = a`.
    """

    program: Program
    coefficients: Float[Array, "K n"]
    to_coefficients: Float[Array, "K rows"]
    root: Float[Array, "n n"]
    nobs: int = static()

    @classmethod
    def of(cls, program: Program, sample: Statistics) -> "_Whitened":
        # Only the directions that move a coefficient some restriction reads.
        read = sample.row_factor[: regressors_needed(program.model, program.needs)]
        to_coefficients = (
            sample.row_factor @ orthonormalize(read).T * (sample.nobs - read.shape[1]) ** 0.5
        )
        root = ordered_cholesky(sample.covariance, jnp.asarray(program.order))
        return cls(program, sample.coefficients, to_coefficients, root, sample.nobs)

    @property
    def curvature(self) -> Float[Array, "n n"]:
        """The Hessian of the objective in each row of W, at least squares."""
        if self.program.objective == "likelihood":
            return self.nobs * jnp.eye(len(self.root))
        return 2 * (1 - len(self.coefficients) / self.nobs) * self.root.T @ self.root

    @property
    def unit(self) -> Array:
        """A size for the objective, which frees the solver's tolerances of the data's units."""
        size = jnp.diag(self.curvature).max() + self.program.rotate * self.program.penalty
        return jax.lax.stop_gradient(size)

    def split(self, x: Array) -> tuple[Array, Array, Array]:
        """W, the angles, and a smooth stand-in for their norm."""
        shape = (self.to_coefficients.shape[1], len(self.root))
        moves, turns, stretches = jnp.split(x, np.cumsum([np.prod(shape), self.program.planes]))
        if self.program.norm == "squared":
            return moves.reshape(shape), turns, turns @ turns
        return moves.reshape(shape), stretches * turns, (turns @ turns + stretches @ stretches) / 2

    def model(self, x: Array, rows: int | None = None) -> tuple[Array, Array, Array]:
        """The leading rows of the coefficients, the impact matrix, and the objective."""
        moves, angles, size = self.split(x)
        spread = moves.T @ moves
        widening = cholesky(jnp.eye(len(spread)) + spread)
        if self.program.objective == "likelihood":
            loss = self.nobs * jnp.log(jnp.diag(widening)).sum()
        else:
            loss = jnp.sum(self.curvature * spread) / 2
        return (
            self.coefficients[:rows] + self.to_coefficients[:rows] @ (moves @ self.root.T),
            self.root @ widening @ givens(angles),
            loss + self.program.rotate * self.program.penalty * size,
        )

    def setup(self) -> Setup:
        program, rows = self.program, self.to_coefficients.shape[1]
        stretches = {"squared": 0, "l2": 1, "l1": program.planes}[program.norm]
        # A full Newton step would take a stretch straight to zero, where its angle is stuck.
        ease = np.repeat([1.0 if stretches else 0.5, 0.25], [program.planes, stretches])
        inverse_hessian = block_diag(
            jnp.kron(jnp.eye(rows), inverse(self.curvature)),
            jnp.diag(program.rotate * ease / program.penalty),
        )
        # A shock can turn either way round, so a costly solution may have a cheaper rival.
        turns = np.random.default_rng(0).uniform(-2, 2, (_RESTARTS // 2, program.planes))
        turns = np.vstack([0 * turns[:1], turns, -turns])
        starts = np.pad(turns, ((0, 0), (rows * len(self.root), 0)))
        starts = np.pad(starts, ((0, 0), (0, stretches)), constant_values=0.5)
        costly = jnp.where(program.rotate, _COSTLY * program.penalty / self.unit, jnp.inf)
        floors = jnp.where(np.arange(len(starts)) == 0, -jnp.inf, costly)
        floors = jnp.where(jnp.isfinite(self.root).all(), floors, jnp.inf)  # no sample, no start
        # A ratio's margin is also zero where its denominator is, which must not count as met.
        strict = program.by_value(lambda c: c.kind == "margin" and not c.linear)
        arrays = (starts, floors, self.unit * inverse_hessian, program.equality, strict)
        return Setup(*map(jnp.asarray, arrays))


def _evaluate(problem: _Whitened, x: Array) -> tuple[Array, Array]:
    coefficients, impact, objective = problem.model(x, problem.to_coefficients.shape[1])
    return objective / problem.unit, jnp.concatenate(problem.program.values(coefficients, impact))


def fit_constrained(program: Program, sample: Statistics) -> Solution:
    """The VAR nearest to least squares that meets the conditions. `extras` is an `Outcome`."""
    problem = _Whitened.of(program, sample)
    found = minimize(_evaluate, problem, problem.setup())
    coefficients, impact, objective = problem.model(found.point)
    moves, angles, _ = problem.split(found.point)
    outcome = Outcome(
        angles=angles,
        objective=objective,
        loss_of_fit=100 * jnp.sum((moves @ problem.root.T) ** 2, 0) / jnp.diag(sample.covariance),
        margins=jnp.concatenate(program.values(coefficients, impact)),
        multipliers=found.multipliers * problem.unit,
        met=found.met,
        iterations=found.iterations,
    )
    return Solution(coefficients, impact, found.converged, outcome)
