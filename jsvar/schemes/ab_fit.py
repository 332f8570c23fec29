"""Maximum likelihood for `A u = B e`, as traced functions of the free entries.

A and B are right when the shocks that they imply have covariance I. The method of scoring closes
that gap much as Gauss-Newton does, since the Fisher information has a closed form here. A few
Newton steps then add the last digits. With four variables a fit takes a fifth of the time that the
general optimiser in `_numerics/minimize.py` needs, which matters in a bootstrap.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jsvar._numerics.linalg import cholesky, inverse, solve

_MOST_STEPS = 500
_NEAR = 1e-13  # what a scoring step may still gain when Newton's method takes over
_SOLVED = 1e-8  # the largest score, in standard units, at a solution


class Pattern(NamedTuple):
    """A and B, stacked, are `fixed + sum_k entries[k] * basis[k]`."""

    fixed: Float[Array, "2 n n"]
    basis: Float[Array, "free 2 n n"]
    positive_in_a: Float[Array, "n n"]
    """In each row of A that may change sign, a 1 at the entry to keep positive."""
    positive_in_b: Float[Array, "n n"]
    """The same for the columns of B."""

    def matrices(self, entries: Array) -> Float[Array, "2 n n"]:
        return self.fixed + jnp.tensordot(entries, self.basis, 1)


class Fit(NamedTuple):
    entries: Float[Array, " free"]
    impact: Float[Array, "n n"]
    misfit: Float[Array, ""]
    converged: Array
    information: Float[Array, "free free"]
    """The Fisher information in two observations."""


def _shock_covariance(pattern: Pattern, entries: Array, covariance: Array) -> Array:
    a, b = pattern.matrices(entries)
    whiten = solve(b, a)
    return whiten @ covariance @ whiten.T


def _misfit(pattern: Pattern, entries: Array, covariance: Array) -> Array:
    """The likelihood ratio against a free covariance, for one observation."""
    shocks = _shock_covariance(pattern, entries, covariance)
    return jnp.trace(shocks) - len(shocks) - 2 * jnp.log(jnp.diag(cholesky(shocks))).sum()


def sensitivity(pattern: Pattern, entries: Array) -> Float[Array, "free cells"]:
    """How each entry moves the shocks' covariance away from I. Full rank means identified."""
    a, b = pattern.matrices(entries)
    moved = pattern.basis[:, 0] @ solve(a, b)[None] - pattern.basis[:, 1]
    moved = inverse(b)[None] @ moved
    return (moved + moved.mT).reshape(len(entries), -1)


def _score(pattern: Pattern, entries: Array, covariance: Array) -> Array:
    """The gradient of `_misfit`."""
    gap = _shock_covariance(pattern, entries, covariance) - jnp.eye(len(covariance))
    return sensitivity(pattern, entries) @ gap.ravel()


def _solve_scaled(matrix: Array, right: Array) -> Array:
    """`inv(matrix) @ right` for a symmetric matrix whose rows and columns have unlike units."""
    sizes = lax.stop_gradient(jnp.sqrt(jnp.abs(jnp.diag(matrix))))
    return solve(matrix / jnp.outer(sizes, sizes), (right / sizes)[:, None])[:, 0] / sizes


def _descend(pattern: Pattern, start: Array, covariance: Array) -> Array:
    """The method of scoring (Amisano and Giannini 1997), damped until each step gains."""

    def step(state: tuple) -> tuple:
        entries, misfit, damping, _, count = state
        slopes, score = sensitivity(pattern, entries), _score(pattern, entries, covariance)
        information = slopes @ slopes.T
        damped = information + damping * jnp.diag(jnp.diag(information))
        move = _solve_scaled(damped, score)
        trial = _misfit(pattern, entries - move, covariance)
        better = trial < misfit
        return (
            jnp.where(better, entries - move, entries),
            jnp.where(better, trial, misfit),
            jnp.where(better, damping / 5, damping * 4),
            score @ move,
            count + 1,
        )

    def unfinished(state: tuple) -> Array:
        *_, promised, count = state
        return (promised > _NEAR) & (count < _MOST_STEPS)

    first = (start, _misfit(pattern, start, covariance), 0.01, jnp.inf, 0)
    return lax.while_loop(unfinished, step, first)[0]


def _oriented(pattern: Pattern, entries: Array) -> Array:
    """The same model with its signs normalised."""
    a, b = pattern.matrices(entries)
    rows = jnp.where((a * pattern.positive_in_a).sum(axis=1) < 0, -1.0, 1.0)
    a, b = rows[:, None] * a, jnp.outer(rows, rows) * b
    b = b * jnp.where((b * pattern.positive_in_b).sum(axis=0, keepdims=True) < 0, -1.0, 1.0)
    return jnp.tensordot(pattern.basis, jnp.stack([a, b]), 3)


def fit_pattern(pattern: Pattern, start: Array, covariance: Array) -> Fit:
    """The maximum of the likelihood that is reached from `start`."""

    def newton(entries: Array, _: None) -> tuple[Array, None]:
        hessian = jax.jacfwd(_score, 1)(pattern, entries, covariance)
        return entries - _solve_scaled(hessian, _score(pattern, entries, covariance)), None

    # Newton steps add the last digits, and carry the solution's derivative in the covariance.
    near = _descend(*lax.stop_gradient((pattern, start, covariance)))
    entries = _oriented(pattern, lax.scan(newton, near, length=3)[0])
    slopes, n = sensitivity(pattern, entries), len(covariance)
    information, misfit = slopes @ slopes.T, _misfit(pattern, entries, covariance)
    converged = jnp.all(
        jnp.abs(_score(pattern, entries, covariance)) < _SOLVED * jnp.sqrt(jnp.diag(information))
    )
    if len(entries) == n * (n + 1) // 2:  # exactly identified, so nothing less than an exact fit
        converged &= misfit < _SOLVED
    return Fit(entries, solve(*pattern.matrices(entries)), misfit, converged, information)
