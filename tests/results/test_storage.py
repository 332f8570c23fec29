import errno
import os
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jsvar
from jsvar import DataError, Minnesota, ResourceError, Sign

FIXTURE = Path(__file__).with_name("format_1.nc")  # never to be rewritten
NAMES = ["产出/$y$", "=rate"]
RANDOM = np.random.default_rng(0)
SHOCKS, DATES = (
    RANDOM.normal(size=(81, 2)),
    pd.date_range("1600-01", periods=80, freq="QS", unit="s"),
)
DATA = pd.DataFrame((SHOCKS[1:] + 0.5 * SHOCKS[:-1]) @ [[1, 0.5], [0, 1]], DATES, NAMES)
EXOG = pd.Series(RANDOM.normal(size=80), DATES, name="oil")
INSTRUMENT = pd.Series(SHOCKS[1:, 0] + 0.3 * RANDOM.normal(size=80), DATES, name="z")
SIGN, RUN = Sign("a/b", NAMES[0], "+"), {"draws": 40, "seed": 0}


def fit(**options):
    return jsvar.fit(DATA, 2, **{"trend": "ct", "exog": EXOG, **options})


def sampled(**options):
    return jsvar.sample(fit(**options), SIGN, **RUN)


QUICK = {
    "flat": lambda: sampled(stable=True),
    "volatility": lambda: sampled(
        prior=Minnesota(own_lag={NAMES[0]: 0}), volatility=jsvar.Volatility("1619Q3", scales=[4, 3])
    ),
    "conjugate": lambda: sampled(
        prior=jsvar.ConjugatePrior(
            mean=np.zeros((7, 2)), row_covariance=np.inf, scale=DATA.cov(), dof=4
        )
    ),
    "earlier": lambda: sampled(prior=fit(trend="c").posterior, trend="c"),
    "proxy bootstrap": lambda: jsvar.bootstrap(fit(), jsvar.Proxy("m", INSTRUMENT), **RUN),
    "generated": lambda: jsvar.generate_coefficients(
        fit(), Sign("d", NAMES, "+"), candidates=200, generator="adaptive", seed=0
    ),
}
SLOW = {
    "gibbs": lambda: sampled(prior=Minnesota(cross=0.5), draws=800),
    "proxy": lambda: jsvar.sample(fit(), jsvar.Proxy("m", INSTRUMENT), **RUN),
    "AB": lambda: jsvar.estimate(fit(), jsvar.AB([[1, 0], [None, 1]])),
    "constrained": lambda: jsvar.estimate(fit(), jsvar.Constrained(Sign(*NAMES, "+", 1))),
    "undated": lambda: jsvar.estimate(jsvar.fit(DATA.to_numpy(), 2, trend="n"), jsvar.Recursive()),
}


def assert_same(ours, theirs):
    if isinstance(theirs, xr.DataArray | xr.Dataset):
        xr.testing.assert_identical(ours, theirs)
    elif isinstance(theirs, pd.DataFrame):
        pd.testing.assert_frame_equal(ours, theirs, check_exact=True, check_freq=False)
    elif isinstance(theirs, pd.Series):
        pd.testing.assert_series_equal(ours, theirs, check_exact=True, check_freq=False)
    else:
        np.testing.assert_equal(ours, theirs)


def outputs(svar):
    var = svar.var
    future = {"oil": 1.0} if "oil" in var.exog_coefs.term else None
    return [
        *(repr(svar), list(svar.diagnostics), *svar.diagnostics.values()),
        *(svar.coefs, svar.exog_coefs, svar.impact, svar.irf(3), svar.fevd(3), svar.history()),
        *(svar.shocks(), svar.long_run(), svar.forecast(2, exog=future, draws=svar.draws)),
        *(var.data, var.residuals, var.volatility, var.hyperparameters, var.diagnostics),
        *(var.posterior_mean(), *var.posterior, var.stable),
    ]


@pytest.mark.parametrize("case", [*QUICK, *(pytest.param(c, marks=pytest.mark.slow) for c in SLOW)])
def test_a_loaded_result_gives_identical_outputs(case, tmp_path):
    svar = (QUICK | SLOW)[case]()
    svar.save(tmp_path / "svar.nc")
    loaded = jsvar.load(tmp_path / "svar.nc")
    assert hasattr(loaded, "estimate") == hasattr(svar, "estimate")
    for pair in [(loaded, svar), *([(loaded.estimate, svar.estimate)] if svar._estimate else [])]:
        for ours, theirs in zip(*map(outputs, pair), strict=True):
            assert_same(ours, theirs)
    if case in ("flat", "volatility", "gibbs"):
        assert_same(jsvar.sample(loaded.var, SIGN, **RUN).impact, svar.impact)
    if case == "conjugate":
        assert_same(fit(prior=loaded.var.prior).posterior_mean(), svar.var.posterior_mean())
    if case == "flat":
        assert_same(*(x.to_arviz(3).posterior["irf"] for x in (loaded, svar)))
        deltas = [jsvar.delta_method(x.var, jsvar.Recursive()).irf(3) for x in (loaded, svar)]
        assert_same(*deltas)


