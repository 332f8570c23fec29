"""What every public kernel promises: it works under jit, vmap and grad, and keeps its dtype."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import special_ortho_group

from jsvar import kernels

pytestmark = pytest.mark.usefixtures("x64")

LAGS, N, T, K = 2, 3, 9, 4
INPUTS = {
    "coefs": lambda rng: 0.2 * rng.normal(size=(LAGS, N, N)),
    "impact": lambda rng: rng.normal(size=(N, N)) + 3 * np.eye(N),
    "columns": lambda rng: rng.normal(size=(N, 2)),
    "series": lambda rng: rng.normal(size=(T, N)),
    "initial": lambda rng: rng.normal(size=(LAGS, N)),
    "regressors": lambda rng: rng.normal(size=(T, K)),
    "stacked": lambda rng: rng.normal(size=(LAGS * N + 2, N)),
    "mean": lambda rng: rng.normal(size=(K, N)),
    "row_factor": lambda rng: rng.normal(size=(K, K)),
    "angles": lambda rng: rng.uniform(-1, 1, size=6),
    "rotation": lambda rng: special_ortho_group.rvs(4, random_state=rng),
    "key": lambda rng: rng.integers(2**32, size=2, dtype=np.uint32),
}
CASES = {
    "impulse_responses": (lambda a, p: kernels.impulse_responses(a, p, 5), "coefs columns"),
    "long_run_responses": (kernels.long_run_responses, "coefs columns"),
    "variance_decomposition": (
        lambda a, p: kernels.variance_decomposition(a, p, 5),
        "coefs impact",
    ),
    "historical_decomposition": (kernels.historical_decomposition, "coefs impact series"),
    "structural_shocks": (kernels.structural_shocks, "impact series"),
    "simulate": (kernels.simulate, "coefs initial series"),
    "lagged_regressors": (lambda y: kernels.lagged_regressors(y, LAGS), "series"),
    "split_coefficients": (lambda b: kernels.split_coefficients(b, LAGS), "stacked"),
    "ols": (kernels.ols, "regressors series"),
    "givens": (kernels.givens, "angles"),
    "givens_angles": (kernels.givens_angles, "rotation"),
    "haar": (lambda key, p: p * kernels.haar(key, N, p.dtype), "key impact"),
    "normal_inverse_wishart": (
        lambda key, *parts: kernels.normal_inverse_wishart(
            key, kernels.NormalInverseWishart(*parts, 12.0)
        ),
        "key mean row_factor impact",
    ),
}
each_kernel = pytest.mark.parametrize("name", CASES)


def arguments(name, seed):
    rng = np.random.default_rng(seed)
    return [INPUTS[kind](rng) for kind in CASES[name][1].split()]


def flat(result):
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(result)])


def test_every_public_kernel_is_under_contract():
    assert set(CASES) == {name for name in kernels.__all__ if name.islower()}


@each_kernel
def test_eager_jit_and_vmap_agree_and_trace_once(name):
    kernel, traces = CASES[name][0], []
    jitted = jax.jit(lambda *values: traces.append(1) or kernel(*values))
    batch = [arguments(name, seed) for seed in range(2)]
    looped = [flat(jitted(*values)) for values in batch]
    assert len(traces) == 1
    assert_allclose(flat(kernel(*batch[0])), looped[0], atol=1e-12)
    mapped = jax.jit(jax.vmap(kernel))(*map(np.stack, zip(*batch, strict=True)))
    for row, expected in enumerate(looped):
        one = [np.asarray(leaf)[row] for leaf in jax.tree.leaves(mapped)]
        assert_allclose(flat(one), expected, atol=1e-12)


def with_gradient(name):
    """A scalar of all the kernel's outputs with its gradient, and which arguments that is in."""
    floats = [i for i, value in enumerate(arguments(name, 0)) if value.dtype.kind == "f"]

    def scalar(*values):
        leaves = jax.tree.leaves(CASES[name][0](*values))
        return sum(leaf.ravel() @ np.cos(np.arange(leaf.size)) for leaf in leaves)

    return jax.jit(jax.value_and_grad(scalar, floats)), floats


@each_kernel
def test_vmap_cannot_hang_in_lapack(name, batched_lapack):
    batch = [np.stack([value, value]) for value in arguments(name, 0)]
    for function in (CASES[name][0], with_gradient(name)[0]):
        assert not batched_lapack(jax.vmap(function), *batch)


@each_kernel
def test_gradient_matches_finite_differences(name):
    values, rng = arguments(name, 0), np.random.default_rng(1)
    both, floats = with_gradient(name)
    for i, gradient in zip(floats, both(*values)[1], strict=True):
        step = 1e-6 * rng.normal(size=values[i].shape)
        up, down = (both(*values[:i], values[i] + s, *values[i + 1 :])[0] for s in (step, -step))
        assert np.vdot(gradient, step) == pytest.approx((float(up) - float(down)) / 2, rel=1e-6)


@each_kernel
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_dtype_follows_the_input(name, dtype):
    values = [v.astype(dtype) if v.dtype.kind == "f" else v for v in arguments(name, 0)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "ols is running in float32")
        shapes = jax.eval_shape(CASES[name][0], *values)
    assert {leaf.dtype for leaf in jax.tree.leaves(shapes)} == {jnp.dtype(dtype)}


@each_kernel
@pytest.mark.filterwarnings("ignore:ols is running in float32")
def test_float32_keeps_its_precision_under_any_settings(name):
    """Unless a product asks for more, an NVIDIA card keeps ten bits of each factor."""
    values = [v.astype(np.float32) if v.dtype.kind == "f" else v for v in arguments(name, 0)]
    floats = [i for i, value in enumerate(values) if value.dtype.kind == "f"]

    def total(*values):
        return sum(leaf.sum() for leaf in jax.tree.leaves(CASES[name][0](*values)))

    with jax.numpy_dtype_promotion("strict"):
        program = jax.jit(jax.value_and_grad(total, floats)).lower(*values).as_text()
    products = [line for line in program.splitlines() if "dot_general" in line]
    assert all("HIGHEST" in line for line in products)
