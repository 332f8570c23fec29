"""Random numbers addressed by position, for samplers that rebuild a draw from its number.

Any entry of any draw's noise can be computed alone, so a sampler may look at part of a draw, come
back for the rest, and split the work as it likes without changing a digit.

`jax.random.normal` could do the same, but in float64 it calls the C library's logarithm once a
number, and it would be most of a sampler's time. Everything here is plain arithmetic that XLA
vectorises, about four times faster. It needs 64-bit types.
"""

import functools
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float, UInt64
from numpy.polynomial import Chebyshev, Polynomial

from jsvar._numerics.quantiles import log_gamma_quantiles

_LOW = 0xFFFFFFFF
_NORMAL_RANGE = 8.6  # Box-Muller on 52-bit uniforms never goes further
_PIECES, _TERMS = 32, 8  # of a chi-square's quantile function


def seed_key(seed: int) -> np.ndarray:
    """Two well-mixed 32-bit words, so that neighbouring seeds share nothing."""
    return np.random.SeedSequence(seed).generate_state(2).astype(np.uint64)


def philox(key: UInt64[Array, " 2"], counter: Sequence[Array]) -> tuple[Array, Array]:
    """Philox 4x32-10 (Salmon, Moraes, Dror and Shaw 2011): four 32-bit words to two of 64."""
    (a, b, c, d), key_a, key_c = counter, key[0], key[1]
    for _ in range(10):
        first, second = a * np.uint64(0xD2511F53), c * np.uint64(0xCD9E8D57)
        a, b, c, d = (
            (second >> 32) ^ b ^ key_a,
            second & _LOW,
            (first >> 32) ^ d ^ key_c,
            first & _LOW,
        )
        key_a, key_c = (key_a + 0x9E3779B9) & _LOW, (key_c + 0xBB67AE85) & _LOW
    return (a << 32) | b, (c << 32) | d


def _uniform(bits: Array) -> Array:
    """The top 52 bits as a number strictly between 0 and 1."""
    return lax.bitcast_convert_type((bits >> 12) | (1023 << 52), jnp.float64) - (1 - 2.0**-53)


def _polynomial(x: Array, coefficients: Sequence[ArrayLike]) -> Array:
    if len(coefficients) > 10:  # four short chains keep the processor busier than one long one
        fourth = (x * x) * (x * x)
        coefficients = [_polynomial(fourth, coefficients[first::4]) for first in range(4)]
    total = x * coefficients[-1] + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        total = total * x + coefficient
    return total


def _log(x: Array) -> Array:
    """Split off a power of two; the rest is within 2**0.5 of 1, where a polynomial will do.

    A series in (x - 1) / (x + 1) is shorter, but XLA starts a new loop at the division.
    """
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - np.sqrt(0.5).view(np.int64)) >> 52
    gap = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64) - 1
    whole = exponent.astype(jnp.int32).astype(jnp.float64)
    return whole * math.log(2) + gap * _polynomial(gap, _log_coefficients())


@functools.cache
def _log_coefficients() -> list[float]:
    """Of log(1 + t) / t: Taylor's series, with its high terms folded into the first 22."""
    taylor = Polynomial([(-1) ** k / (k + 1) for k in range(50)])
    folded = taylor.convert([0.5**0.5 - 1, 2**0.5 - 1], Chebyshev).truncate(22)
    return folded.convert(kind=Polynomial).coef.real.tolist()


def _sin(x: Array) -> Array:
    """Taylor's series, exact to rounding between -pi/2 and pi/2."""
    return x * _polynomial(x**2, [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)])


def uniform_pair(
    key: UInt64[Array, " 2"], number: UInt64[Array, ""], stream: int, place: ArrayLike
) -> tuple[Array, Array]:
    """Two uniforms on (0, 1), at `place` in a stream that no `normal_table` uses."""
    counter = (
        jnp.asarray(place, jnp.uint64),
        jnp.uint64(stream << 24),
        number & _LOW,
        number >> 32,
    )
    first, second = philox(key, counter)
    return _uniform(first), _uniform(second)


def jax_key(key: UInt64[Array, " 2"], number: ArrayLike, place: ArrayLike) -> Array:
    """A key for `jax.random`, for the rare draw that is not normal."""
    mixed = jax.random.wrap_key_data(key.astype(jnp.uint32), impl="threefry2x32")
    number = jnp.asarray(number, jnp.uint64)
    for word in (number >> 32, number & _LOW, jnp.asarray(place)):
        mixed = jax.random.fold_in(mixed, word.astype(jnp.uint32))
    return mixed


