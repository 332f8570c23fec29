"""Stochastic volatility: the paths of the log variances h, and the laws that they follow.

Each path is an AR(1) about zero or a random walk, so its prior's precision is tridiagonal. A path
is held at some dates, chosen by chance, and each stretch between two of them is proposed from a
normal approximation at its mode, and accepted on its own (Shephard and Pitt 1997). The acceptance
rate then does not fall as the sample grows. The step is exact, with no mixture and no offset, so
it also holds for residuals as large as those of 2020.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jsvar._numerics.arrays import AnyArray, namespace
from jsvar.models.chains import State
from jsvar.models.sampler.state import orthogonal_residuals, whitener

_STRETCHES = (2, 12, 40, 40)  # the shortest frees a chain that is stuck far from the mode
_NEWTON_STEPS, _LONGEST_NEWTON_STEP = 3, 1.5
_NEIGHBOURS = 4


class Law(NamedTuple):
    """The prior on a path's persistence and on its innovations' variance."""

    persistence: float
    spread: float
    """The standard deviation of the persistence, or 0 for a random walk."""
    scale: float
    shape: float = 3.0
    """With `scale`, of the variance's inverse gamma."""
    first_variance: float = 4.0
    """Of a random walk's first value. An AR(1) starts from its own stationary law."""

    def first_precision(self, persistence: Array, variance: Array) -> Array:
        return jnp.where(self.spread > 0, (1 - persistence**2) / variance, 1 / self.first_variance)

    def whitened(self, paths: Float[Array, "T m"], state: State) -> Float[Array, "T m"]:
        """Standard normal if the paths follow the law, and linear in them."""
        persistence, variance = state["persistence"][None], state["innovation"][None]
        first = paths[:1] * jnp.sqrt(self.first_precision(persistence, variance))
        return jnp.vstack([first, (paths[1:] - persistence * paths[:-1]) / jnp.sqrt(variance)])


def smoothed_logs(squares: Float[AnyArray, "T m"]) -> Float[AnyArray, "T m"]:
    """The log of a moving average, as a first guess at the paths."""
    xp, width = namespace(squares), 2 * _NEIGHBOURS + 1
    padded = xp.pad(squares, ((_NEIGHBOURS, _NEIGHBOURS), (0, 0)), mode="edge")
    return xp.log(1e-12 + sum(padded[lag : lag + len(squares)] for lag in range(width)) / width)


def _squares(state: State) -> tuple[Float[Array, "T m"], int]:
    """The sums of squares that each path scales, and how many terms each has."""
    squares = orthogonal_residuals(state) ** 2 / (state["tails"] * state["outliers"])[:, None]
    nobs, paths = state["log_variances"].shape
    return squares.reshape(nobs, paths, -1).sum(axis=2), squares.shape[1] // paths


def _log_likelihood(paths: Array, squares: Array, terms: int) -> Array:
    return -(terms * paths + squares * jnp.exp(-paths)) / 2


