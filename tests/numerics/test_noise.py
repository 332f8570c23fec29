"""Statistical checks allow 4.5 standard errors or p > 1e-4: under 1% false alarms in all."""

import functools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from jsvar._numerics import noise

pytestmark = pytest.mark.usefixtures("x64")

NUMBERS = np.arange(50_000, dtype=np.uint64)
KEY = noise.seed_key(0)


@functools.partial(jax.jit, static_argnames=("stream", "shape"))
def _tables(key, numbers, stream, start, shape):
    return jax.vmap(lambda number: noise.normal_table(key, number, stream, shape, start))(numbers)


def tables(key=KEY, numbers=NUMBERS, stream=0, start=0, shape=(3, 4)):
    return np.asarray(_tables(key, numbers, stream, start, shape))


def assert_uncorrelated(columns):
    correlations = np.corrcoef(columns.T) - np.eye(columns.shape[1])
    assert np.abs(correlations).max() < 4.5 / np.sqrt(len(columns))


def words(text):
    return np.array([int(word, 16) for word in text.split()], np.uint64)


# The known-answer vectors published with Random123 (Salmon, Moraes, Dror and Shaw 2011).
@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [
        ("0 0 0 0", "0 0", "6627e8d5e169c58d bc57ac4c9b00dbd8"),
        ("ffffffff " * 4, "ffffffff " * 2, "408f276d41c83b0e a20bc7c66d5451fd"),
        (
            "243f6a88 85a308d3 13198a2e 03707344",
            "a4093822 299f31d0",
            "d16cfe0994fdcceb 5001e42024126ea1",
        ),
    ],
)
def test_philox_gives_the_published_answers(counter, key, expected):
    assert_array_equal(jax.jit(noise.philox)(words(key), tuple(words(counter))), words(expected))


def test_elementary_functions_are_exact_to_rounding():
    x = np.concatenate([np.geomspace(2.0**-53, 1, 2000), 1 - np.geomspace(2.0**-53, 0.5, 2000)])
    assert_allclose(jax.jit(noise._log)(x), np.log(x), rtol=2e-15)
    x = np.linspace(-np.pi / 2, np.pi / 2, 4001)
    assert_allclose(jax.jit(noise._sin)(x), np.sin(x), rtol=2e-15)


def test_uniforms_never_reach_zero_or_one():
    ends = jax.jit(noise._uniform)(np.array([0, 2**64 - 1], np.uint64))
    assert_array_equal(ends, [2.0**-53, 1 - 2.0**-53])


def test_tables_are_standard_normal_into_the_tails():
    values = tables().reshape(len(NUMBERS), -1)
    assert stats.kstest(values, "norm").pvalue.min() > 1e-4
    assert stats.kstest(values.ravel(), "norm").pvalue > 1e-4
    beyond = int((np.abs(values) > 3.5).sum())
    assert stats.binomtest(beyond, values.size, 2 * stats.norm.sf(3.5)).pvalue > 1e-4


@pytest.mark.parametrize(
    "change",
    [
        {"stream": 1},
        {"stream": 255},
        {"numbers": NUMBERS + 1},
        {"numbers": NUMBERS + 2**32},
        {"key": noise.seed_key(1)},
        {"start": 4},
    ],
    ids=["stream", "last stream", "next number", "high word", "seed", "later columns"],
)
def test_entries_are_independent_within_and_across_tables(change):
    both = np.hstack([tables(), tables(**change)]).reshape(len(NUMBERS), -1)
    assert_uncorrelated(both)
    assert_uncorrelated(both**2)


def test_any_part_of_a_table_can_be_computed_alone():
    whole = tables()
    assert_array_equal(tables(start=1)[..., :3], whole[..., 1:])
    assert_array_equal(tables(numbers=NUMBERS[77:80], shape=(3, 2)), whole[77:80, :, :2])
    assert tables(numbers=NUMBERS[:3], shape=(3, 0)).shape == (3, 3, 0)


def test_tables_made_together_or_for_many_draws_are_the_same():
    numbers, layouts = NUMBERS[:5], ((0, (3, 4)), (2, (0, 2)), (1, (3, 4)))
    first, empty, last = noise.normal_tables(KEY, [numbers, numbers, numbers + 1], layouts)
    assert empty.shape == (0, 2, 5)
    assert_allclose(np.moveaxis(first, -1, 0), tables()[:5], rtol=1e-14)
    assert_allclose(np.moveaxis(last, -1, 0), tables(stream=1)[1:6], rtol=1e-14)


def test_uniform_pairs_are_uniform_and_independent():
    pairs = jax.jit(jax.vmap(lambda number, place: noise.uniform_pair(KEY, number, 9, place)))
    columns = np.column_stack([*pairs(NUMBERS, 0 * NUMBERS), *pairs(NUMBERS, 0 * NUMBERS + 1)])
    assert stats.kstest(columns, "uniform").pvalue.min() > 1e-4
    assert_uncorrelated(np.column_stack([columns, tables()[:, :, 0]]))


@pytest.mark.parametrize(("dof", "accuracy"), [(2, 1e-10), (5, 1e-11), (20, 1e-13), (504.5, 1e-13)])
def test_chi_squares_sit_at_the_normal_quantiles(dof, accuracy):
    scores, law = np.linspace(-8.5, 8.5, 171), stats.chi2(dof)
    tail = stats.norm.sf(np.abs(scores))
    found = jax.jit(noise.chi_squares)(noise.chi_square_table(np.full(171, dof)), scores)
    assert_allclose(found, np.where(scores < 0, law.ppf(tail), law.isf(tail)), rtol=accuracy)
