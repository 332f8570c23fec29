"""A user's function never reads a clamped index or a slice that was cut short."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices
from numpy.testing import assert_allclose

import jsvar
from jsvar.restrictions.indexing import checked_subscripts
from tests.inference.classical.cases import small_var


def path(draw):
    return draw.irf("r", "y")


BEYOND = {
    "next horizon": lambda d: path(d)[4],
    "from the end": lambda d: path(d)[-5],
    "slice": lambda d: path(d)[:5].sum(),
    "slice from the end": lambda d: path(d)[-12:].sum(),
    "empty slice": lambda d: path(d)[12:].sum(),
    "of a derived array": lambda d: jnp.cumsum(path(d))[:24].mean(),
    "several": lambda d: path(d)[np.array([0, 24])],
    "variable": lambda d: d.responses[0, 3, 0],
    "after an ellipsis": lambda d: d.responses[None, ..., :4].sum(),
    "lag": lambda d: d.coefs[2, 0, 0],
    "in a jitted function": lambda d: jax.jit(lambda x: x[:9].sum())(path(d)),
    "at": lambda d: path(d).at[24].get(),
    "lax": lambda d: jax.lax.dynamic_slice(path(d), (2,), (3,)),
    "computed": lambda d: path(d)[jnp.argmax(path(d)) + 2],
}


@pytest.mark.parametrize("function", BEYOND.values(), ids=BEYOND)
def test_reading_out_of_range_is_refused(function):
    with pytest.raises(jsvar.ArgumentError, match="raise horizon=3"):
        jsvar.sample(small_var(), jsvar.Custom("r", function, horizon=3), draws=5, seed=0)
    with pytest.raises(jsvar.ArgumentError, match="raise horizon=3"):
        jsvar.delta_method(small_var(), jsvar.Recursive()).apply(function, horizon=3)


def test_indices_in_range_read_what_numpy_reads():
    def picks(x, xp):
        masked = x[np.array([True, False, True, True])].sum()
        return xp.stack(
            [x[3], x[-4], x[:4].sum(), x[::-1][1], x[xp.argmin(x)], xp.median(x), masked]
        )

    delta = jsvar.delta_method(small_var(), jsvar.Recursive())
    expected = picks(delta.estimate.irf(3).sel(response="y", shock="r").to_numpy()[0], np)
    assert_allclose(delta.apply(lambda d: picks(path(d), jnp), horizon=3).estimate, expected)


@settings(max_examples=60)
@given(basic_indices((4, 2, 3), allow_newaxis=True), st.tuples(*[st.integers(1, 4)] * 3))
def test_subscripts_are_refused_only_in_too_short_an_array(index, shape):
    parts = index if isinstance(index, tuple) else (index,)
    try:
        with checked_subscripts(""):
            found = jax.eval_shape(lambda x: x[index], np.zeros(shape))
    except jsvar.ArgumentError:
        assert any(size < full for size, full in zip(shape, (4, 2, 3), strict=True))
        assert any(part not in (None, ..., slice(None)) for part in parts)
    else:
        assert found.shape == np.zeros(shape)[index].shape  # NumPy raises for a bad position


def test_jax_is_left_as_it_was():
    with pytest.raises(jsvar.ArgumentError):
        jsvar.sample(small_var(), jsvar.Custom("r", lambda d: path(d)[:9]), draws=5, seed=0)
    assert jax.eval_shape(lambda x: x[:9], np.zeros(4)).shape == (4,)
