"""Drawing all the missing cells at once (Chan, Poon and Zhu 2023).

A direction in which the data may move (see `models/gaps.py`) changes the residuals for a few dates
only. So the amounts of the directions are normal with a banded precision. Cut into runs of dates as
long as that reach, the precision is block tridiagonal, and one pass forward and one back draw them.
Runs with no gap cost nothing.
"""

import itertools
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int

from jsvar._numerics.arrays import AnyArray
from jsvar._runtime import require_memory
from jsvar.kernels import split_coefficients
from jsvar.models.chains import State
from jsvar.models.gaps import Gaps
from jsvar.models.sampler.state import lag_count, orthogonal_residuals, variances, whitener

_CELLS = 3  # that a direction moves: its own, and the pivots of two sums


class Filling(NamedTuple):
    """The block that draws them. Each run has room for the same number of directions."""

    dates: Int[AnyArray, "runs 2*length"]
    """The rows of each run, and of as many after it."""
    cells: Int[AnyArray, "runs room 3"]
    """Those that each direction moves, numbered row by row within `dates`."""
    amounts: Float[AnyArray, "runs room 3"]
    guess: Float[AnyArray, "lags n"]
    deviation: Float[AnyArray, " n"]
    """With `guess`, the prior on the first rows, which have no equation."""

    @classmethod
    def of(cls, gaps: Gaps, lags: int, units: np.ndarray) -> Self:
        n, length = len(units), lags + int(gaps.table("periods").max())
        ordered = sorted(gaps.directions, key=lambda direction: min(direction.rows))
        runs = {
            run: list(directions)
            for run, directions in itertools.groupby(ordered, lambda d: min(d.rows) // length)
        }
        shape = (len(runs), max(map(len, runs.values())), _CELLS)
        floats = 16 * shape[0] * shape[1] * length * n + 16 * (length * n) ** 2
        require_memory(floats, "Drawing these gaps", "Use fewer lags or variables.")
        cells, amounts = np.zeros(shape, int), np.zeros(shape)
        for number, (run, directions) in enumerate(runs.items()):
            for place, (variable, rows, sizes) in enumerate(directions):
                cells[number, place, : len(rows)] = (np.array(rows) - run * length) * n + variable
                amounts[number, place, : len(rows)] = sizes
        dates = length * np.array(list(runs))[:, None] + np.arange(2 * length)
        guess, doubt = gaps.table("guess")[:lags] / units, gaps.table("doubt") / units
        return cls(dates, cells, amounts, guess, doubt)

    def noise(self, random: np.random.Generator, steps: int) -> np.ndarray:
        return random.standard_normal((steps, *self.cells.shape[:2]))

    def __call__(self, normals: Float[Array, "runs room"], state: State) -> State:
        effects, errors = self._effects(state)
        half, room = effects.shape[2] // 2, effects.shape[1]
        spare = (self.amounts == 0).all(axis=2)
        diagonal = effects @ effects.mT + spare[:, None] * jnp.eye(room)[None]
        adjacent = self.dates[1:, 0] == self.dates[:-1, self.dates.shape[1] // 2]
        links = adjacent[:, None, None] * (effects[:-1, :, half:] @ effects[1:, :, :half].mT)
        slopes = -(effects * errors[:, None]).sum(axis=2)
        moves = _banded_draw(diagonal, jnp.pad(links, ((0, 1), (0, 0), (0, 0))), slopes, normals)
        data = state["data"]
        cells = self.cells + data.shape[1] * self.dates[:, :1, None]
        changed = data.ravel().at[cells].add(moves[..., None] * self.amounts)
        return {"data": changed.reshape(data.shape)}

    def _effects(self, state: State) -> tuple[Float[Array, "runs room w"], Float[Array, "runs w"]]:
        """How each direction moves the standardised errors near it, and their present values."""
        lags, (rows, n), width = lag_count(state), state["data"].shape, self.dates.shape[1]
        coefs, _ = split_coefficients(state["coefficients"], lags)
        filters = jnp.concatenate([jnp.eye(n)[None], -coefs, jnp.zeros((1, n, n))])
        later = np.arange(width) - np.arange(width)[:, None]
        by_date = (whitener(state)[None] @ filters)[
            np.where((later >= 0) & (later <= lags), later, -1)
        ]

        def moved(table: Array) -> Array:
            """From the effect of each cell to that of each direction."""
            return (self.amounts[..., None] * table[self.cells]).sum(axis=2)

        def near(first: Array, rest: Array) -> Array:
            both = jnp.vstack([first, jnp.broadcast_to(rest, (rows - lags, n))])
            return jnp.pad(both, ((0, width), (0, 0)))[self.dates].reshape(len(self.dates), -1)

        weights, zeros = lax.rsqrt(variances(state)), jnp.zeros((lags, n))
        effects = moved(by_date.transpose(0, 3, 1, 2).reshape(width * n, -1))
        effects *= near(zeros, weights)[:, None]
        prior = near(zeros + 1 / self.deviation[None], zeros[:1])[0]
        cells = self.cells[0, ..., None] == jnp.arange(width * n)[None, None]
        effects = effects.at[0].add((self.amounts[0, ..., None] * cells).sum(axis=1) * prior[None])
        first = (state["data"][:lags] - self.guess) / self.deviation[None]
        return effects, near(first, weights * orthogonal_residuals(state))


def _banded_draw(diagonal: Array, links: Array, slopes: Array, normals: Array) -> Array:
    """`normal_draw` for a precision with these blocks on its diagonal, and `links` above them."""

    def forward(before: tuple[Array, Array], given: tuple) -> tuple[tuple, tuple]:
        (link, half), (block, onward, slope) = before, given
        lower = jnp.linalg.cholesky(block - link.T @ link)
        both = solve_triangular(lower, jnp.column_stack([onward, slope - half @ link]), lower=True)
        return (both[:, :-1], both[:, -1]), (lower, both[:, :-1], both[:, -1])

    def back(after: Array, given: tuple) -> tuple[Array, Array]:
        lower, link, half = given
        drawn = solve_triangular(lower, half - link @ after, lower=True, trans="T")
        return drawn, drawn

    start = jnp.zeros_like(links[0]), jnp.zeros_like(slopes[0])
    lowers, links, halves = lax.scan(forward, start, (diagonal, links, slopes))[1]
    return lax.scan(back, start[1], (lowers, links, halves + normals), reverse=True)[1]
