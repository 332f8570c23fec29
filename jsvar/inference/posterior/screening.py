"""Finding the admissible tickets in a range of candidates."""

import itertools
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jsvar._numerics.linalg import small_matmul
from jsvar._runtime import Devices, batch_size, compile_ahead, map_rows, quick_to_compile
from jsvar.core.draw import Needs
from jsvar.core.posterior import Target
from jsvar.core.tickets import Candidate, tickets_for
from jsvar.inference.posterior.direction_first import DirectionFirst
from jsvar.inference.posterior.reuse import Screen, on_dates_read
from jsvar.kernels.rotations import orthonormalize

_ATTEMPTS_PER_BLOCK = 64  # about as dear as rebuilding the reduced form they are tried on
_LONGER = 8  # for reduced forms that a few blocks have shown to be hard
_DIRECTIONS_PER_BLOCK = 256  # side by side, so that loops run along them and not along n
_MANY_DATES = 64


def stages(target: Target) -> list[tuple[int, ...]]:
    """The margins that a direction cannot settle, grouped from cheap to dear.

    Each group draws more than the one before: no lags, the early lags, all coefficients, and the
    residuals of the whole sample.
    """
    every_lag = target.n * target.model.lags

    def level(index: int) -> int:
        regressors, dates = target.cost(target.needs([target.margins[index]]))
        return (regressors > 0) + (regressors >= every_lag) + (dates > _MANY_DATES)

    pending = sorted(_open_margins(target) - target.settled_by_direction, key=level)
    return [tuple(sorted(group)) for _, group in itertools.groupby(pending, level)]


def joint_survivors(screen: Screen, start: int, stop: int) -> np.ndarray:
    """One rotation for each reduced form. Most fail early, for a fraction of a draw's cost."""
    tickets = tickets_for(start, stop)
    if screen.directions is not None:
        firsts = tickets[::_DIRECTIONS_PER_BLOCK]
        size = batch_size(4 * screen.exact.n * _DIRECTIONS_PER_BLOCK)
        passed = map_rows(_directions_pass, screen.directions, firsts, size=size, parallel=False)
        tickets = tickets[passed.ravel()[: len(tickets)]]
    target = screen.target(len(tickets)) if stages(screen.exact) else screen.exact
    for stage in stages(target):
        if len(tickets):
            size = _stage_size(target, stage)
            tickets = tickets[map_rows(_passes, target, tickets, stage, size=size, parallel=False)]
    return tickets


def compile_first_stage(screen: Screen, devices: Devices) -> None:
    """Meanwhile, since otherwise it would wait for the test of directions to compile."""
    target = screen.target(0)
    for stage in stages(target)[:1] if screen.directions and stages(screen.exact) else ():
        size = _stage_size(target, stage)
        compile_ahead(_passes, target, tickets_for(0, 1), stage, size=size, devices=devices)


def _stage_size(target: Target, stage: tuple[int, ...]) -> int:
    return batch_size(target.floats(target.needs([target.margins[index] for index in stage])))


def conditional_survivors(screen: Screen, start: int, stop: int, max_rotations: int) -> np.ndarray:
    """For each reduced form, the first admissible rotation among `max_rotations`, if any."""
    waiting, found, tried = tickets_for(start, stop), [], 0
    while len(waiting) and tried < max_rotations:
        attempts = _ATTEMPTS_PER_BLOCK * (1 if tried < 2 * _ATTEMPTS_PER_BLOCK else _LONGER)
        target = screen.target(attempts * len(waiting) // 32)
        size = batch_size(attempts * target.floats(target.needs(target.margins)) // 16)
        # The few that are left get more blocks at a time, which keeps the batches full.
        blocks = np.clip(size // len(waiting), 1, -(-(max_rotations - tried) // attempts))
        offsets = tried + attempts * np.arange(blocks, dtype=np.uint64)
        firsts = (waiting[:, None] + offsets[None, :]).ravel()
        passed = map_rows(_block_passes, target, firsts, attempts, size=size, parallel=False)
        passed = passed.reshape(len(waiting), -1)[:, : max_rotations - tried]
        done = passed.any(axis=1)
        found.append(waiting[done] + (tried + passed[done].argmax(axis=1)).astype(np.uint64))
        waiting, tried = waiting[~done], tried + passed.shape[1]
    return np.sort(np.concatenate(found))


def are_stable(target: Target, candidates: Candidate) -> np.ndarray:
    """Which candidates the prior's restriction to stable draws, if it has one, lets through."""
    if not target.stable or len(candidates.ticket) == 0:
        return np.ones(len(candidates.ticket), bool)
    size = batch_size(4 * (target.n * target.model.lags) ** 2)
    unrestricted = on_dates_read(replace(target, margins=(), zeros=(), log_weights=()))
    return map_rows(_is_stable, unrestricted, candidates, size=size, parallel=False)


def _is_stable(target: Target, candidate: Candidate) -> Array:
    return target.is_stable(target.noise(candidate, Needs(coefs=True)))


def _open_margins(target: Target) -> set[int]:
    """Those that can fail: a flip always meets a sign normalization of one value."""
    return {
        index
        for index, condition in enumerate(target.margins)
        if not condition.linear
        or len(condition.parameters) > 1
        or condition is not target.sign_normalization(condition.shocks[0])
    }


@quick_to_compile
def _directions_pass(target: DirectionFirst, first: Array) -> Array:
    return target.directions_pass(first + tickets_for(0, _DIRECTIONS_PER_BLOCK))


@quick_to_compile
def _passes(target: Target, ticket: Array, stage: tuple[int, ...]) -> Array:
    conditions = [target.margins[index] for index in stage]
    needs = target.needs(conditions)
    _, draw = target.unoriented(target.noise(Candidate(ticket), needs), needs)
    return target.meets(draw, conditions)


@quick_to_compile
def _block_passes(target: Target, first: Array, attempts: int) -> Array:
    needs = target.needs(target.margins)
    base = target.base(target.noise(Candidate(first), needs), needs)
    columns = target.columns(needs)
    normals = target.rotation_noise(first + jnp.arange(attempts, dtype=jnp.uint64), columns)
    if not all(margin.linear for margin in target.margins):
        draws = jax.vmap(target.rotated, (None, 0, None))(base, normals, columns)
        return jax.vmap(lambda draw: target.meets(draw, target.margins))(draws)
    # Each margin is then a fixed row times its shock's column, and no response need be rotated.
    if target.zeros:
        rotations = jax.vmap(target.rotation, (None, 0, None), -1)(base, normals, columns)
    else:
        rotations = orthonormalize(jnp.moveaxis(normals, 0, -1), unroll=True).swapaxes(0, 1)
    passed = jnp.ones(attempts, bool)
    for shock in {margin.shocks[0] for margin in target.margins}:
        rows = jnp.concatenate([c.rows(base) for c in target.margins if c.shocks == (shock,)])
        values = small_matmul(rows, rotations[:, shock])
        passed &= (values * jnp.sign(values[:1]) > 0).all(axis=0)  # the first decides the flip
    return passed