def test_the_first_format_opens_for_ever():
    svar = jsvar.load(FIXTURE)
    assert (svar.draws, svar.shock_names, svar.var.variables) == (5, ("m",), tuple(NAMES))
    assert svar.diagnostics.first_stage.shape[0] == 1
    assert svar.var.prior.tightness == 0.3
    assert svar.var.volatility.iloc[-3:].tolist() == [1, 4, 3]
    with h5py.File(FIXTURE) as file:  # the layout in docs/saving.md, read without jsvar
        coefficients, impact = file["draws/coefficients"][:], file["draws/impact"][:]
        np.testing.assert_array_equal(svar.var.data, file["data/data"][:])
    np.testing.assert_allclose(svar.irf(3)[:, 1], coefficients[:, :2].mT @ impact[..., :1])
    np.testing.assert_allclose(svar.history().sum("component")[0], DATA[2:], atol=1e-10)


def test_the_second_format_opens_for_ever():
    path = FIXTURE.with_name("format_2.nc")
    svar = jsvar.load(path)
    with h5py.File(path) as file:
        assert file["model"].attrs["kind"] == "drawn_errors"
        volatility, impact = file["draws/latent/volatility"][:], file["draws/impact"][:]
        coefficients, data = file["draws/coefficients"][:], file["data/data"][:]
        np.testing.assert_array_equal(svar.latent["dof"], file["draws/latent/dof"][:])
    residuals = data[1:] - np.column_stack([data[:-1], np.ones(len(data) - 1)]) @ coefficients
    shocks = np.linalg.solve(impact, residuals.mT)[:, 0] / volatility
    np.testing.assert_allclose(svar.shocks()[..., 0], shocks)
    assert "Policy" in str(jsvar.table(svar.impact).columns)


def test_so_does_a_result_with_gaps_and_stochastic_volatility():
    path = FIXTURE.with_name("format_2_gaps.nc")
    svar = jsvar.load(path)
    with h5py.File(path) as file:
        latent = {name: values[:] for name, values in file["draws/latent"].items()}
        coefficients, impact = file["draws/coefficients"][0], file["draws/impact"][0]
        data = file["data/data"][:]
    np.testing.assert_array_equal(svar.var.data, data)
    quarters = data[2::3, 0].copy()
    data[:, 0] = np.nan  # a quarter's mean is no month's value
    data[np.isnan(data)] = latent["filled"][0]
    np.testing.assert_allclose(data[:, 0].reshape(-1, 3).mean(axis=1), quarters)
    residuals = data[1:] - np.column_stack([data[:-1], np.ones(len(data) - 1)]) @ coefficients
    sizes = latent["volatility"][0] * latent["date_scale"][0, :, None]
    own = latent["volatility_impact"][0]
    shocks = np.linalg.solve(impact, own @ (np.linalg.solve(own, residuals.T) / sizes.T))
    np.testing.assert_allclose(svar.shocks()[0], shocks.T)
    assert svar.var.prior.steady_state == {"rate": (-1, 1)}


def test_newer_and_damaged_files_are_refused(tmp_path):
    path, content = tmp_path / "svar.nc", FIXTURE.read_bytes()
    middle = len(content) // 2
    flipped = content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]
    for damaged in (b"", b"date,x\n", content[:middle], content[:-1], flipped):
        path.write_bytes(damaged)
        with pytest.raises(DataError, match="damaged"):
            jsvar.load(path)
    path.write_bytes(content)
    with h5py.File(path, "r+") as file:
        file.attrs["jsvar_format"] = 99
    with pytest.raises(DataError, match="version 99.*Upgrade"):
        jsvar.load(path)
    with pytest.raises(DataError, match="no such file"):
        jsvar.load(tmp_path / "absent.nc")


def test_a_full_disk_leaves_the_earlier_file_whole(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / "svar.nc").write_bytes(b"earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ResourceError, match="No space"):
        jsvar.load(FIXTURE).save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"earlier"]


def test_a_file_that_hdf5_cannot_lock_still_loads(tmp_path, monkeypatch):
    fcntl = pytest.importorskip("fcntl")
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    (path := tmp_path / "locked.nc").write_bytes(FIXTURE.read_bytes())
    with path.open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        with pytest.raises(OSError, match="lock"):
            h5py.File(path)
        xr.testing.assert_identical(jsvar.load(path).impact, jsvar.load(FIXTURE).impact)
