import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import jsvar
from jsvar import Concordance, ShockSign, propose_shock_signs
from jsvar.restrictions.concordance import agreement_log_weights
from jsvar.restrictions.identification import Identification
from tests.oracles import proxy_simulation
from tests.oracles import sampler as reference
from tests.schemes import proxy_cases

DATA, SHOCKS, INSTRUMENTS = proxy_cases.economy()
VAR = jsvar.fit(DATA, 1)
SIGNS = [ShockSign("policy", date, "+") for date in DATA.index[1:41]]


@given(st.integers(1, 40), st.floats(0.1, 0.95), st.floats(1, 9), st.floats(1, 3))
def test_weights_are_the_binomial_chance_integrated_over_the_prior(count, floor, a, b):
    right, prior = np.arange(count + 1), stats.beta(a, b)

    def density(z):  # in z, with p = 1 - z^4, the prior's root at 1 is smooth
        p = 1 - z**4
        return stats.binom.pmf(right[:, None], count, p) * prior.pdf(p) * 4 * z**3

    chance = integrate.fixed_quad(density, 0, (1 - floor) ** 0.25, n=100)[0] / prior.sf(floor)
    weights = agreement_log_weights(count, floor, (a, b))
    np.testing.assert_allclose(weights, np.log(chance), atol=1e-6)


def test_a_prior_with_no_mass_above_the_floor_is_refused():
    with pytest.raises(jsvar.ArgumentError, match="no chance.*Lower the floor"):
        Identification.of(VAR, Concordance(SIGNS, 0.9, beta=(1, 1000)))


def test_the_posterior_is_that_of_algorithm_d1():
    """Signs for two shocks, some sharing a date and two of them wrong."""
    rows, columns = np.array([3, 9, 20, 31, 3, 14]), np.array([0, 0, 0, 0, 1, 1])
    truth = SHOCKS[["policy", "supply"]][1:]
    believed = np.sign(truth.to_numpy()[rows, columns]) * [1, 1, 1, -1, 1, -1]
    signs = [
        ShockSign(truth.columns[column], truth.index[row], "+" if sign > 0 else "-")
        for row, column, sign in zip(rows, columns, believed, strict=True)
    ]
    svar = jsvar.sample(VAR, Concordance(signs, 0.7), draws=3000, seed=0)

    random, count = np.random.default_rng(0), 20_000
    models = reference.reduced_forms(DATA.to_numpy(), 1, 500, random)[np.arange(count) % 500]
    impact = models.impact @ reference.positive_qr(random.standard_normal((count, 3, 3)))
    y, x = reference.regression(DATA.to_numpy(), 1)
    shocks = (y[rows] - x[rows] @ models.slopes) @ np.linalg.inv(impact).mT
    right = (believed * shocks[:, np.arange(6), columns] > 0).sum(axis=1)
    kept = random.random(count) < stats.binom.pmf(right, 6, random.uniform(0.7, 1, count))

    ours = (believed * svar.shocks().values[:, rows, columns] > 0).sum(axis=1)
    ours = np.column_stack([ours, svar.irf(0).values.reshape(3000, -1)])
    theirs = np.column_stack([right, impact[..., :2].reshape(count, -1)])[kept]
    error = theirs.std(axis=0) * np.sqrt(2 / 3000 + 1 / len(theirs))
    assert (np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) < 4 * error).all()


def test_a_floor_of_one_is_the_signs_themselves():
    hard, plain = (Identification.of(VAR, r) for r in (Concordance(SIGNS[:3], 1), SIGNS[:3]))
    assert [c._dated for c in hard.of_kind("margin")] == [c._dated for c in plain.conditions]


def test_proposed_dates_agree_are_large_and_have_every_proxy():
    proxies = pd.DataFrame(
        {"a": [3, -2, 2.5, 0.1, -4, 0.1, 0.1, 0.2], "b": [2, -3, -2, 3, np.nan, 0.1, 0.1, 0.1]},
        pd.date_range("1990", periods=8, freq="QS"),
    )
    expected = [ShockSign("news", "1990Q1", "+"), ShockSign("news", "1990Q2", "-")]
    assert propose_shock_signs("news", proxies) == expected
    assert propose_shock_signs("news", proxies, count=1) == expected[:1]
    assert propose_shock_signs("news", proxies * [1, 50], threshold=1.35) == expected[:1]
    assert len(propose_shock_signs("news", proxies["a"])) == 4


@pytest.mark.parametrize(("design", "proposed", "correct"), [(1, 16.3, 15.7), (4, 11.4, 10.7)])
def test_counts_of_proposed_and_correct_signs_in_table_c3(design, proposed, correct):
    data = proxy_simulation.simulate(proxy_simulation.DESIGNS[design], 100, seed=0)
    vectorised, counts = proxy_simulation.believed_signs(data, 0, "agreement"), []
    for sample, (shocks, _, first, second) in enumerate(zip(*data, strict=True)):
        signs = propose_shock_signs("e", np.column_stack([first[:, 0], second[:, 0]]))
        assert [s.date for s in signs] == np.flatnonzero(vectorised[sample, :, 0]).tolist()
        counts.append([len(signs), sum((shocks[s.date, 0] > 0) == (s.sign == "+") for s in signs)])
    assert (np.abs(np.mean(counts, axis=0) - [proposed, correct]) < 4 * stats.sem(counts)).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Concordance([], 0.8), "one ShockSign or more"),
        (lambda: Concordance([jsvar.ShockRank("a", "1990-01", "+")], 0.8), "one ShockSign or"),
        (lambda: Concordance(SIGNS, 80), "is a probability"),
        (lambda: Concordance(SIGNS, 0), "as likely wrong as right"),
        (lambda: Concordance(SIGNS, 0.8, beta=(1, 0)), "two positive numbers"),
        (lambda: Identification.of(VAR, Concordance(SIGNS[:1] * 2, 0.8)), "twice"),
        (lambda: propose_shock_signs("a", INSTRUMENTS, threshold=9), "At no date"),
        (lambda: propose_shock_signs("a", INSTRUMENTS, threshold=-1), "negative"),
        (lambda: propose_shock_signs("a", 0 * INSTRUMENTS), "all zero"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(jsvar.JsvarError, match=message):
        call()
