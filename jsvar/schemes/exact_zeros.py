"""Zero restrictions that leave one model, as a scheme for the classical verbs.

Every impact matrix is `chol(Sigma) Q` for some orthogonal Q, and a zero on a shock makes its column
of Q orthogonal to a known row. Take the shocks in order of their number of zeros. If the first has
n - 1, its column is fixed up to sign. The second must also be orthogonal to the first, so it needs
n - 2, and so on (Rubio-Ramírez, Waggoner and Zha 2010). Each shock's first sign restriction then
says which way round it is.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jsvar._checks import quoted, warn
from jsvar._numerics.linalg import cholesky
from jsvar._runtime import float64, run_compiled
from jsvar.core.conditions import Condition, linear_condition
from jsvar.core.draw import Draw, Needs
from jsvar.core.model import Model
from jsvar.core.state import State
from jsvar.errors import IdentificationError
from jsvar.kernels.rotations import orthonormalize_off
from jsvar.restrictions.base import Context, Restriction
from jsvar.restrictions.identification import Identification
from jsvar.schemes.estimator import Estimator, Scheme, Solution, Statistics

_ROUNDING = 1e-10  # of the cosine between a restriction's row and a column of the rotation
_FOR_SETS = "use jsvar.sample or jsvar.robust_bounds, or fit under it with jsvar.Constrained([...])"

Conditions = tuple[Condition, ...]


@dataclass(frozen=True, repr=False)
class ExactZeros(Scheme):
    """A user's list of zeros and signs. It is refused unless it identifies every named shock."""

    restrictions: tuple[Restriction, ...]

    def shock_names(self, variables: Sequence[str]) -> tuple[str, ...]:
        named = (restriction.shock_names(variables) for restriction in self.restrictions)
        return tuple(dict.fromkeys(itertools.chain(*named)))

    @float64
    def _estimator(self, context: Context) -> Estimator:
        identified = Identification.of(context.var, self.restrictions)
        order = _solving_order(identified)
        zeros, signs = identified.of_kind("zero"), identified.of_kind("margin")
        coefs, covariance = context.var.coefs.to_numpy(), context.var.covariance.to_numpy()
        root = np.linalg.cholesky(covariance)
        found = run_compiled(_rotation, zeros, coefs, root, static=(order,))
        rotation, forbidden = jax.tree.map(np.asarray, found)
        _require_independent(identified, rotation, forbidden, order)
        signs += _default_signs(identified, root @ rotation / np.sqrt(np.diag(covariance))[:, None])
        long_run = any(condition.needs.long_run for condition in identified.conditions)
        return Estimator(_solve, (zeros, signs), (order,), reads_long_run=long_run)

    def _failure(self, context: Context, solution: Solution) -> str:
        owners = Identification.of(context.var, self.restrictions).owners_of_kind("margin")
        broken = (owner for owner, met in zip(owners, solution.extras, strict=False) if not met)
        return (
            f"The zeros leave one model, and it does not meet {next(broken, self)}. A shock's "
            "first sign sets its direction, and the others must then hold. Drop that sign, or "
            "use jsvar.sample to see how probable it is."
        )

    def __repr__(self) -> str:
        others = len(self.restrictions) - 1
        return f"[{self.restrictions[0]}{f' and {others} more' * (others > 0)}]"


def _solving_order(identified: Identification) -> tuple[int, ...]:
    """All n shocks, those with the most zeros first, once the zeros are seen to be just enough."""
    order, counts = identified.drawing_order(), identified.zero_counts()
    n, shocks = len(order), identified.shocks
    if not any(counts) and n > 1:
        raise IdentificationError(
            f"{identified.restrictions[0]} picks out a set of models, not one. Add zeros, "
            f"{_FOR_SETS}."
        )
    for place, shock in enumerate(order[: len(shocks)]):
        if counts[shock] < n - 1 - place:
            raise IdentificationError(
                f"These zeros pick out a set of models, not one. With {n} variables the most "
                f"restricted shock needs {n - 1}, the next {n - 2}, and so on, but "
                f"{shocks[shock]!r} has {counts[shock]} of its {n - 1 - place}. Add zeros, "
                f"{_FOR_SETS}."
            )
    for condition, owner in zip(identified.conditions, identified.owners, strict=True):
        if condition.linear not in ("responses", "long_run", "equations"):
            raise IdentificationError(
                f"Beside its zeros a point estimate takes only Sign and Reaction, not {owner}. "
                f"Drop it, {_FOR_SETS}."
            )
    return order


