"""Markov chains in JAX, built from blocks.

A chain's state is a dict of arrays. A block redraws some of them given the rest: it is a pure
function from a random key and a state to the entries that it changes. A sampler is a tuple of
blocks, applied in turn at every step, so a richer model adds a block and keeps the others.

Blocks are pytrees, such as named tuples with a `__call__`. Their numbers are traced, and a new
prior or seed compiles nothing. A random generator takes most of a second to compile, which is more
than a small chain takes to run. So a block that knows its noise in advance may draw it with NumPy,
in a method `noise(random, steps)`, and is then given one step's share in place of the key.

Chains run side by side on threads. Under `vmap` they would take twice as long to compile, and no
block could call LAPACK freely.
"""

import threading
from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import numpy as np
from jax import lax

from jsvar._numerics.arrays import AnyArray, PyTree
from jsvar._runtime import float64, in_parallel, run_compiled
from jsvar._runtime.batches import compiler_options

State = dict[str, PyTree]

_STEPS_AT_ONCE = 50  # a fixed number, so that a longer run compiles nothing new


class Block(Protocol):
    def __call__(self, key: PyTree, state: State, /) -> State:
        """The entries of `state` that this block draws."""


class Run(NamedTuple):
    """How many chains, and how many steps each keeps after those it discards."""

    chains: int
    length: int
    warmup: int


@float64
def run_chains(
    blocks: tuple[Block, ...],
    start: Callable[[np.random.Generator], State],
    random: np.random.Generator,
    run: Run,
    keep: tuple[str, ...],
) -> list[np.ndarray]:
    """Run each chain from its own `start`, and return the entries `keep` as (chain, draw, ...).

    The first state must hold every entry that a block writes.
    """
    placed, stopped = jax.device_put(blocks), threading.Event()

    def chain(random: np.random.Generator) -> list[np.ndarray]:
        state = jax.device_put(start(random))
        kept = [np.empty((run.length, *state[name].shape)) for name in keep]
        for first in range(-run.warmup, run.length, _STEPS_AT_ONCE):
            if stopped.is_set():
                break
            noises = [getattr(block, "noise", _keys)(random, _STEPS_AT_ONCE) for block in blocks]
            state, paths = run_compiled(
                _advance, placed, state, noises, static=(keep,), options=compiler_options()
            )
            steps = first + np.arange(_STEPS_AT_ONCE)
            wanted = (steps >= 0) & (steps < run.length)
            for draws, path in zip(kept, paths, strict=True):
                draws[steps[wanted]] = np.asarray(path)[wanted]
        return kept

    try:
        chains = list(in_parallel(chain, random.spawn(run.chains)))
    finally:
        stopped.set()  # after Ctrl-C, the threads would otherwise run to the end
    return [np.stack(entry) for entry in zip(*chains, strict=True)]


def _keys(random: np.random.Generator, steps: int) -> jax.Array:
    bits = random.integers(2**32, size=(steps, 2), dtype=np.uint32)
    return jax.random.wrap_key_data(jax.device_put(bits))


def _advance(
    blocks: tuple[Block, ...], start: State, noises: PyTree, keep: tuple[str, ...]
) -> tuple[State, list[AnyArray]]:
    def step(state: State, noises: PyTree) -> tuple[State, list[AnyArray]]:
        for block, noise in zip(blocks, noises, strict=True):
            state = state | block(noise, state)
        return state, [state[name] for name in keep]

    return lax.scan(step, start, noises)
