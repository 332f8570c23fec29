"""Elliptical slice chains that never leave the admissible set.

After Arias, Rubio-Ramírez and Shin (arXiv 2505.23542). A candidate is a function of standard normal
noise, so the posterior is a normal cut down to a set, which is what elliptical slice sampling
(Murray, Adams and MacKay 2010) explores with nothing to tune. Importance weights are applied to the
chains' draws afterwards, by the same path as for rejection.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from jsvar._checks import warn
from jsvar._runtime import map_rows, require_memory
from jsvar.inference.ascent import BATCH, ascend, margin_scales, margins_at
from jsvar.inference.rejection import Request, TooTight, warn_capped
from jsvar.inference.resampling import SMALLEST_ESS, WeightedPool
from jsvar.inference.target import Noise, Seed, Stream, Target, tickets_for
from jsvar.inference.weights import weigh
from jsvar.kernels.noise import normal_table, uniform_pair

# The rotation is what mixes slowly, and its steps reuse the reduced form's responses.
_ROTATION_STEPS = 16
_MOST_SHRINKS = 64  # by then the bracket is the current point, to rounding
_MOST_THINNING = 512
_SWEEPS_PER_CALL = 8  # so that Ctrl-C is never far away
_SHORTEST_CHAIN = 64
_MOST_WATCHED = 64
_ACCEPTABLE_RHAT = 1.05
_SWEEP_BITS = 20


def sample_by_slice(target: Target, request: Request) -> tuple[Seed, dict[str, Any]]:
    """Run longer and longer rounds, each the warm-up of the next, until one has mixed."""
    goal = max(request.draws, SMALLEST_ESS)
    chains = _Chains(target, BATCH * int(np.clip(goal // 2000, 2, 32)), request)
    length, thinning = max(math.ceil(2 * goal / chains.count), _SHORTEST_CHAIN), 1
    longest, previous_rhat = 32 * length, math.inf
    chains.advance(_SHORTEST_CHAIN)
    while True:
        seeds, watched = chains.record(length, thinning)
        weights = weigh(target, seeds, parallel=True, devices=request.driver.devices)
        pool = WeightedPool(request.draws, request.seed)
        pool.add(np.arange(len(weights.log)), weights.log)
        rhat, chain_ess = _convergence(watched)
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
    chosen = pool.resample(shuffle=False)
    report = {
        **pool.report(target.hint),
        "ess": chain_ess * share,
        "rhat": rhat,
        "chains": chains.count,
    }
    warn_capped(int(weights.capped.sum()))
    if not mixed or report["ess"] < goal:
        warn(
            f"The slice chains stopped with R-hat {rhat:.2f} (it should be under "
            f"{_ACCEPTABLE_RHAT}) and an effective sample of {report['ess']:,.0f} (of {goal:,}). "
            "The admissible set may be in pieces that the chains cannot cross, which would then "
            "get the wrong shares. Add a restriction that picks one piece, or loosen some."
        )
    return jax.tree.map(lambda field: field[chosen], seeds), {**report, **chains.report()}


class _Chains:
    """The current state of every chain."""

    def __init__(self, target: Target, count: int, request: Request) -> None:
        self.target, self.count, self.driver = target, count, request.driver
        self.sweeps = self.evaluations = self.recorded = 0
        scales, starts = margin_scales(target), 4 * count
        ends, inside = ascend(
            target, tickets_for(0, starts), scales, np.ones(len(scales), bool), self.driver.devices
        )
        if not inside.any():
            raise TooTight(0, 0)
        chosen = np.resize(np.flatnonzero(inside), count)
        self.distinct_starts = len(set(chosen))
        self.state = jax.tree.map(lambda field: field[chosen], ends)

    def advance(self, sweeps: int) -> np.ndarray:
        """Move every chain, and return the quantities whose mixing is watched."""
        for done in range(0, sweeps, _SWEEPS_PER_CALL):
            now = min(_SWEEPS_PER_CALL, sweeps - done)
            self.state, evaluations, watched = map_rows(
                _sweeps,
                (self.target, np.uint64(self.sweeps), np.uint64(self.sweeps + now)),
                (np.arange(self.count, dtype=np.uint64), self.state),
                size=BATCH,
                devices=self.driver.devices,
            )
            self.sweeps += now
            self.evaluations += int(evaluations.sum())
        return watched

    def record(self, length: int, thinning: int) -> tuple[Seed, np.ndarray]:
        """`length` states of each chain, chain after chain."""
        floats = sum(field.size for field in jax.tree.leaves(self.state))
        require_memory(2 * length * floats, "Keeping the slice chains", "Use fewer draws.")
        states, watched = [], []
        with self.driver.bar(length * thinning, "Slice chains", " sweeps") as bar:
            for _ in range(length):
                watched.append(self.advance(thinning))
                states.append(self.state)
                bar.update(thinning)
        moved = jax.tree.map(lambda *fields: np.concatenate(np.stack(fields, axis=1)), *states)
        # New tickets supply the noise that no margin reads, fresh for each state.
        first = 4 * self.count + self.recorded
        self.recorded += length * self.count
        return Seed(tickets_for(first, first + length * self.count), moved), np.stack(
            watched, axis=1
        )

    def report(self) -> dict[str, Any]:
        steps = self.count * self.sweeps * (1 + _ROTATION_STEPS)
        return {
            "candidates": self.evaluations,
            "acceptance_rate": steps / self.evaluations,
            "sweeps": self.sweeps,
            "distinct_starts": self.distinct_starts,
        }


def _convergence(watched: np.ndarray) -> tuple[float, float]:
    """The worst split R-hat and effective sample size over (chain, draw, quantity), on ranks."""
    from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
    from scipy.special import ndtri
    from scipy.stats import rankdata

    flat = watched.reshape(-1, watched.shape[-1])
    # Zeros vary by rounding error alone.
    flat = flat[:, np.ptp(flat, axis=0) > 1e-12]
    scores = ndtri((rankdata(flat, axis=0) - 0.5) / len(flat)).reshape(*watched.shape[:2], -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat, ess = split_gelman_rubin(scores).max(), effective_sample_size(scores).min()
    return float(np.nan_to_num(rhat, nan=np.inf)), float(np.clip(np.nan_to_num(ess), 1, len(flat)))


def _sweeps(
    shared: tuple[Target, Array, Array], chain: tuple[Array, Noise]
) -> tuple[Noise, Array, Array]:
    (target, first, last), (number, noise) = shared, chain
    needs = target.needs(target.margins)

    def rotated(base: Any, normals: Array) -> Any:
        return base.rotate(target.rotation(base, normals, target.columns(needs)))

    def admissible(noise: Noise) -> Array:
        inside = jnp.all(margins_at(target, noise) > 0)
        return inside & target.is_stable(noise) if target.stable else inside

    def sweep(index: Array, state: tuple[Noise, Array, Any]) -> tuple[Noise, Array, Any]:
        noise, evaluations, _ = state
        address = (target.key, (index << _SWEEP_BITS) | number)
        reduced_form, some = _slice_steps(
            lambda part: admissible(part._replace(rotation=noise.rotation)),
            noise._replace(rotation=None),
            1,
            *address,
            Stream.ELLIPSE,
        )
        base = target.base(reduced_form, needs)
        rotation, more = _slice_steps(
            lambda normals: target.meets(rotated(base, normals), target.margins),
            noise.rotation,
            _ROTATION_STEPS,
            *address,
            Stream.ELLIPSE + 2,
        )
        moved = reduced_form._replace(rotation=rotation)
        return moved, evaluations + some + more, watch(base, rotation)

    def watch(base: Any, rotation: Array) -> Array:
        draw = target.orient(rotated(base, rotation), range(target.named))
        impact = draw.impact[:, : target.named]
        spread = jnp.linalg.norm(base.impact, axis=1, keepdims=True)
        margins = target.values(draw, target.margins)
        every = max(1, math.ceil(len(margins) / _MOST_WATCHED))
        return jnp.concatenate([jnp.ravel(impact / spread), jnp.log(margins[::every])])

    blank = jax.eval_shape(lambda: watch(target.base(noise, needs), noise.rotation))
    return lax.fori_loop(first, last, sweep, (noise, jnp.int64(0), jnp.zeros(blank.shape)))


def _slice_steps(
    admissible: Callable[[Any], Array],
    start: Any,
    steps: int,
    key: Array,
    number: Array,
    stream: int,
) -> tuple[Any, Array]:
    """Take `steps` elliptical slice steps from `start`. Returns the end, and the points tried.

    One loop serves all the steps, so that under `vmap` a chain that finishes a step goes on to its
    next while others are still shrinking their brackets.
    """
    flat, unflatten = ravel_pytree(start)
    axes = normal_table(key, number, stream, (steps, flat.size))

    def attempt(state: tuple) -> tuple:
        step, tried, shrinks, point, low, high = state
        uniform, _ = uniform_pair(key, number, stream + 1, tried)
        angle = jnp.where(shrinks == 0, 2 * math.pi * uniform, low + (high - low) * uniform)
        low = jnp.where(shrinks == 0, angle - 2 * math.pi, jnp.where(angle < 0, angle, low))
        high = jnp.where(angle < 0, high, angle)
        proposal = point * jnp.cos(angle) + axes[step] * jnp.sin(angle)
        inside = admissible(unflatten(proposal))
        finished = inside | (shrinks == _MOST_SHRINKS)
        point = jnp.where(inside, proposal, point)
        return step + finished, tried + 1, jnp.where(finished, 0, shrinks + 1), point, low, high

    zero = jnp.int64(0)
    state = lax.while_loop(
        lambda state: state[0] < steps,
        attempt,
        (zero, zero, zero, flat, jnp.zeros(()), jnp.zeros(())),
    )
    return unflatten(state[3]), state[1]
