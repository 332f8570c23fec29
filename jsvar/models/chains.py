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

from collections.abc import Callable, Generator
from contextlib import closing
from typing import NamedTuple, Protocol

import jax
import numpy as np
from jax import lax

from jsvar._numerics.arrays import AnyArray, PyTree
from jsvar._runtime import float64, in_parallel, quick_to_compile, run_compiled
from jsvar._runtime.batches import compiler_options
from jsvar._runtime.checkpoints import resumed
from jsvar._runtime.progress import Bar

State = dict[str, PyTree]
Round = list[tuple[State, list[np.ndarray]]]
"""For each chain, where it has got to and the draws that it kept on the way."""

_STEPS_AT_ONCE = 50  # a fixed number, so that a longer run compiles nothing new
_CALLS_A_ROUND = 6  # after each round the bar moves, and checkpoints are written


class Block(Protocol):
    def __call__(self, key: PyTree, state: State, /) -> State:
        """The entries of `state` that this block draws."""


class Run(NamedTuple):
    """How many chains, and how many steps each keeps after those it discards."""

    chains: int
    length: int
    warmup: int
    passes: int = 1
    """How many times a step goes over the blocks."""
    progress: bool = False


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
    placed, firsts = jax.device_put(blocks), [start(own) for own in random.spawn(run.chains)]
    entropy, first_step = int(random.integers(2**63)), -run.warmup * run.passes
    rounds = range(first_step, run.length * run.passes, _STEPS_AT_ONCE * _CALLS_A_ROUND)

    def advance(task: tuple[int, int, State]) -> tuple[State, list[np.ndarray]]:
        """One chain's round. Its noise depends on those two alone, so that a run can resume."""
        chain, begin, state = task
        random, kept = np.random.default_rng([entropy, chain, begin - first_step]), []
        for first in range(begin, min(begin + rounds.step, rounds.stop), _STEPS_AT_ONCE):
            noises = [getattr(block, "noise", _keys)(random, _STEPS_AT_ONCE) for block in blocks]
            state, paths = run_compiled(
                _advance, placed, state, noises, static=(keep,), options=compiler_options(_advance)
            )
            steps = first + np.arange(_STEPS_AT_ONCE)
            wanted = (steps >= 0) & (steps < rounds.stop) & (steps % run.passes == 0)
            kept.append([np.asarray(path)[wanted] for path in paths])
        return state, [np.concatenate(parts) for parts in zip(*kept, strict=True)]

    def after(count: int, last: Round | None) -> Generator[Round, None, None]:
        last = last or [(state, []) for state in firsts]
        for begin in rounds[count:]:
            tasks = [(chain, begin, state) for chain, (state, _) in enumerate(last)]
            yield (last := list(in_parallel(advance, tasks)))

    draws = [np.empty((run.chains, run.length, *np.shape(firsts[0][name]))) for name in keep]
    done, results = 0, resumed((blocks, firsts, entropy, run[:4], keep), after)
    with closing(results), Bar(run.progress, len(rounds), "Chains", " rounds") as bar:
        for result in results:
            count = len(result[0][1][0])
            for chain, (_, paths) in enumerate(result):
                for whole, path in zip(draws, paths, strict=True):
                    whole[chain, done : done + count] = path
            done += count
            bar.update(1)
    return draws


def _keys(random: np.random.Generator, steps: int) -> jax.Array:
    bits = random.integers(2**32, size=(steps, 2), dtype=np.uint32)
    return jax.random.wrap_key_data(jax.device_put(bits))


@quick_to_compile
def _advance(
    blocks: tuple[Block, ...], start: State, noises: PyTree, keep: tuple[str, ...]
) -> tuple[State, list[AnyArray]]:
    def step(state: State, noises: PyTree) -> tuple[State, list[AnyArray]]:
        for block, noise in zip(blocks, noises, strict=True):
            state = state | block(noise, state)
        return state, [state[name] for name in keep]

    return lax.scan(step, start, noises)