class Paths(NamedTuple):
    """The block that draws the paths."""

    law: Law
    blank: Float[AnyArray, "T m"]

    def noise(self, random: np.random.Generator, steps: int) -> tuple[np.ndarray, ...]:
        (nobs, paths), lengths = self.blank.shape, random.choice(_STRETCHES, (steps, 1))
        places = np.arange(nobs) + random.integers(lengths)
        normals = random.standard_normal((steps, 2, nobs, paths))
        allowances = random.standard_exponential((steps, nobs // min(_STRETCHES) + 1, paths))
        return places % lengths == 0, places // lengths, normals, allowances

    def __call__(self, noise: tuple[Array, ...], state: State) -> State:
        (squares, terms), now = _squares(state), state["log_variances"]
        held, stretch, normals, allowances = noise[0][:, None], *noise[1:]
        whiten = jax.linear_transpose(lambda paths: self.law.whitened(paths, state), now)
        kept = jnp.where(held, now, 0)
        pull = -whiten(self.law.whitened(kept, state))[0]
        persistence, variance = state["persistence"][None], state["innovation"][None]
        first = self.law.first_precision(persistence, variance)
        own = jnp.vstack([first, jnp.broadcast_to(1 / variance, now[1:].shape)])
        diagonal = own.at[:-1].add(persistence**2 / variance)
        links = jnp.where(held[1:] | held[:-1], 0, -persistence / variance)
        below, above = (jnp.pad(links, (ends, (0, 0))).T.ravel() for ends in [(1, 0), (0, 1)])

        def approximation(centre: Array, jitter: Array | float = 0.0) -> tuple[Array, Array, Array]:
            """The mode of the normal approximation about `centre`, and its slope and curvature."""
            curvature = squares * jnp.exp(-centre) / 2
            slope = curvature - terms / 2
            right = jnp.where(held, now, pull + slope + curvature * centre + jitter).T.reshape(
                -1, 1
            )
            middle = jnp.where(held, 1, diagonal + curvature).T.ravel()
            mode = lax.linalg.tridiagonal_solve(below, middle, above, right)
            return mode.reshape(now.T.shape).T, slope, curvature

        def newton(_: Array, centre: Array) -> Array:
            step = approximation(centre)[0] - centre
            return centre + jnp.clip(step, -_LONGEST_NEWTON_STEP, _LONGEST_NEWTON_STEP)

        # The centre must not depend on the stretches that are being replaced.
        centre = lax.fori_loop(0, _NEWTON_STEPS, newton, smoothed_logs(squares / terms))
        # Noise whose covariance is the precision turns the mode into a draw.
        jitter = whiten(normals[0])[0] + normals[1] * jnp.sqrt(squares * jnp.exp(-centre) / 2)
        proposed, slope, curvature = approximation(centre, jitter)

        def error(paths: Array) -> Array:
            gap = paths - centre
            return _log_likelihood(paths, squares, terms) - gap * (slope - curvature * gap / 2)

        gains = jnp.where(held, 0, error(proposed) - error(now))
        accepted = jax.ops.segment_sum(gains, stretch, len(allowances)) > -allowances
        return {"log_variances": jnp.where(accepted[stretch] & ~held, proposed, now)}


class Dynamics(NamedTuple):
    """The block that draws each path's persistence and its innovations' variance.

    Given a path that variance can hardly move. So it then moves once more, and takes the path
    along (Kastner and Frühwirth-Schnatter 2014).
    """

    law: Law
    blank: Float[AnyArray, "T m"]

    def noise(self, random: np.random.Generator, steps: int) -> tuple[np.ndarray, ...]:
        (nobs, paths), law = self.blank.shape, self.law
        gammas = random.gamma(law.shape + (nobs - (law.spread == 0)) / 2, size=(steps, paths))
        shape = (steps, 2, paths)
        return gammas, random.standard_normal(shape), random.exponential(size=shape)

    def __call__(self, noise: tuple[Array, ...], state: State) -> State:
        (gammas, normals, allowances), law, paths = noise, self.law, state["log_variances"]
        is_walk, variance = law.spread == 0, state["innovation"]

        def log_first(persistence: Array) -> Array:
            precision = law.first_precision(persistence, variance)
            return (jnp.log(precision) - precision * paths[0] ** 2) / 2  # NaN if it is explosive

        shrink = 1 + law.spread**2 * (paths[:-1] ** 2).sum(axis=0) / variance
        mean = law.persistence + law.spread**2 * (paths[:-1] * paths[1:]).sum(axis=0) / variance
        proposed = mean / shrink + law.spread * normals[0] / jnp.sqrt(shrink)
        accepted = log_first(proposed) - log_first(state["persistence"]) > -allowances[0]
        persistence = jnp.where(accepted, proposed, state["persistence"])

        surprises = ((paths[1:] - persistence[None] * paths[:-1]) ** 2).sum(axis=0)
        variance = (law.scale + (surprises + (1 - persistence**2) * paths[0] ** 2) / 2) / gammas

        (squares, terms), origin = _squares(state), jnp.where(is_walk, paths[:1], 0)

        def log_density(paths: Array, variance: Array) -> Array:
            fit = _log_likelihood(paths, squares, terms).sum(axis=0)
            return fit - law.shape * jnp.log(variance) - law.scale / variance

        growth = jnp.exp(2 * normals[1] / (terms * len(paths)) ** 0.5)
        moved = origin + growth[None] * (paths - origin), variance * growth**2
        accepted = log_density(*moved) - log_density(paths, variance) > -allowances[1]
        return {
            "persistence": persistence,
            "innovation": jnp.where(accepted, moved[1], variance),
            "log_variances": jnp.where(accepted[None], moved[0], paths),
        }


class Level(NamedTuple):
    """The block that raises a whole path, and shrinks its columns of the root to match.

    The likelihood cannot tell, so no other block can go far that way.
    """

    law: Law
    powers: Float[AnyArray, " m"]
    """The root's prior, with the move's Jacobian, grows as `exp(power * rise)`."""
    prior_rows: Float[AnyArray, "any K+n"] | None
    """Those whose residuals have the covariance. None means a standard normal B0 about I."""

    def noise(self, random: np.random.Generator, steps: int) -> tuple[np.ndarray, np.ndarray]:
        shape = (steps, len(self.powers))
        return random.standard_normal(shape), random.exponential(size=shape)

    def __call__(self, noise: tuple[Array, Array], state: State) -> State:
        paths, undo = state["log_variances"], whitener(state)
        white, ones = (self.law.whitened(x, state) for x in (paths, jnp.ones_like(paths)))
        rise = 2 * noise[0] / jnp.sqrt(self.powers + (ones**2).sum(axis=0))
        gain = self.powers * rise - ((white + rise[None] * ones) ** 2 - white**2).sum(axis=0) / 2
        if self.prior_rows is None:
            gain += jnp.diag(undo) * jnp.expm1(rise / 2) - (undo**2).sum(1) * jnp.expm1(rise) / 2
        else:
            regressors, targets = jnp.split(self.prior_rows, [len(state["coefficients"])], axis=1)
            misses = (targets - regressors @ state["coefficients"]) @ undo.T
            gain -= (misses**2).sum() * jnp.expm1(rise) / 2
        rise = jnp.where(gain > -noise[1], rise, 0)[None]
        return {"log_variances": paths + rise, "root": state["root"] * jnp.exp(-rise / 2)}
