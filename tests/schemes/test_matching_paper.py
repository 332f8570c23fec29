"""The applications of Kim, Lee and So (2026), at the paper's own numbers of proposals.

The paper does not say how many quarters it matches, so the reference figures are those of a
separate NumPy computation with 20 quarters on this sample. The paper's own are held more loosely.
"""

import numpy as np
import pytest

import jsvar
from jsvar import Contribution, Match, Reaction, ShockSign, Sign

pytestmark = pytest.mark.slow

GDP, DEFLATOR, RATE = "log_real_gdp", "log_gdp_deflator", "fed_funds_rate"
RESERVES = ["log_total_reserves", "log_nonborrowed_reserves"]
SIZE, LEVELS = (RATE, 0.25), np.array([0.5, 0.16, 0.84])
RULE = [Reaction("monetary", RATE, [GDP, DEFLATOR], "+"), Sign("monetary", RATE, "+")]
UHLIG = [
    Sign("monetary", [DEFLATOR, "log_commodity_prices", RESERVES[1]], "-", range(6)),
    Sign("monetary", RATE, "+", range(6)),
]
ZEROS = [Reaction("monetary", RATE, RESERVES, "0")]
VOLCKER = [
    ShockSign("monetary", "1979-10", "+"),
    Contribution("monetary", RATE, "1979-10", "overwhelming"),
]


@pytest.fixture(scope="module")
def var(read_dataset):
    data = read_dataset("us_monetary_1965_2007")
    return jsvar.fit(data * [1 if name == RATE else 100 for name in data], lags=12)


@pytest.fixture(scope="module")
def match():
    theory = jsvar.dsge.new_keynesian().irf(19)
    return {
        variable: Match("monetary", variable, theory[name], average=3, normalize=SIZE)
        for variable, name in [(GDP, "output"), (DEFLATOR, "prices")]
    }


def before_and_after(var, signs, match, proposals):
    before = jsvar.sample(var, signs, draws=10_000, seed=0, progress=False)
    after = jsvar.sample(
        var, [*signs, match], draws=10_000, seed=0, proposals=proposals, progress=False
    )
    assert after.diagnostics.proposals == proposals
    return before, after


def response(svar, variable, month):
    return svar.irf(59, SIZE).sel(response=variable, horizon=month).values.ravel()


def assert_quantiles(values, reference, ess):
    """The share of draws below each figure, given to two decimals by a run about as noisy."""
    values, reference = np.asarray(values)[:, None], np.array(reference)[None]
    slack = 4 * np.sqrt(2 * LEVELS * (1 - LEVELS) / min(ess, len(values)))
    assert ((values < reference - 0.005).mean(axis=0) < LEVELS + slack).all()
    assert ((values < reference + 0.005).mean(axis=0) > LEVELS - slack).all()


def assert_narrower_envelopes(before, after):
    widths = [np.ptp(svar.irf(59, SIZE).values[:, 1:], axis=0) for svar in (before, after)]
    assert (widths[1] < widths[0] / 5).all()


def test_table_1_and_the_price_puzzle(var, match):
    before, after = before_and_after(var, RULE, match[GDP], 2_000_000)
    ess = after.diagnostics.weights_ess
    assert_quantiles(match[GDP].distance(before), [0.97, 0.41, 3.07], 10_000)
    assert_quantiles(match[GDP].distance(after), [0.23, 0.14, 0.42], ess)
    assert_quantiles(match[GDP].distance(after), [0.23, 0.14, 0.39], ess)  # the paper
    assert ess / 2_000_000 == pytest.approx(0.0011, rel=0.2)
    assert np.quantile(response(before, DEFLATOR, 24), 0.84) > 0
    assert_quantiles(response(after, DEFLATOR, 24), [-0.17, -0.26, -0.10], ess)
    assert_narrower_envelopes(before, after)


def test_table_2_and_the_output_puzzle(var, match):
    before, after = before_and_after(var, UHLIG, match[DEFLATOR], 400_000)
    ess = after.diagnostics.weights_ess
    assert_quantiles(match[DEFLATOR].distance(before), [1.22, 0.39, 3.54], 10_000)
    assert_quantiles(match[DEFLATOR].distance(after), [0.27, 0.13, 0.47], ess)
    assert_quantiles(match[DEFLATOR].distance(after), [0.26, 0.13, 0.51], ess)  # the paper
    assert ess / 400_000 == pytest.approx(0.0042, rel=0.2)
    assert np.median(response(before, GDP, 12)) > 0
    assert_quantiles(response(after, GDP, 12), [-0.07, -0.13, 0.02], ess)
    assert_narrower_envelopes(before, after)

    aimed = jsvar.sample(var, [*UHLIG, match[DEFLATOR]], draws=10_000, seed=1, progress=False)
    plain, fast = (svar.irf(59, SIZE).values[:, [1, 12, 48]] for svar in (after, aimed))
    below = (fast[None] < np.quantile(plain, LEVELS, axis=0)[:, None]).mean(axis=1).T
    errors = np.sqrt(LEVELS * (1 - LEVELS) * (1 / ess + 3 / 10_000))
    assert np.abs((below - LEVELS) / errors).max() < 4
    assert aimed.diagnostics.weights_ess / aimed.diagnostics.proposals > 50 * ess / 400_000


def test_appendix_e_zeros_leave_the_price_puzzle_and_matching_removes_it(var, match):
    before, after = before_and_after(var, RULE + ZEROS, match[GDP], 399_201)
    assert np.abs(after.reaction("monetary", RATE).sel(variable=RESERVES)).max() < 1e-9
    assert np.quantile(response(before, DEFLATOR, 12), 0.84) > 0
    assert all(np.quantile(response(after, DEFLATOR, h), 0.84) < 0 for h in (12, 24, 48))


def test_appendix_f_matching_sharpens_the_narrative(var, match):
    before, after = before_and_after(var, UHLIG + VOLCKER, match[DEFLATOR], 67_444)
    assert (after.shocks().sel(date="1979-10") > 0).all()
    loose, sharp = (np.quantile(response(svar, GDP, 12), LEVELS) for svar in (before, after))
    assert sharp[0] < loose[0]
    assert sharp[2] < 0
    # The paper also finds a narrower band for output; at this horizon ours is unchanged.
    prices = [np.quantile(response(svar, DEFLATOR, 24), LEVELS) for svar in (before, after)]
    assert np.ptp(prices[1]) < np.ptp(prices[0])
