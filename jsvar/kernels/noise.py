"""Random numbers addressed by position, for samplers that rebuild a draw from its number.

Any entry of any draw's noise can be computed alone, so a sampler may look at part of a draw, come
back for the rest, and split the work as it likes without changing a digit.

`jax.random.normal` could do the same, but in float64 it calls the C library's logarithm once a
number, and it would be most of a sampler's time. Everything here is plain arithmetic that XLA
vectorises, about four times faster. It needs 64-bit types.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float, UInt64

_LOW = 0xFFFFFFFF
_NORMAL_RANGE = 8.6  # Box-Muller on 52-bit uniforms never goes further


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


def _polynomial(x: Array, coefficients: Sequence[float]) -> Array:
    total = jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _log(x: Array) -> Array:
    """Split off a power of two; the rest is within 2**0.5 of 1, where artanh's series is short."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - np.sqrt(0.5).view(np.int64)) >> 52
    rest = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    ratio = (rest - 1) / (rest + 1)
    series = ratio * _polynomial(ratio**2, [2 / (2 * k + 1) for k in range(10)])
    return exponent.astype(jnp.int32).astype(jnp.float64) * math.log(2) + series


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


@partial(jax.jit, static_argnames="shape")  # so that each table is traced once
def normal_table(
    key: UInt64[Array, " 2"],
    number: UInt64[Array, ""],
    stream: int,
    shape: tuple[int, int],
    start: ArrayLike = 0,
) -> Float[Array, "rows columns"]:
    """Columns `start` onward of an endless table of independent standard normals.

    Each draw `number` has one table for each `stream` (0 to 255) and number of rows.
    """
    rows, columns = shape
    pairs = (rows + 1) // 2

    def polar() -> Array:
        place = jnp.arange(pairs * columns, dtype=jnp.uint64)
        column = (place % columns + jnp.asarray(start, jnp.uint64)) & _LOW
        pair = place // columns | (jnp.asarray(stream, jnp.uint64) << 24)
        radial, angular = philox(key, (column, pair, number & _LOW, number >> 32))
        # Box-Muller, with half a turn from the top bits and the side from the lowest.
        radius = jnp.sqrt(-2 * _log(_uniform(radial)))
        angle = math.pi * (_uniform(angular) - 0.5)
        return lax.complex(jnp.where(angular & 1, radius, -radius), angle)  # one loop, two results

    def cartesian() -> Array:
        point = _computed_once(key, polar, (pairs * columns,), complex)[None, :]
        both = jnp.where(np.array([[True], [False]]), point.imag, math.pi / 2 - jnp.abs(point.imag))
        return point.real * _sin(both)

    if rows * columns == 0:
        return jnp.zeros(shape)
    table = _computed_once(key, cartesian, (2, pairs * columns), float)
    return table.reshape(2 * pairs, columns)[:rows]


def _computed_once(key: Array, compute: Callable[[], Array], shape: tuple, dtype: type) -> Array:
    """Stop XLA from copying `compute` into each of its readers, which would double a draw's cost.

    It fuses straight through an optimisation barrier, but not through this always-true branch.
    """
    return lax.cond(key[0] <= _LOW, compute, lambda: jnp.zeros(shape, dtype))


def chi_square_series(dofs: np.ndarray) -> np.ndarray:
    """Chebyshev series, (terms, n), that `chi_squares` uses for these degrees of freedom.

    They interpolate the log quantile as a function of a normal score, to 1e-7 at 2 degrees of
    freedom, 1e-11 at 5 and rounding error from 20.
    """
    from scipy import special

    nodes = np.polynomial.chebyshev.chebpts1(48)
    scores, shape = _NORMAL_RANGE * nodes[:, None], np.asarray(dofs)[None, :] / 2
    tail = special.ndtr(-np.abs(scores))
    gammas = np.where(
        scores < 0, special.gammaincinv(shape, tail), special.gammainccinv(shape, tail)
    )
    return np.polynomial.chebyshev.chebfit(nodes, np.log(2 * gammas), len(nodes) - 1)


def chi_squares(series: Float[Array, "terms n"], normals: Float[Array, " n"]) -> Float[Array, " n"]:
    """Chi-squares at the same quantiles as `normals`: smooth, and with no rejection loop."""
    x = jnp.clip(normals / _NORMAL_RANGE, -1, 1)

    def clenshaw(pair: tuple[Array, Array], term: Array) -> tuple[tuple[Array, Array], None]:
        return (term + 2 * x * pair[0] - pair[1], pair[0]), None

    (current, previous), _ = lax.scan(clenshaw, (0 * x, 0 * x), series[1:], reverse=True)
    return jnp.exp(series[0] + x * current - previous)
