"""Three published models, against quantiles from a separate plain computation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jsvar
from jsvar import Contribution, ShockSign, Sign, Zero
from tests.inference.compare import effective_draws

pytestmark = pytest.mark.slow

FALLING = ["log_gdp_deflator", "log_commodity_prices", "log_nonborrowed_reserves"]
UHLIG = [
    Sign("monetary", FALLING, "-", range(6)),
    Sign("monetary", "fed_funds_rate", "+", range(6)),
]
OCTOBER_1979 = [
    ShockSign("monetary", "1979-10", "+"),
    Contribution("monetary", "fed_funds_rate", "1979M10", "overwhelming"),
]
OPTIMISM = [Zero("optimism", "log_tfp_adjusted"), Sign("optimism", "log_real_stock_prices", "+")]
DRAWS = 20_000


@pytest.fixture(scope="module")
def monetary(read_dataset):
    data = read_dataset("us_monetary_1965_2007")
    data[data.filter(like="log_").columns] *= 100
    return jsvar.fit(data, lags=12)


@pytest.fixture(scope="module")
def uhlig(monetary):
    return jsvar.sample(monetary, UHLIG, draws=DRAWS, seed=0)


@pytest.fixture(scope="module")
def assert_matches(data_folder):
    table = pd.read_csv(data_folder.parent / "reference_quantiles.csv")

    def check(svar, workload):
        rows, irf = table[table.workload == workload], svar.irf(48).squeeze("shock")
        assert len(rows) >= 25
        levels = np.array([0.16, 0.5, 0.84])
        density = stats.norm.pdf(stats.norm.ppf(levels))
        ours = np.sqrt(levels * (1 - levels) / effective_draws(svar)) / density
        for row in rows.itertuples():
            values = irf.sel(response=row.response, horizon=row.horizon).values
            gaps = np.quantile(values, levels) - [row.q16, row.q50, row.q84]
            # The table is good to 0.02 standard deviations, and rounded to three places.
            assert (np.abs(gaps) <= (4 * ours + 0.02) * values.std() + 5e-4).all(), row

    return check


def test_uhlig_2005(uhlig, assert_matches):
    assert_matches(uhlig, "uhlig")
    assert uhlig.diagnostics.acceptance_rate == pytest.approx(0.054, abs=0.002)


def test_antolin_diaz_and_rubio_ramirez_2018(monetary, uhlig, assert_matches):
    svar = jsvar.sample(monetary, UHLIG + OCTOBER_1979, draws=DRAWS, seed=0)
    assert_matches(svar, "volcker")
    diagnostics = svar.diagnostics
    passing = diagnostics.acceptance_rate / uhlig.diagnostics.acceptance_rate
    assert passing == pytest.approx(0.098, abs=0.004)
    assert diagnostics.weights_ess / diagnostics.proposals == pytest.approx(0.86, abs=0.02)


def test_arias_rubio_ramirez_and_waggoner_2018(read_dataset, assert_matches):
    var = jsvar.fit(100 * read_dataset("optimism"), lags=4)
    svar = jsvar.sample(var, OPTIMISM, draws=DRAWS, seed=0)
    assert_matches(svar, "optimism")
    assert svar.diagnostics.weights_ess / svar.diagnostics.proposals == pytest.approx(
        0.78, abs=0.01
    )


def test_a_flat_response_prior_keeps_its_effective_sample(monetary, read_dataset):
    optimism = jsvar.fit(100 * read_dataset("optimism"), lags=4)
    options = {"draws": 500, "proposals": 1000, "seed": 0, "rotation_prior": "uniform_irf"}
    for var, restrictions, least in [
        (monetary, UHLIG, 1000),
        (monetary, UHLIG + OCTOBER_1979, 500),
        (optimism, OPTIMISM, 500),
    ]:
        assert jsvar.sample(var, restrictions, **options).diagnostics.weights_ess >= least
