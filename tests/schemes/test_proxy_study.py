"""Sections B, C and D of Yang and Zhang (2025): exact results, the simulation and a stand-in."""

import functools

import jax
import numpy as np
import pandas as pd
import pytest

import jsvar
from jsvar import MaxShare, Proxy, ShockSign, estimate, propose_shock_signs
from jsvar.core import State
from jsvar.core.draw import Draw
from jsvar.models.instrumented import with_loadings
from jsvar.models.loadings import Loadings
from tests.oracles.proxy_simulation import DESIGNS, cell
from tests.schemes import proxy_cases
from tests.schemes.proxy_cases import IMPACT

DATA, SHOCKS, INSTRUMENTS = proxy_cases.economy()
VAR = jsvar.fit(DATA, 1)
THETA1, THETA2, DELTA1, DELTA2 = 0.7, -0.4, 0.3, 0.9
ENDOGENOUS = np.array([[DELTA1, 1, THETA1], [DELTA2, THETA2, 1]])


def untargeted_shock():
    """Equations B.22 to B.24."""
    gap = THETA1 * THETA2 - 1
    ratios = np.array([1, (DELTA1 - DELTA2 * THETA1) / gap, (DELTA2 - DELTA1 * THETA2) / gap])
    return ratios * np.sqrt(gap**2 / np.sum((gap * ratios) ** 2))


@pytest.fixture(scope="module")
def at_the_truth():
    """The sampler's rotations at the true reduced form, as D', and whether they meet two signs."""
    dates = SHOCKS[1:].query("supply > 0 and policy > 0").index[:2]
    signs = [ShockSign("supply", dates[0], "+"), ShockSign("policy", dates[1], "+")]
    target = proxy_cases.target_of(
        VAR, [Proxy(["supply", "policy"], INSTRUMENTS.iloc[:, :2]), *signs]
    )
    needs, shocks = target.needs(target.margins), SHOCKS.loc[dates].values

    def one(loadings, normals):
        loadings = Loadings(loadings @ np.linalg.inv(IMPACT), np.eye(2), 0.0)
        latent = with_loadings(State(None, IMPACT), loadings).latent
        base = Draw(IMPACT[None], shocks=shocks, latent=latent, rows=needs.rows)
        rotation = target.rotation(base, normals, 3)  # columns: supply, policy, untargeted
        rotation *= jax.numpy.sign(rotation[(1, 2, 0), (0, 1, 2)])[None, :]
        margins = jax.numpy.concatenate([c(base.rotate(rotation)) for c in target.margins])
        return rotation[:, (2, 0, 1)].T, (margins > 0).all()

    normals = np.random.default_rng(0).standard_normal((2000, 3, 3))
    with jax.enable_x64(True):
        run = jax.jit(jax.vmap(one, (None, 0)))
        found = [run(loadings, normals) for loadings in (ENDOGENOUS, ENDOGENOUS * [0, 1, 1])]
        return *jax.tree.map(np.asarray, found), shocks


def test_endogenous_instruments_confound_the_shocks_as_in_b22_to_b24(at_the_truth):
    (d, _), _, _ = at_the_truth
    np.testing.assert_allclose(d[:, 0] - untargeted_shock(), 0, atol=1e-12)
    bounds = np.sqrt(1 - untargeted_shock()[1:] ** 2)  # B.30 and B.31
    np.testing.assert_allclose(d[:, (1, 2), (1, 2)].max(axis=0), bounds, atol=1e-4)


def test_the_estimate_also_meets_b22_to_b24():
    shocks = np.linalg.qr(VAR.residuals)[0]
    instruments = pd.DataFrame(shocks @ ENDOGENOUS.T, VAR.residuals.index)
    found = estimate(VAR, Proxy(["a", "b"], instruments, variables=["prices", "rate"]))
    other = np.linalg.solve(found.impact.values[0], VAR.residuals.T)[2]
    d = other @ shocks / np.linalg.norm(other)
    np.testing.assert_allclose(d * np.sign(d[0]), untargeted_shock())


def test_shock_signs_admit_the_angles_in_b38(at_the_truth):
    _, (d, admissible), (first, second) = at_the_truth
    tangent = d[:, 1, 2] / d[:, 1, 1]
    expected = (-first[1] / first[2] < tangent) & (tangent < second[2] / second[1])
    np.testing.assert_array_equal(admissible, expected)
    assert 0.1 < admissible.mean() < 0.9


