import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jsvar._numerics.stability import is_stable

stable = jax.jit(jax.vmap(is_stable))


@given(seed=st.integers(0, 1000), digits=st.integers(1, 7))
def test_it_separates_roots_on_either_side_of_the_circle(seed, digits):
    random = np.random.default_rng(seed)
    coefs, units = random.normal(size=(3, 2, 2)), 10 ** random.uniform(-4, 4, 2)
    radius = np.abs(np.linalg.eigvals(np.vstack([np.hstack(coefs), np.eye(4, 6)]))).max()
    # Multiplying lag l by c**l multiplies every root by c.
    factors = (1 + np.array([-1, 1]) * 10.0**-digits) / radius
    planted = factors[:, None, None, None] ** np.arange(1, 4)[:, None, None] * coefs
    with jax.enable_x64(True):
        assert stable(planted * np.outer(units, 1 / units)).tolist() == [True, False]


def test_a_unit_root_and_nan_are_not_stable(x64):
    walk = np.stack([np.eye(2), np.zeros((2, 2)), np.zeros((2, 2))])
    assert not stable(np.stack([walk, walk * np.nan])).any()
