"""Margins without the kinks that stall an optimiser.

`min(a, b) > 0` says the same as `a > 0` and `b > 0`, and `1 - |x| > 0` the same as `1 - x > 0` and
`1 + x > 0`. Optima sit on such kinks, where Newton's method fails, so a traced function is made to
return the smooth pieces instead. A kink that points the other way, as in `max(a, b) > 0`, traps no
optimiser and stays. So does whatever the rules below do not reach.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import TypeGuard

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, Var, jaxpr_as_fun
from jaxtyping import Array, Float

from jsvar._numerics.arrays import PyTree

_MOST_PIECES = 512  # of one array: a sum of sizes has twice as many for each further term
_REARRANGEMENTS = {
    *("broadcast_in_dim", "concatenate", "convert_element_type", "reshape", "rev", "slice"),
    *("squeeze", "stack", "transpose"),
}

Atom = Var | Literal
Pieces = Callable[[Atom, int], Array]
"""For a variable and a sign, a stack of arrays whose elementwise minimum is `sign * variable`."""


def smooth_pieces(function: Callable[[PyTree], Array], argument: PyTree) -> Float[Array, " m"]:
    """Margins that are all positive just when those of `function(argument)` are."""
    traced = jax.make_jaxpr(function)(argument)
    program = traced.jaxpr
    makers = {out: step for step in program.eqns for out in step.outvars if _is_float(out)}
    variables = [*program.constvars, *program.invars, *makers]
    everything = ClosedJaxpr(program.replace(outvars=variables), traced.consts)
    values = dict(zip(variables, jaxpr_as_fun(everything)(*jax.tree.leaves(argument)), strict=True))
    split: dict[tuple[Atom, int], Array] = {}

    def pieces(variable: Atom, sign: int) -> Array:
        if isinstance(variable, Literal):
            return sign * jnp.asarray(variable.val)[None]
        return split[variable, sign] if (variable, sign) in split else sign * values[variable][None]

    for (variable, step), sign in itertools.product(makers.items(), (1, -1)):
        kinked = any((x, s) in split for x in step.invars if _is_variable(x) for s in (1, -1))
        found = _split(step, sign, pieces, kinked)
        if found is not None and len(found) > 1 and found.size <= _MOST_PIECES:
            split[variable, sign] = found

    results = program.outvars
    if _is_variable(last := results[0]) and last in makers:
        results = makers[last].invars if makers[last].primitive.name == "concatenate" else results
    margins = jnp.concatenate([pieces(result, 1).ravel() for result in results])
    return jnp.where(margins == jnp.inf, 1, margins)  # as in a minimum with entries masked out


def _split(step: JaxprEqn, sign: int, pieces: Pieces, kinked: bool) -> Array | None:
    """The pieces of `sign` times one step's result. `kinked` says whether an input has several."""
    name, inputs = step.primitive.name, step.invars
    shape = getattr(step.outvars[0].aval, "shape", ())
    least = "min" if sign > 0 else "max"

    def spread(variable: Atom, sign: int) -> Array:
        return jax.vmap(lambda piece: jnp.broadcast_to(piece, shape))(pieces(variable, sign))

    def terms() -> Array:
        """Of a reduction: (pieces, terms, *shape)."""
        stack, axes = pieces(inputs[0], sign), [axis + 1 for axis in step.params["axes"]]
        return jnp.moveaxis(stack, axes, range(1, len(axes) + 1)).reshape(len(stack), -1, *shape)

    if not math.prod(shape):
        return None
    if name == least:
        return jnp.concatenate([spread(x, sign) for x in inputs])
    if name == f"reduce_{least}":
        return terms().reshape(-1, *shape)
    if name == "abs" and sign < 0 and _is_float(inputs[0]):
        return jnp.concatenate([pieces(inputs[0], 1), pieces(inputs[0], -1)])
    if not kinked:
        return None
    if name == "neg":
        return pieces(inputs[0], -sign)
    if name in ("add", "sub"):
        return _sums(spread(inputs[0], sign), spread(inputs[1], sign if name == "add" else -sign))
    if name == "reduce_sum":
        count, length = (stack := terms()).shape[:2]
        if count**length > _MOST_PIECES:
            return None
        return functools.reduce(_sums, stack.swapaxes(0, 1))
    if name in ("mul", "div"):
        x, number = inputs[::-1] if name == "mul" and isinstance(inputs[0], Literal) else inputs
        if isinstance(number, Literal) and np.ndim(number.val) == 0 and number.val != 0:
            factor = float(number.val) ** (1 if name == "mul" else -1)
            return abs(factor) * spread(x, sign if factor > 0 else -sign)
    if name in _REARRANGEMENTS:
        stacks = [pieces(x, sign) for x in inputs]
        stacks = [stack[np.arange(max(map(len, stacks))) % len(stack)] for stack in stacks]
        return jax.vmap(lambda *parts: step.primitive.bind(*parts, **step.params))(*stacks)
    return None


def _sums(first: Array, second: Array) -> Array:
    """The least of a sum is the least over every pair of pieces."""
    return (first[:, None] + second[None]).reshape(-1, *first.shape[1:])


def _is_variable(atom: Atom) -> TypeGuard[Var]:
    return not isinstance(atom, Literal)


def _is_float(atom: Atom) -> bool:
    return jnp.issubdtype(getattr(atom.aval, "dtype", bool), jnp.floating)
