"""Elliptical slice chains that never leave the admissible set.

After Arias, Rubio-Ramírez and Shin (arXiv 2505.23542). A candidate is a function of standard normal
noise, so the posterior is a normal cut down to a set, which is what elliptical slice sampling
(Murray, Adams and MacKay 2010) explores with nothing to tune. Importance weights are applied to the
chains' draws afterwards, by the same path as for rejection.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jsvar._checks import warn
from jsvar._runtime import Devices, batch_size, compile_ahead, map_rows, require_memory
from jsvar.core.posterior import EVERYTHING, Target, build
from jsvar.core.tickets import Candidate, Noise, tickets_for
from jsvar.inference.posterior.ascent import BATCH, ascend, margin_scales, start_noise
from jsvar.inference.posterior.rejection import Request, TooTight, warn_capped
from jsvar.inference.posterior.resampling import SMALLEST_ESS, WeightedPool, resampled_ess
from jsvar.inference.posterior.slice_moves import Address, Effort, iterate
from jsvar.inference.posterior.weights import collapse_hint, weigh
from jsvar.models.draws import convergence
from jsvar.results.diagnostics import Entry

_MOST_THINNING = 512
_ITERATIONS_PER_CALL = 8  # so that Ctrl-C is never far away
_SHORTEST_CHAIN = 64
_MOST_WATCHED = 64
_ACCEPTABLE_RHAT = 1.05
_ITERATION_BITS = 20


def sample_by_slice(target: Target, request: Request) -> tuple[Candidate, dict[str, Entry]]:
    """Run longer and longer rounds, each the warm-up of the next, until one has mixed."""
    goal = max(request.draws, SMALLEST_ESS)
    chains = _Chains(target, BATCH * int(np.clip(goal // 2000, 2, 32)), request)
    length, thinning = max(math.ceil(2 * goal / chains.count), _SHORTEST_CHAIN), 1
    longest, previous_rhat = 32 * length, math.inf
    chains.advance(_SHORTEST_CHAIN)
    while True:
        candidates, watched = chains.record(length, thinning)
        weights = weigh(target, candidates, parallel=True, devices=request.driver.devices)
        pool = WeightedPool(request.draws, request.seed)
        pool.add(np.arange(len(weights.log)), weights.log)
        rhat, chain_ess = convergence(watched)
        share = pool.ess / pool.count
        mixed = rhat < _ACCEPTABLE_RHAT
        stuck = thinning >= 32 and rhat > 1.2 and rhat - 1 > 0.9 * (previous_rhat - 1)
        if (mixed and chain_ess * share >= goal) or stuck:
            break
        if mixed and chain_ess > pool.count / 2:  # the weights are what is short, not the mixing
            if length == longest:
                break
            length = min(math.ceil(1.2 * length * goal / max(chain_ess * share, 1)), longest)
            continue
        if thinning == _MOST_THINNING:
            break
        lacking = max(
            min(goal / share, pool.count / 2) / chain_ess, (rhat - 1) / (_ACCEPTABLE_RHAT - 1)
        )
        thinning = min(math.ceil(thinning * np.clip(1.3 * lacking, 1.5, 8)), _MOST_THINNING)
        previous_rhat = rhat
    chosen, worth = pool.resample(shuffle=False), chain_ess * share
    report = {
        "ess": resampled_ess(chosen, worth, dependence=max(1 / worth - 1 / pool.ess, 0)),
        **pool.report(collapse_hint(target)),
        "weights_ess": worth,
        "rhat": rhat,
        "chains": chains.count,
    }
    warn_capped(int(weights.capped.sum()))
    if not mixed or worth < goal:
        _warn_short(rhat, worth, goal, uneven=mixed and share < 0.5)
    return jax.tree.map(lambda field: field[chosen], candidates), {**report, **chains.report()}


def _warn_short(rhat: float, ess: float, goal: int, *, uneven: bool) -> None:
    cause = (
        "The chains mixed, but their importance weights are too uneven. Ask for more draws, "
        "or use another method."
        if uneven
        else "The admissible set may be in pieces that the chains cannot cross, which would "
        "then get the wrong shares. Add a restriction that picks one piece, or loosen some."
    )
    warn(
        f"The slice chains stopped with R-hat {rhat:.2f} (it should be under "
        f"{_ACCEPTABLE_RHAT}) and an effective sample of {ess:,.0f} (of {goal:,}). "
        f"{cause}"
    )


class _Chains:
    """The current state of every chain."""

    def __init__(self, target: Target, count: int, request: Request) -> None:
        self.target, self.count, self.driver = target, count, request.driver
        self.iterations = self.moves = self.tried = self.recorded = 0
        _compile_ahead(target, self.driver.devices)
        scales, starts = margin_scales(target), 4 * count
        ends, inside = ascend(
            target, tickets_for(0, starts), scales, np.ones(len(scales), bool), self.driver.devices
        )
        if not inside.any():
            raise TooTight(0, 0)
        chosen = np.resize(np.flatnonzero(inside), count)
        self.distinct_starts = len(set(chosen))
        self.state = jax.tree.map(lambda field: field[chosen], ends)

    def advance(self, iterations: int) -> np.ndarray:
        """Move every chain, and return the quantities whose mixing is watched."""
        for done in range(0, iterations, _ITERATIONS_PER_CALL):
            now = min(_ITERATIONS_PER_CALL, iterations - done)
            self.state, effort, watched = map_rows(
                _iterations,
                (self.target, np.uint64(self.iterations), np.uint64(self.iterations + now)),
                (np.arange(self.count, dtype=np.uint64), self.state),
                size=BATCH,
                devices=self.driver.devices,
                resumable=True,
            )
            self.iterations += now
            self.moves += int(effort.moves.sum())
            self.tried += int(effort.tried.sum())
        return watched

    def record(self, length: int, thinning: int) -> tuple[Candidate, np.ndarray]:
        """`length` states of each chain, chain after chain."""
        floats = sum(field.size for field in jax.tree.leaves(self.state))
        require_memory(2 * length * floats, "Keeping the slice chains", "Use fewer draws.")
        states, watched = [], []
        with self.driver.bar(length * thinning, "Slice chains", " iterations") as bar:
            for _ in range(length):
                watched.append(self.advance(thinning))
                states.append(self.state)
                bar.update(thinning)
        moved = jax.tree.map(lambda *fields: np.concatenate(np.stack(fields, axis=1)), *states)
        # New tickets supply the noise that no margin reads, fresh for each state.
        first = 4 * self.count + self.recorded
        self.recorded += length * self.count
        tickets = tickets_for(first, first + length * self.count)
        return Candidate(tickets, moved), np.stack(watched, axis=1)

    def report(self) -> dict[str, Entry]:
        return {
            "candidates": self.tried,
            "acceptance_rate": self.moves / self.tried,
            "sweeps": self.iterations,
            "distinct_starts": self.distinct_starts,
        }


def _compile_ahead(target: Target, devices: Devices) -> None:
    """The ascent takes seconds to compile, on one core. The others can prepare what follows."""
    ticket, zero = tickets_for(0, 1), np.uint64(0)
    shapes = jax.eval_shape(start_noise, target, zero)
    blank = jax.tree.map(lambda field: np.zeros((1, *field.shape)), shapes)
    compile_ahead(_iterations, (target, zero, zero), (ticket, blank), size=BATCH, devices=devices)
    size = batch_size(target.floats(EVERYTHING))
    compile_ahead(build, target, Candidate(ticket, blank), size=size, devices=devices)


def _iterations(
    shared: tuple[Target, Array, Array], chain: tuple[Array, Noise]
) -> tuple[Noise, Effort, Array]:
    (target, first, last), (number, noise) = shared, chain

    def advance(index: Array, state: tuple[Noise, Effort]) -> tuple[Noise, Effort]:
        noise, effort = iterate(
            target, state[0], Address(target.key, (index << _ITERATION_BITS) | number)
        )
        return noise, jax.tree.map(jnp.add, state[1], effort)

    noise, effort = lax.fori_loop(first, last, advance, (noise, Effort(jnp.int64(0), jnp.int64(0))))
    return noise, effort, _watched(target, noise)


def _watched(target: Target, noise: Noise) -> Array:
    """The quantities whose mixing is judged: impacts, residual variances and some margins."""
    base = target.base(noise, target.needs(target.margins))
    draw = target.rotated(base, noise.rotation, len(noise.rotation))
    spread = jnp.linalg.norm(base.impact, axis=1, keepdims=True)
    impact = target.orient(draw, range(target.named)).impact[:, : target.named] / spread
    margins = target.values(draw, target.margins)
    every = max(1, math.ceil(len(margins) / _MOST_WATCHED))
    # Rounding keeps a zero's rounding error from being judged as if it were a draw.
    return jnp.concatenate([jnp.ravel(impact).round(9), spread[:, 0], margins[::every]])
