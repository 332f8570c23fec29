"""The tables of Burgard, Neuenkirch and Umlandt (2023)."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import signal

import jsvar
from jsvar import Constrained, Sign

pytestmark = pytest.mark.slow

TRUTH = np.array([[[0.83, 0.89], [0.05, 1.14]], [[0.17, -1.08], [-0.03, -0.24]]])
ROOT = np.array([[1.05, 0], [0.035, 0.25]])  # not in the paper: chosen to fit its figures
SAMPLES, BURN_IN = 1000, 100

# Table 1, as "mean (RMSE)". Rows: a11 and a12 at lag 1, then at lag 2, then the same for a21 and
# a22. Columns: restricted to be positive, negative, and negative with a rotation.
TABLE_1 = {
    100: """ .792 .109   .834 .107   .792 .109
             .930 .438  -.004 .895   .927 .446
             .165 .105   .157 .112   .165 .105
           -1.127 .417  -.327 .782 -1.124 .423
             .052 .025   .054 .025   .052 .025
            1.099 .109  1.068 .124  1.100 .109
            -.024 .026  -.024 .026  -.024 .026
            -.244 .094  -.217 .097  -.244 .095""",
    250: """ .820 .065   .858 .073   .819 .065
             .892 .262   .000 .890   .892 .262
             .168 .065   .156 .070   .168 .065
           -1.093 .253  -.306 .782 -1.093 .253
             .051 .015   .052 .015   .051 .015
            1.128 .066  1.098 .078  1.128 .066
            -.028 .016  -.028 .016  -.028 .016
            -.243 .062  -.217 .066  -.243 .062""",
    1000: """.828 .031   .864 .047   .828 .031
             .885 .130   .000 .890   .885 .130
             .169 .032   .155 .036   .169 .032
           -1.075 .123  -.285 .796 -1.075 .123
             .051 .008   .052 .008   .051 .008
            1.134 .031  1.105 .047  1.135 .031
            -.030 .008  -.030 .008  -.030 .008
            -.238 .030  -.212 .041  -.238 .030""",
}


def euro_area(table: pd.DataFrame) -> pd.DataFrame:
    """The paper's three series, from `euro_area_monthly`."""
    data = table.iloc[:, :3] * [100, 1, 1]
    return pd.DataFrame(signal.detrend(data, axis=0), data.index, ["output", "inflation", "rate"])


def euro_area_signs(months: int, first: int) -> list:
    return [
        jsvar.Sign("rate", ["output", "inflation"], "-", horizons=range(first, months + 1)),
        jsvar.Sign("rate", "rate", "+", horizons=range(months + 1)),
    ]


def simulated(length):
    data = np.random.default_rng(length).normal(size=(SAMPLES, BURN_IN + length, 2)) @ ROOT.T
    for t in range(2, data.shape[1]):
        data[:, t] += data[:, t - 1] @ TRUTH[0].T + data[:, t - 2] @ TRUTH[1].T
    return data[:, BURN_IN:]


@pytest.mark.parametrize("length", TABLE_1)
def test_table_1(x64, length):
    """Within four standard errors of a difference between two simulations, plus the rounding."""
    data = simulated(length)
    var = jsvar.fit(pd.DataFrame(data[0], columns=["output", "rate"]), lags=2)
    printed = np.array(TABLE_1[length].split(), float).reshape(8, 3, 2).transpose(1, 2, 0)
    truth = TRUTH.transpose(1, 0, 2).ravel()
    for (sign, rotate), (mean, rmse) in zip([("+", 0), ("-", 0), ("-", 1)], printed, strict=True):
        scheme = Constrained(Sign("rate", "output", sign, horizons=1), rotate=rotate)
        found = jax.vmap(scheme.solver(var))(data)
        assert found.converged.all()
        estimates = np.asarray(found.coefficients)[:, :4].transpose(0, 2, 1).reshape(SAMPLES, 8)
        squares, spread = (estimates - truth) ** 2, 4 * np.sqrt(2 / SAMPLES)
        ours = np.sqrt(squares.mean(0))
        np.testing.assert_array_less(
            abs(estimates.mean(0) - mean), spread * estimates.std(0) + 5e-4
        )
        np.testing.assert_array_less(abs(ours - rmse), spread * squares.std(0) / (2 * ours) + 5e-4)
    assert np.degrees(found.angles).mean() == pytest.approx(13, abs=1.5)


def test_the_pattern_of_tables_2_to_4(read_dataset):
    var = jsvar.fit(euro_area(read_dataset("euro_area_monthly")), lags=4)
    schemes = [
        jsvar.Recursive(),
        Constrained(euro_area_signs(2, first=1)),
        Constrained(euro_area_signs(2, first=0), rotate=True),
    ]
    fits = [jsvar.bootstrap(var, scheme, draws=500, seed=0) for scheme in schemes]
    assert [fit.diagnostics.failed for fit in fits] == [0, 0, 0]
    free, *restricted = (
        fit.select("rate").irf(48, normalize=("rate", 0.25)).values[:, :, :2, 0] for fit in fits
    )
    assert (np.median(free[:, 1], axis=0) > 0).all()  # the puzzles
    for paths in restricted:
        # Table 2: the fall is significant sooner. Table 3: its trough is earlier.
        first, first_free = ((np.quantile(p, 0.84, 0) < -1e-8).argmax(0) for p in (paths, free))
        assert (first < first_free).all()
        assert (np.median(paths, 0).argmin(0) < np.median(free, 0).argmin(0)).all()
        # The paper's are also deeper. On these data that holds in both fits only for inflation.
        assert np.median(paths, 0)[:, 1].min() < np.median(free, 0)[:, 1].min()
    # Table 4: percents of fit are lost without the rotation, and thousandths of one with it.
    rigid, rotated = (fit.estimate.diagnostics.loss_of_fit.values for fit in fits[1:])
    assert (rigid[:2] > 0.5).all()
    assert rigid[2] < rigid[:2].min()
    assert (rotated < 0.002).all()
