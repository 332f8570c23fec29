"""One iteration of a slice chain: moves that keep the restricted posterior as it is.

Each move draws a closed curve through the current point, along which the unrestricted density is
balanced, and shrinks a bracket of angles until a point on it is admissible (Murray, Adams and
MacKay 2010). The first angle is anywhere on the curve, so a chain can jump to another piece.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from jsvar._numerics.arrays import PyTree
from jsvar._numerics.noise import normal_table, uniform_pair
from jsvar.core.draw import Draw
from jsvar.core.posterior import Target
from jsvar.core.tickets import Noise, Stream
from jsvar.inference.posterior.ascent import margins_at
from jsvar.kernels.rotations import orthonormalize

_REDUCED_FORM_STEPS = 2
_ROTATION_STEPS = 16  # where zeros rule out turns
_TURNS_PER_SHOCK = 3
_ANGLES_PER_TURN = 10
_MOST_SHRINKS = 64  # by then the bracket is the current point, to rounding


class Address(NamedTuple):
    """Where one iteration of one chain finds its random numbers."""

    key: Array
    number: Array


class Effort(NamedTuple):
    moves: Array | int
    tried: Array | int


def iterate(target: Target, noise: Noise, address: Address) -> tuple[Noise, Effort]:
    """Move the reduced form, then the rotation, whose steps reuse the reduced form's responses."""
    needs, normals = target.needs(target.margins), noise.rotation

    def admissible_form(part: Noise) -> Array:
        inside = jnp.all(margins_at(target, part._replace(rotation=normals)) > 0)
        return inside & target.is_stable(part) if target.stable else inside

    def admissible_rotation(normals: Array) -> Array:
        return target.meets(target.rotated(base, normals, len(normals)), target.margins)

    noise, effort = _ellipses(
        admissible_form, noise._replace(rotation=None), _REDUCED_FORM_STEPS, address, Stream.ELLIPSE
    )
    base, efforts = target.base(noise, needs), [effort]
    if target.rule is None:
        turning = not target.zeros and target.n > 1
        steps = 1 if turning else _ROTATION_STEPS
        normals, effort = _ellipses(
            admissible_rotation, normals, steps, address, Stream.ELLIPSE + 2
        )
        efforts.append(effort)
        if turning:
            normals, effort = _turns(target, base, normals, address)
            efforts.append(effort)
    return noise._replace(rotation=normals), jax.tree.map(lambda *counts: sum(counts), *efforts)


def _next_angle(
    bracket: tuple[Array, Array], uniform: Array, first: Array
) -> tuple[tuple[Array, Array], Array]:
    """An angle in the bracket, and the bracket that is left should it fail."""
    low, high = bracket
    angle = jnp.where(first, 2 * math.pi * uniform, low + (high - low) * uniform)
    low = jnp.where(first, angle - 2 * math.pi, jnp.where(angle < 0, angle, low))
    return (low, jnp.where(angle < 0, high, angle)), angle


def _ellipses(
    admissible: Callable[[PyTree], Array], start: PyTree, steps: int, address: Address, stream: int
) -> tuple[PyTree, Effort]:
    """Elliptical slice steps on standard normal noise.

    One loop serves all the steps, so that under `vmap` a chain that finishes a step goes on to its
    next while others are still shrinking their brackets.
    """
    flat, unflatten = ravel_pytree(start)
    axes = normal_table(*address, stream, (steps, flat.size))

    def attempt(state: tuple) -> tuple:
        step, tried, shrinks, point, bracket = state
        uniform, _ = uniform_pair(*address, stream + 1, tried)
        bracket, angle = _next_angle(bracket, uniform, shrinks == 0)
        proposal = point * jnp.cos(angle) + axes[step] * jnp.sin(angle)
        inside = admissible(unflatten(proposal))
        finished = inside | (shrinks == _MOST_SHRINKS)
        point = jnp.where(inside, proposal, point)
        return step + finished, tried + 1, jnp.where(finished, 0, shrinks + 1), point, bracket

    zero, bracket = jnp.int64(0), (jnp.zeros(()), jnp.zeros(()))
    state = lax.while_loop(lambda s: s[0] < steps, attempt, (zero, zero, zero, flat, bracket))
    return unflatten(state[3]), Effort(steps, state[1])


def _turns(target: Target, base: Draw, normals: Array, address: Address) -> tuple[Array, Effort]:
    """Turn one shock at a time in a random plane, which leaves a uniform rotation uniform.

    An ellipse moves every shock at once, so the nearest of all the boundaries limits it. Most turns
    here are towards the unnamed shocks, so they meet only one shock's own boundaries, and go many
    times further. Responses are linear in the rotation, so a point on the circle costs little.
    """
    n, named, columns = target.n, target.named, len(normals)
    count = _TURNS_PER_SHOCK * named
    own = np.eye(n)[np.arange(count) % named]
    partners = 1 - own
    if named < n:
        partners[named:, :named] = 0
    table = normal_table(*address, Stream.TURNS, (count + n - columns, n))
    towards = table[:count] * partners
    towards /= jnp.linalg.norm(towards, axis=1, keepdims=True)
    places = np.arange(_ANGLES_PER_TURN * count).reshape(-1, count)
    uniforms, _ = jax.vmap(jax.vmap(lambda p: uniform_pair(*address, Stream.TURNS + 1, p)))(places)
    # Each angle depends only on those before it having failed, so all can be tried at once.
    _, angles = lax.scan(
        lambda bracket, step: _next_angle(bracket, *step),
        (jnp.zeros(count), jnp.zeros(count)),
        (uniforms, np.arange(_ANGLES_PER_TURN) == 0),
    )

    def turn(
        state: tuple[Draw, Array], move: tuple[Array, ...]
    ) -> tuple[tuple[Draw, Array], Array]:
        (draw, rotation), (own, other, cosines, sines) = state, move

        def turned(field: Array, cos: Array, sin: Array, width: int) -> Array:
            first, second = field @ own, field @ other
            return (
                field[..., :width]
                + jnp.tensordot((cos - 1) * first + sin * second, own[:width], 0)
                + jnp.tensordot((cos - 1) * second - sin * first, other[:width], 0)
            )

        def admissible(cos: Array, sin: Array) -> Array:
            moved = draw.map_columns(lambda field: turned(field, cos, sin, columns))
            return target.meets(moved, target.margins)

        inside = jax.vmap(admissible)(cosines, sines)
        # Giving up after a fixed number of angles, and staying put, keeps the move reversible.
        pick, found = jnp.argmax(inside), inside.any()
        cos, sin = jnp.where(found, cosines[pick], 1), jnp.where(found, sines[pick], 0)
        draw = draw.map_columns(lambda field: turned(field, cos, sin, n))
        return (draw, turned(rotation, cos, sin, n)), jnp.where(found, pick + 1, len(inside))

    start = orthonormalize(jnp.concatenate([normals, table[count:]])).T
    moves: PyTree = (own, towards, jnp.cos(angles.T), jnp.sin(angles.T))
    (_, end), tried = lax.scan(turn, (base.rotate(start), start), moves)
    # Gram-Schmidt commutes with a rotation, so turning the noise turns its columns.
    return normals @ start @ end.T, Effort(count, tried.sum())