@functools.cache
def correlation(design, endogeneity=0.0, **restrictions):
    results = cell(DESIGNS[design]._replace(endogeneity=endogeneity), **restrictions)
    # Wrong restrictions can contradict the others, so that a sample has no admissible draw.
    assert endogeneity or "source" in restrictions or (results["ess"] == 0).mean() < 0.02
    return results["correlation"].median()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("design", "restrictions", "published"),
    [
        (1, {"instruments": False, "signs": 4}, 0.77),
        (1, {"signs": 4}, 0.93),
        (4, {"signs": 4}, 0.80),
        (1, {"instruments": False, "ranks": 1}, 0.84),
        (1, {"ranks": 1}, 0.93),
        (1, {"signs": 10, "source": "instruments", "floor": 0.8, "samples": 200}, 0.87),
        (1, {"source": "agreement", "samples": 200}, 0.93),
        (3, {"zero": True, "samples": 200}, 0.71),
    ],
    ids=["NSS4", "SS4 strong", "SS4 weak", "NSR1", "SR1 strong", "SC10", "agreeing", "ZR"],
)
def test_simulation_matches_the_papers_tables(design, restrictions, published):
    assert abs(correlation(design, **restrictions) - published) < 0.05


@pytest.mark.slow
def test_simulation_has_the_papers_orderings():
    best = correlation(1, signs=4)
    assert correlation(1) < correlation(1, signs=1) < correlation(1, signs=2) < best
    assert correlation(1, instruments=False, signs=4) < correlation(4, signs=4) < best
    assert correlation(1, signs=1) < correlation(1, ranks=1)
    assert correlation(1, 0.9, signs=4) < correlation(1, 0.3, signs=4) < best


@pytest.mark.slow
def test_technology_shocks_on_stand_in_data(read_dataset):
    """The paper's data are not available, so only its qualitative findings are compared."""
    patents, ramey = read_dataset("patent_news_2022"), read_dataset("ramey_technology")
    data = patents[["log_output", "log_consumption", "log_hours", "log_real_stock_prices"]]
    data = data.assign(productivity=np.log(ramey["labour_productivity"]))
    var = jsvar.fit(100 * data["1960":], 4)
    growth = {
        "patents": patents["log_patent_index"].diff(),
        "tfp": read_dataset("fernald_tfp")["tfp_adjusted_growth"],
        "tfp of 2016": ramey["log_tfp_adjusted"].diff(),
    }
    proxies = ramey.filter(like="shock_").assign(**growth).loc[var.residuals.index]
    proxies -= proxies.mean()
    news = proxies[["patents", "shock_beaudry_portier_short_run"]]
    signs = propose_shock_signs("news", news, count=8)
    signs += propose_shock_signs("surprise", proxies[["tfp", "tfp of 2016"]], count=9)
    proxy = Proxy(["news", "surprise"], proxies[["patents", "tfp"]], reliability=0.02)
    with pytest.warns(jsvar.JsvarWarning, match="weak instrument"):
        svar = jsvar.sample(var, [proxy, *signs], draws=500, seed=0, progress=False)
    first = MaxShare("surprise", "productivity", 0)
    max_share = estimate(var, MaxShare("news", "productivity", range(41), after=first))
    first = MaxShare("news", "productivity", 80)
    reversed_order = estimate(var, MaxShare("surprise", "productivity", 0, after=first))

    def share(model, shock, variable, horizon):
        shares = model.fevd(40).sel(shock=shock, response=variable, horizon=horizon)
        return shares.median().item()

    lower = svar.irf(40).sel(shock="news").quantile(0.16, "draw")
    assert (lower.sel(horizon=8, response=data.columns[:4]) > 0).all()
    assert share(svar, "news", "log_real_stock_prices", 0) > 0.5
    assert share(svar, "surprise", "productivity", 0) > 0.5 > share(svar, "news", "productivity", 0)
    for rival in (max_share, reversed_order):
        assert share(svar, "news", "productivity", 40) < share(rival, "news", "productivity", 40)
    for variable in ("log_output", "log_consumption"):
        assert share(svar, "news", variable, 40) < 0.5 < share(reversed_order, "news", variable, 40)
    shocks = max_share.shocks().squeeze("draw").to_pandas().to_period("Q")
    assert any((shocks.loc[sign.date, sign.shock] > 0) != (sign.sign == "+") for sign in signs)