def _require_independent(
    identified: Identification,
    rotation: np.ndarray,
    forbidden: list[np.ndarray],
    order: tuple[int, ...],
) -> None:
    """The rank condition: a shock's zeros and the columns before it must be independent."""
    for place, shock in enumerate(order[: len(identified.shocks)]):
        rows = np.vstack([rotation[:, list(order[:place])].T, forbidden[place]])
        if not np.isfinite(rows).all() or np.linalg.svdvals(rows).min(initial=1) < _ROUNDING:
            name = identified.shocks[shock]
            raise IdentificationError(
                f"A zero on {name!r} is already implied by the other zeros, so they pick out a "
                "set of models, not one. Put it on another variable or horizon."
            )


def _default_signs(identified: Identification, standardised: np.ndarray) -> Conditions:
    """For each shock that has no sign, one on the variable that it moves most on impact."""
    signed = {condition.shocks[0] for condition in identified.of_kind("margin")}
    unsigned = [shock for shock in range(len(identified.shocks)) if shock not in signed]
    moved = np.abs(standardised).argmax(axis=0)
    if unsigned:
        warn(
            f"Nothing fixes the sign of {quoted(identified.shocks[s] for s in unsigned)}, so a "
            "positive shock is taken to raise the variable that it moves most on impact: "
            f"{quoted(identified.var.variables[moved[s]] for s in unsigned)}. Add a Sign to choose."
        )
    unit = np.eye(len(standardised))
    return tuple(linear_condition("responses", s, unit[moved[s]][None, None]) for s in unsigned)


def _unit_rows(
    conditions: Conditions, coefs: Float[Array, "lags n n"], root: Float[Array, "n n"]
) -> list[Float[Array, "m n"]]:
    """For each condition, rows of length one that act on its shock's column of the rotation."""
    needs = Needs.union(condition.needs for condition in conditions)
    base = Draw.of(needs, Model(lags=len(coefs)), State(coefs.mT.reshape(-1, len(root)), root))
    tables = [condition.rows(base) for condition in conditions]
    return [rows / jnp.linalg.norm(rows, axis=1, keepdims=True) for rows in tables]


def _rotation(
    zeros: Conditions, coefs: Array, root: Array, order: tuple[int, ...]
) -> tuple[Float[Array, "n n"], list[Array]]:
    """The rotation up to the signs of its columns, and each shock's zero rows, in `order`."""
    n, tables = len(root), list(zip(zeros, _unit_rows(zeros, coefs, root), strict=True))
    forbidden = [
        jnp.vstack([jnp.zeros((0, n)), *(rows for zero, rows in tables if zero.shocks == (shock,))])
        for shock in order
    ]
    # Any vector in general position leads to the one direction left. These also fill in the
    # columns of the unnamed shocks.
    guesses = jnp.asarray(np.random.default_rng(0).standard_normal((n, n)))
    return orthonormalize_off(guesses, forbidden)[np.argsort(order)].T, forbidden


def _solve(
    parameters: tuple[Conditions, Conditions], sample: Statistics, order: tuple[int, ...]
) -> Solution:
    """`extras` says which of the signs hold."""
    (zeros, signs), root = parameters, cholesky(sample.covariance)
    rotation, _ = _rotation(zeros, sample.coefs, root, order)
    directions: dict[int, Array] = {}
    met = []
    for sign, rows in zip(signs, _unit_rows(signs, sample.coefs, root), strict=True):
        margins = rows @ rotation[:, sign.shocks[0]]
        direction = directions.setdefault(sign.shocks[0], jnp.where(margins[0] < 0, -1.0, 1.0))
        met.append(jnp.all(direction * margins > _ROUNDING))
    flips = jnp.array([directions.get(shock, 1.0) for shock in range(len(root))])
    holds = jnp.stack(met)
    return Solution(sample.coefficients, root @ rotation * flips[None, :], holds.all(), holds)
