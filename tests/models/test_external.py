"""Draws made elsewhere, on their way back into a reduced form."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import jsvar
from jsvar import ArgumentError, DataError, JsvarWarning

SIGNS = [jsvar.Sign("monetary", "rate", "+"), jsvar.Sign("monetary", "prices", "-")]


@pytest.fixture(scope="module")
def var():
    return jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=2)


@pytest.fixture(scope="module")
def draws(var):
    random, (mean, rows, root, dof) = np.random.default_rng(0), var.posterior
    covariance = stats.invwishart.rvs(dof, root @ root.T, 2000, random)
    noise = rows @ random.normal(size=(2000, 7, 3)) @ np.linalg.cholesky(covariance).mT
    return {"coefficients": mean + noise, "covariance": covariance}


def test_every_layout_gives_the_same_posterior(var, draws):
    stacked, covariance = draws.values()
    wide, constant = stacked[:, :6].mT, stacked[:, 6]
    coefs = np.stack([wide[..., :3], wide[..., 3:]], axis=1)
    dataset = xr.Dataset(
        {
            "B": (("chain", "draw", "equation", "column"), wide.reshape(2, 1000, 3, 6)),
            "intercept": (("chain", "draw", "equation"), constant.reshape(2, 1000, 3)),
            "Sigma": (("chain", "draw", "i", "j"), covariance.reshape(2, 1000, 3, 3)),
        }
    )
    names = {"coefs": "B", "exog_coefs": "intercept", "covariance": "Sigma"}
    root = np.linalg.cholesky(covariance)
    for back in [
        var.with_posterior(draws, chains=2),
        var.with_posterior({"coefs": coefs, "exog_coefs": constant, "impact": root}, chains=2),
        var.with_posterior(dataset.transpose("draw", "chain", ...), names=names),
        var.with_posterior(xr.DataTree.from_dict({"posterior": dataset}), names=names),
    ]:
        np.testing.assert_array_equal(back.posterior.coefficients, stacked)
        np.testing.assert_allclose(back.posterior.covariance, covariance)
        assert back.posterior.chains == 2


@pytest.mark.parametrize("rotation_prior", ["joint", "conditional"])
def test_draws_of_a_conjugate_posterior_give_its_responses(var, draws, rotation_prior):
    exact, back = (
        jsvar.sample(v, SIGNS, draws=2000, seed=seed, rotation_prior=rotation_prior)
        for seed, v in enumerate([var, var.with_posterior(draws)])
    )
    theirs, ours = exact.irf(12), back.irf(12)
    error = theirs.std("draw") * np.sqrt(1 / 2000 + 1 / back.diagnostics.ess)
    assert (abs(ours.mean("draw") - theirs.mean("draw")) < 4 * error).all()


def test_dependence_lowers_the_reported_ess(var, draws):
    sticky = {name: values[:250].repeat(8, axis=0) for name, values in draws.items()}
    back = var.with_posterior(sticky)
    assert 100 < back.diagnostics.ess < 300
    assert jsvar.sample(back, SIGNS, draws=2000, seed=0).diagnostics.ess < 300


def test_robust_bounds_accept_draws(var, draws):
    exact, back = (
        jsvar.robust_bounds(v, SIGNS, horizon=2, draws=200, seed=0).upper
        for v in (var, var.with_posterior(draws))
    )
    error = exact.std("draw") * np.sqrt(2 / 200)
    assert (abs(back.mean("draw") - exact.mean("draw")) <= 4 * error + 1e-9).all()


def test_chains_that_disagree_warn(var, draws):
    apart = draws["covariance"] * np.repeat([1, 1.3], 1000)[:, None, None]
    with pytest.warns(JsvarWarning, match="have not mixed"):
        var.with_posterior({**draws, "covariance": apart}, chains=2)


def test_float32_and_restricted_draws_warn(var, draws):
    with pytest.warns(JsvarWarning, match="enable_x64"):
        var.with_posterior({name: x.astype("float32") for name, x in draws.items()})
    with pytest.warns(JsvarWarning, match="to_svar"):
        var.with_posterior({**draws, "admissible": np.ones(2000, bool)})


def test_bad_draws(var, draws):
    stacked, covariance = draws.values()
    labelled = xr.DataArray(
        covariance, {"response": ["rate", "prices", "output"]}, ["draw", "response", "variable"]
    )
    reordered = xr.Dataset({"covariance": labelled, "coefficients": (("draw", "k", "n"), stacked)})
    for source, options, error, message in [
        (stacked, {}, ArgumentError, "found no draws in ndarray"),
        ({"B": stacked}, {}, ArgumentError, "names={'coefficients'"),
        (draws, {"names": {"Sigma": "covariance"}}, ArgumentError, "keys of names"),
        (draws, {"names": {"covariance": "S"}}, ArgumentError, "but not 'S'"),
        (draws, {"names": ["covariance"]}, ArgumentError, "a dict"),
        ({**draws, "coefficients": np.full(stacked.shape, "x")}, {}, DataError, "text"),
        (draws, {"chains": 3}, ArgumentError, "3 equal chains"),
        (draws, {"chains": 500}, ArgumentError, "Sample for longer"),
        ({**draws, "coefficients": stacked.mT}, {}, ArgumentError, "Check lags"),
        ({**draws, "covariance": covariance[:50]}, {}, ArgumentError, "covariance has shape"),
        ({**draws, "coefficients": stacked * np.nan}, {}, DataError, "NaN"),
        ({**draws, "covariance": np.tril(covariance)}, {}, DataError, "Cholesky factor"),
        (reordered, {}, ArgumentError, "in the draws' order"),
    ]:
        with pytest.raises(error, match=message):
            var.with_posterior(source, **options)
