import numpy as np
import pytest
from scipy.spatial.distance import cdist

import jsvar
from jsvar.core import State
from jsvar.results.diagnostics import Diagnostics


@pytest.fixture(scope="module")
def made_up():
    var = jsvar.fit(np.random.default_rng(0).normal(size=(50, 2)), lags=1)

    def draws(seed, count=60, shift=0.0, spread=1.0, copies=1, method="rejection"):
        noise = np.random.default_rng(seed).normal(size=(count, 5, 2)).repeat(copies, axis=0)
        parameters = State(shift + spread * noise[:, :3], np.eye(2) + 0.1 * noise[:, 3:])
        return jsvar.SVAR(var, ("shock",), parameters, Diagnostics(method=method))

    return draws


def test_the_statistics_follow_their_definitions(made_up):
    pair, centres, spreads = (made_up(1, 50), made_up(2, 75)), [], []
    for svar, members in zip(pair, (34, 51), strict=True):
        parts = [svar.coefs, svar.exog_coefs, svar.covariance.values[:, [0, 1, 1], [0, 0, 1]]]
        table = np.hstack([np.reshape(np.asarray(part), (svar.draws, -1)) for part in parts])
        best = table[np.argsort(cdist(table, table, "cityblock").sum(axis=1))[:members]]
        centres.append(best[0])
        spreads.append(np.abs(best - best[0]).mean())
    expected = [np.abs(np.subtract(*centres)).mean(), 100 * (spreads[0] / spreads[1] - 1)]
    np.testing.assert_allclose(jsvar.reduced_form_shift(*pair, seed=0)["value"], expected)


@pytest.mark.parametrize(
    ("change", "statistic"), [({"shift": 3}, "location"), ({"spread": 0.4}, "concentration")]
)
def test_a_planted_shift_is_found(made_up, change, statistic):
    row = jsvar.reduced_form_shift(made_up(1, **change), made_up(2), seed=0).loc[statistic]
    assert row["p_value"] <= 0.05
    assert not row["lower"] <= row["value"] <= row["upper"]


def test_the_size_is_right_when_draws_repeat(made_up):
    pairs = [(made_up(i, 20, copies=4), made_up(1000 + i, 20, copies=4)) for i in range(100)]
    p_values = [jsvar.reduced_form_shift(*p, seed=0, replications=9)["p_value"] for p in pairs]
    rejected = np.mean(np.array(p_values) <= 0.2, axis=0)
    np.testing.assert_allclose(rejected, 0.2, atol=3 * np.sqrt(0.2 * 0.8 / len(pairs)))


def test_unsuitable_draws(made_up):
    with pytest.raises(jsvar.ArgumentError, match="10 draws or more"):
        jsvar.reduced_form_shift(made_up(1, 1), made_up(2), seed=0)
    with pytest.raises(jsvar.ArgumentError, match="only one reduced form"):
        jsvar.reduced_form_shift(made_up(1), made_up(2, 1, copies=20), seed=0)
    with pytest.warns(jsvar.JsvarWarning, match="different seeds"):
        jsvar.reduced_form_shift(made_up(1), made_up(1, 30), seed=0, replications=1)
    with pytest.warns(jsvar.JsvarWarning, match="Markov"):
        jsvar.reduced_form_shift(made_up(1, method="slice"), made_up(2), seed=0, replications=1)
