"""`propose` in a user's own JAX program, against `sample` and the plain NumPy sampler."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jsvar
from jsvar import ArgumentError, Proxy, Sign, core
from tests.inference import cases
from tests.inference.compare import LIMIT, largest_gap
from tests.oracles.sampler import Models
from tests.schemes import proxy_cases

pytestmark = pytest.mark.usefixtures("x64")
many = jax.jit(jax.vmap(core.propose, (None, 0)))
DATA, _, INSTRUMENTS = proxy_cases.economy(periods=80)
PROXY = cases.Case(
    [Proxy("policy", INSTRUMENTS["surprise"].iloc[10:]), Sign("policy", "prices", "+")],
    lambda m: m.impact[:, cases.PRICES, 0] > 0,
    data=DATA,
    lags=1,
)


def keys(count):
    return jax.random.split(jax.random.key(0), count)


@pytest.mark.filterwarnings("ignore::jsvar.JsvarWarning")
@pytest.mark.parametrize(
    ("case", "prior"),
    [
        pytest.param(cases.ONE_SHOCK, "joint", id="signs"),
        pytest.param(cases.ZEROS, "joint", id="zeros"),
        pytest.param(cases.POLICY_RULE, "joint", id="narratives", marks=pytest.mark.slow),
        pytest.param(PROXY, "joint", id="proxy", marks=pytest.mark.slow),
        pytest.param(PROXY, "uniform_irf", id="flat in responses", marks=pytest.mark.slow),
    ],
)
def test_weighted_admissible_proposals_are_the_posterior(case, prior):
    found = many(core.target(case.var, case.restrictions, rotation_prior=prior), keys(40_000))
    found = jax.device_get(found)
    models = Models(case.data.to_numpy(), found.state.coefficients, found.state.impact)
    kept = found.admissible
    assert np.array_equal(kept, (found.margins > 0).all(axis=1))
    assert case.admissible(models[kept]).all()
    svar = case.sample(draws=6000, rotation_prior=prior)
    assert largest_gap(svar, models[kept], found.log_weight[kept]) < LIMIT
    if case.zeros:
        assert largest_gap(svar, models[kept]) > LIMIT, "the weights must matter here"


def test_gradients_in_the_target_match_finite_differences():
    case = cases.ZEROS
    target = core.target(case.var, case.restrictions)

    @jax.jit
    def value(target):
        found = core.propose(target, jax.random.key(1))
        return found.margins.sum() + found.log_weight + found.state.impact.sum()

    random = np.random.default_rng(0)
    direction = jax.tree.map(lambda x: x * random.standard_normal(np.shape(x)), target)
    slopes = jax.tree.map(jnp.vdot, jax.jit(jax.grad(value))(target), direction)
    ahead, behind = (
        value(jax.tree.map(lambda x, d, step=step: x + step * d, target, direction))
        for step in (1e-7, -1e-7)
    )
    np.testing.assert_allclose(sum(jax.tree.leaves(slopes)), (ahead - behind) / 2e-7, rtol=1e-5)


SHARDED = """
import sys, warnings, jax, numpy as np
from jax.sharding import AxisType, PartitionSpec as P
jax.config.update("jax_enable_x64", True)
from jsvar import core
assert "pandas" not in sys.modules
from tests.inference.cases import POLICY_RULE as case
warnings.simplefilter("ignore")
target = core.target(case.var, case.restrictions)
mesh = jax.make_mesh((2,), ("keys",), axis_types=(AxisType.Auto,))
many = jax.vmap(core.propose, (None, 0))
split = jax.shard_map(many, mesh=mesh, in_specs=(P(), P("keys")), out_specs=P("keys"))
keys = jax.random.split(jax.random.key(0), 64)
whole, parts = jax.jit(many)(target, keys), jax.jit(split)(target, keys)
assert whole.admissible.any()
jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-9), whole, parts)
slopes = jax.jit(jax.grad(lambda t: many(t, keys).log_weight.sum()))(target)
assert all(np.isfinite(x).all() for x in jax.tree.leaves(slopes))
"""


@pytest.mark.slow
def test_two_devices_give_the_proposals_of_one(pytestconfig):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2"}
    command = [sys.executable, "-c", SHARDED]
    subprocess.run(command, env=environment, cwd=pytestconfig.rootpath, check=True)


def test_misuse_is_refused():
    var, signs = jsvar.fit(DATA, 1), cases.tightening()
    target = core.target(var, signs)
    with pytest.raises(ArgumentError, match="one key"):
        core.propose(target, keys(3))
    with pytest.raises(ArgumentError, match="result of jsvar.core.target"):
        core.propose(var, jax.random.key(0))
    with jax.enable_x64(False), pytest.raises(ArgumentError, match="float32"):
        core.propose(target, jax.random.key(0))
    with pytest.raises(ArgumentError, match="Use jsvar.sample"):
        core.target(var, signs, rotation_prior="conditional")
