"""What jsvar asks of each dependency. `.ci/lowest` runs this on their lowest versions."""

import importlib
import pkgutil

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import jsvar
from jsvar import cli, kernels

DATA = jsvar.datasets.load("us_monetary_three_variable")[:"1989"]
STUDY = """
data = { file = "data.xlsx" }
variables = { output = "output", prices = "prices", rate = "rate" }
model = { lags = 2 }
report = { horizon = 4 }
[identifications.S]
draws = 50
restrictions = { type = "Sign", shock = "m", variables = "rate", sign = "+" }
[identifications.B]
inference = "robust_bounds"
draws = 5
restrictions = { type = "Sign", shock = "m", variables = "rate", sign = "+" }
"""


@pytest.mark.parametrize("x64", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_users_large_vmap_agrees_with_numpy(x64):
    """jax 0.10.2 gets thousands of these wrong, and only in a large batch."""
    n = 6
    root = np.tril(np.random.default_rng(0).normal(size=(n, n)))
    with jax.enable_x64(x64):
        keys = jax.random.split(jax.random.key(0), 20_000)
        rotations = jax.jit(jax.vmap(lambda key: kernels.haar(key, n)))(keys)
        found = jax.jit(jax.vmap(lambda q: ((root @ q[:, 0]) ** 2).sum()))(rotations)
        fused = jax.jit(jax.vmap(lambda key: ((root @ kernels.haar(key, n)[:, 0]) ** 2).sum()))(
            keys
        )
    rotations, tolerance = np.asarray(rotations, float), 1e-10 if x64 else 1e-4
    assert np.abs(rotations.mT @ rotations - np.eye(n)[None]).max() < tolerance
    expected = ((rotations[:, :, 0] @ root.T) ** 2).sum(axis=1)
    assert_allclose(found, expected, rtol=tolerance)
    assert_allclose(fused, expected, rtol=tolerance)


@pytest.mark.slow
def test_every_module_imports():
    names = [module.name for module in pkgutil.walk_packages(jsvar.__path__, "jsvar.")]
    assert all(importlib.import_module(name) for name in names if "__main__" not in name)


@pytest.mark.slow
@pytest.mark.parametrize(("frequency", "spelling"), [("Y", "%Y"), ("Q", "%YQ%q"), ("M", "%Y-%m")])
def test_dates_before_1677_are_read_forecast_and_saved(tmp_path, frequency, spelling):
    periods = pd.period_range("1300", periods=len(DATA) + 2, freq=frequency)
    DATA.set_axis(periods[:-2].strftime(spelling)).to_csv(tmp_path / "a.csv", index_label="date")
    var = jsvar.fit(jsvar.read_data(tmp_path / "a.csv"), 2)
    (svar := jsvar.estimate(var, jsvar.Recursive())).save(tmp_path / "a.nc")
    paths = jsvar.load(tmp_path / "a.nc").forecast(2, noise=False)
    xr.testing.assert_identical(paths, svar.forecast(2, noise=False))
    assert paths.indexes["date"].to_period(frequency).equals(periods[-2:])


@pytest.mark.slow
def test_a_study_runs_from_a_workbook_to_a_report_and_on_to_arviz(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_excel("data.xlsx")
    (tmp_path / "s.toml").write_text(STUDY)
    assert cli.main(["run", "s.toml"]) == 0
    assert "<img" in (tmp_path / "s-results/report.html").read_text("utf-8")
    assert xr.load_dataset("s-results/draws/2-b-sets.nc").sizes["draw"] == 5
    svar = jsvar.load("s-results/draws/1-s.nc")
    assert (svar.impact.sel(response="rate", shock="m") > 0).all()
    assert_array_equal(svar.to_arviz().posterior["impact"][0], svar.impact)


@pytest.mark.slow
@pytest.mark.usefixtures("x64")
def test_numpyro_draws_from_a_block():
    from numpyro.infer import Predictive

    covariance = DATA.diff().cov().to_numpy()
    model = Predictive(lambda: jsvar.numpyro.impact(covariance), num_samples=2)
    impact = np.asarray(model(jax.random.key(0))["impact"][0])
    assert_allclose(impact @ impact.T, covariance)


@pytest.mark.slow
def test_optax_finds_a_constrained_estimate():
    """Unrestricted, a rise in the rate raises prices a month later."""
    falls = jsvar.Sign("rate", "prices", "-", 1)
    svar = jsvar.estimate(jsvar.fit(DATA, 2), jsvar.Constrained(falls))
    assert abs(svar.irf(1).sel(horizon=1, response="prices", shock="rate").item()) < 1e-6