def normal_table(
    key: UInt64[Array, " 2"],
    number: UInt64[Array, "*draws"],
    stream: int,
    shape: tuple[int, int],
    start: ArrayLike = 0,
) -> Float[Array, "rows columns *draws"]:
    """Columns `start` onward of an endless table of independent standard normals.

    Each draw `number` has one table for each `stream` (0 to 255) and number of rows. For tiny
    tables, an array of numbers is several times faster than `vmap`.
    """
    return normal_tables(key, [number], ((stream, shape),), start)[0]


@functools.partial(jax.jit, static_argnames="layouts")  # so that each is traced once
def normal_tables(
    key: UInt64[Array, " 2"],
    numbers: Sequence[Array],
    layouts: tuple[tuple[int, tuple[int, int]], ...],
    start: ArrayLike = 0,
) -> list[Array]:
    """A `normal_table` for each number and (stream, shape), from one loop and one compilation."""
    draws = jnp.shape(numbers[0])
    places = [
        (owner, stream << 24 | pair, column)
        for owner, (stream, (rows, columns)) in enumerate(layouts)
        for pair in range((rows + 1) // 2)
        for column in range(columns)
    ]
    owners, pair, column = np.array(places, np.uint64).T.reshape(3, len(places), *[1] * len(draws))
    shape = (len(places), *draws)

    def polar() -> Array:
        number = jnp.broadcast_to(numbers[0], shape)
        for owner in range(1, len(numbers)):
            number = jnp.where(owners == owner, numbers[owner][None], number)
        moved = (column + jnp.asarray(start, jnp.uint64)) & _LOW
        radial, angular = philox(key, (moved, pair, number & _LOW, number >> 32))
        # Box-Muller, with half a turn from the top bits and the side from the lowest.
        radius = jnp.sqrt(-2 * _log(_uniform(radial)))
        angle = math.pi * (_uniform(angular) - 0.5)
        return lax.complex(jnp.where(angular & 1, radius, -radius), angle)  # one loop, two results

    def cartesian() -> Array:
        point = _computed_once(key, polar, shape, complex)[None]
        sine = np.array([True, False]).reshape(2, *[1] * len(shape))
        return point.real * _sin(jnp.where(sine, point.imag, math.pi / 2 - jnp.abs(point.imag)))

    both = _computed_once(key, cartesian, (2, *shape), float) if places else jnp.zeros((2, *shape))
    tables = []
    for _, (rows, columns) in layouts:
        pairs = (rows + 1) // 2
        table, both = both[:, : pairs * columns], both[:, pairs * columns :]
        tables.append(table.reshape(2 * pairs, columns, *draws)[:rows])
    return tables


def _computed_once(key: Array, compute: Callable[[], Array], shape: tuple, dtype: type) -> Array:
    """Stop XLA from copying `compute` into each of its readers, which would double a draw's cost.

    It fuses straight through an optimisation barrier, but not through this always-true branch.
    """
    return lax.cond(key[0] <= _LOW, compute, lambda: jnp.zeros_like(key, dtype, shape))


def chi_square_table(dofs: np.ndarray) -> np.ndarray:
    """Polynomials, (n, pieces, terms), that `chi_squares` uses for these degrees of freedom.

    They interpolate the log quantile as a function of a normal score, to 1e-10 at 2 degrees of
    freedom and rounding error from 20.
    """
    return np.array([_chi_square_pieces(float(dof)) for dof in dofs]).reshape(-1, _PIECES, _TERMS)


@functools.lru_cache(1024)
def _chi_square_pieces(dof: float) -> np.ndarray:
    nodes = np.polynomial.chebyshev.chebpts1(_TERMS) / 2
    scores = _NORMAL_RANGE * (2 * (np.arange(_PIECES)[:, None] + 0.5 + nodes) / _PIECES - 1)
    logs = math.log(2) + log_gamma_quantiles(dof / 2, scores.ravel()).reshape(scores.shape)
    return np.linalg.solve(np.vander(nodes, increasing=True), logs.mT).mT


def chi_squares(
    table: Float[Array, "n pieces terms"], normals: Float[Array, " n"]
) -> Float[Array, " n"]:
    """Chi-squares at the same quantiles as `normals`: smooth, and with no rejection loop."""
    place = jnp.clip((normals / _NORMAL_RANGE + 1) * (_PIECES / 2), 0, _PIECES)
    piece = jnp.minimum(place.astype(jnp.int32), _PIECES - 1)
    terms = table.reshape(-1, _TERMS).at[piece + _PIECES * np.arange(len(table), dtype=np.int32)]
    coefficients = terms.get(mode="promise_in_bounds", wrap_negative_indices=False)
    return jnp.exp(_polynomial(place - piece - 0.5, list(coefficients.T)))
