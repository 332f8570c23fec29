"""Generated coefficients. Rates are judged at four standard errors: 1 false alarm in 16,000."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jsvar
from jsvar import ArgumentError, Calibrated, IdentificationError, Sign, generate_coefficients

PATTERN = {"demand": "+++", "supply": "-++", "monetary": "--+"}
DEMAND = Sign("demand", ["a", "b", "c"], "+")


def table_3(var, horizon):
    return [
        Sign(shock, variable, sign, horizons=range(horizon + 1))
        for shock, signs in PATTERN.items()
        for variable, sign in zip(var.variables, signs, strict=True)
    ]


def error(rate, count):
    return np.sqrt(rate * (1 - rate) / count)


@pytest.fixture(scope="module")
def cho_moreno(read_dataset):
    return jsvar.fit(read_dataset("cho_moreno"), lags=2)


@pytest.fixture(scope="module")
def var():
    noise = np.random.default_rng(0).normal(size=(121, 3))
    mixed = (noise[1:] + 0.6 * noise[:-1]) @ [[1, 0.3, -0.2], [0, 0.7, 0.4], [0, 0, 2]]
    return jsvar.fit(pd.DataFrame(mixed, columns=["a", "b", "c"]), lags=2)


@pytest.fixture(scope="module")
def pair(var):
    return jsvar.fit(var.data[["a", "b"]], lags=2)


def test_candidates_are_two_stage_least_squares(var):
    svar = generate_coefficients(var, DEMAND, candidates=50, seed=0)
    residuals, dof = var.residuals.to_numpy(), var.nobs - 7
    assert svar.draws > 3
    for a0, impact in zip(svar.diagnostics.a0.values, svar.impact.values, strict=True):
        expected, shocks = np.triu(a0, 1) + np.eye(3), np.empty((var.nobs, 0))
        for i in range(3):
            left = residuals @ expected[i]
            expected[i, :i] = -np.linalg.solve(shocks.T @ residuals[:, :i], shocks.T @ left)
            shocks = np.column_stack([shocks, residuals @ expected[i]])
        np.testing.assert_allclose(a0, expected, rtol=1e-8)
        sigma = np.diag(np.sqrt((shocks**2).sum(0) / dof))
        np.testing.assert_allclose(impact, np.linalg.solve(expected, sigma), atol=1e-8)
    assert (svar.irf(0) > 0).all()
    np.testing.assert_array_equal(svar.coefs[-1], var.coefs)


@pytest.mark.parametrize(
    ("horizon", "rates"),
    [(0, [0.0118, 0.0932, 0.0271]), (1, [0.0051, 0.0411, 0.0154]), (2, [0.0021, 0.0164, 0.0079])],
)
def test_acceptance_rates_on_cho_moreno(cho_moreno, horizon, rates):
    signs, count = table_3(cho_moreno, horizon), 200_000
    for generator, rate in zip(["src", "abs", "normal"], rates, strict=True):
        svar = generate_coefficients(
            cho_moreno, signs, candidates=count, generator=generator, seed=0
        )
        found = svar.diagnostics.acceptance_rate
        assert found == pytest.approx(rate, abs=4 * error(rate, count) + 5e-5)
        assert svar.draws == round(found * count)


def test_adaptive_beats_the_papers_last_round_with_as_few_candidates(cho_moreno):
    for seed in range(10):
        svar = generate_coefficients(
            cho_moreno, table_3(cho_moreno, 2), candidates=1200, generator="adaptive", seed=seed
        )
        assert svar.diagnostics.acceptance_rate > 0.0858
        assert list(svar.diagnostics.rounds["generator"]) == ["src", *["adaptive"] * 3]


def test_weights_lead_back_to_the_agnostic_generator(cho_moreno):
    signs = table_3(cho_moreno, 0)
    wide = generate_coefficients(cho_moreno, signs, candidates=400_000, seed=1).diagnostics
    narrow = generate_coefficients(
        cho_moreno, signs, candidates=20_000, generator="adaptive", seed=2
    ).diagnostics
    rate = wide.acceptance_rate
    noise = np.hypot(error(rate, 400_000), rate / np.sqrt(narrow.ess))
    assert narrow.agnostic_rate == pytest.approx(rate, abs=4 * noise)
    noise = np.hypot(error(0.5, len(wide.coefficients)), error(0.5, narrow.ess))
    for level in (0.1, 0.5, 0.9):
        below = narrow.coefficients < wide.coefficients.quantile(level, "draw")
        np.testing.assert_allclose((below * narrow.weights).sum("draw"), level, atol=4 * noise)
    # No candidate counts for more than ten agnostic ones, however far out it lies.
    assert narrow.max_weight * narrow.agnostic_rate * 20_000 <= 10


@pytest.mark.parametrize(
    ("generator", "cdf"),
    [
        ("src", lambda a: (1 + a / (1 + abs(a))) / 2),
        ("abs", lambda a: a / (1 + a)),
        ("normal", stats.norm.cdf),
        (Calibrated([0, 1, 2], 0.5), stats.norm(2, 0.5).cdf),
        (stats.t(3), stats.t(3).cdf),
        (stats.multivariate_normal([0, 0, 1]), stats.norm(1).cdf),
        (jax.random.cauchy, stats.cauchy.cdf),
    ],
)
def test_generators_have_their_distributions(var, generator, cdf):
    anything = jsvar.Bound("demand", "a", upper=1e6)
    svar = generate_coefficients(var, anything, candidates=5000, generator=generator, seed=0)
    assert svar.draws == 5000
    assert stats.kstest(svar.diagnostics.coefficients.sel(coefficient="b, c"), cdf).pvalue > 1e-4


def test_the_seed_fixes_the_candidates(var):
    first, again, other = (
        generate_coefficients(var, DEMAND, candidates=200, generator="adaptive", seed=seed)
        for seed in (3, 3, 4)
    )
    assert first.impact.equals(again.impact)
    assert not first.impact.equals(other.impact)


def test_supply_and_demand_region_is_the_papers(pair):
    """a12 > 0 and a22 < 0, when the second equation too is normalised on the quantity."""
    signs = [Sign("demand", ["a", "b"], "+"), Sign("supply", "a", "-"), Sign("supply", "b", "+")]
    (qq, qp), (_, pp) = pair.covariance.values
    ((lower, upper, probability),) = jsvar.sign_region(pair, signs).values
    assert qp > 0  # so a22 = -(qq + a12 qp) / (qp + a12 pp) is negative for every positive a12
    assert (lower, upper, probability) == (0, np.inf, 0.5)
    a0 = generate_coefficients(pair, signs, candidates=100, seed=0).diagnostics.a0.values
    np.testing.assert_allclose(1 / a0[:, 1, 0], -(qq + a0[:, 0, 1] * qp) / (qp + a0[:, 0, 1] * pp))


@given(st.lists(st.sampled_from("+-"), min_size=3, max_size=3))
def test_the_region_holds_exactly_the_accepted_candidates(pair, signs):
    restrictions = [
        Sign("one", "b", signs[0], horizons=1),
        Sign("two", "a", signs[1], horizons=2),
        jsvar.Reaction("two", "b", "a", signs[2]),
    ]
    region = jsvar.sign_region(pair, restrictions)
    grid = np.tan(np.linspace(-1.57, 1.57, 1000))
    inside = grid[[((region["lower"] < a) & (a < region["upper"])).any() for a in grid]]
    options = {"candidates": 1000, "generator": lambda key, shape: grid[:, None], "seed": 0}
    if len(inside):
        accepted = generate_coefficients(pair, restrictions, **options).diagnostics.coefficients
        np.testing.assert_array_equal(accepted.values[:, 0], inside)
    else:
        with pytest.raises(IdentificationError, match="None of the 1,000"):
            generate_coefficients(pair, restrictions, **options)


def test_box_plots_show_every_round(var):
    runs = {
        name: generate_coefficients(var, DEMAND, candidates=300, generator=name, seed=0).diagnostics
        for name in ("normal", "adaptive")
    }
    figure = jsvar.plot({name: run.coefficients_by_round for name, run in runs.items()})
    plt.close(figure)
    assert [panel.get_title() for panel in figure.axes] == ["a, b", "a, c", "b, c"]
    labels = [label.get_text() for label in figure.axes[0].get_yticklabels()]
    assert labels[-1] == f"adaptive, round 4 ({runs['adaptive'].acceptance_rate:.2%})"
    box = figure.axes[1].patches[-1].get_path().vertices[:, 0]
    quartiles = np.quantile(runs["adaptive"].coefficients[:, 1], [0.25, 0.75])
    np.testing.assert_allclose([box.min(), box.max()], quartiles)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"generator": "scr"}, "Did you mean 'src'"),
        ({"generator": 3}, "generator must be"),
        ({"generator": lambda shape: np.zeros(shape)}, "a JAX key and a shape. Calling it"),
        ({"generator": stats.t}, "with its parameters"),
        ({"generator": lambda key, shape: np.zeros(3)}, "must return the shape"),
        ({"generator": lambda key, shape: np.full(shape, np.nan)}, "finite"),
        ({"generator": Calibrated([0, 1], 1)}, "generates 3 coefficients"),
        ({"rounds": 3}, "Only generator='adaptive'"),
        ({"candidates": 0}, "candidates"),
        ({"candidates": 10**12}, "fewer candidates"),
        ({"restrictions": jsvar.Zero("demand", "a")}, "inequalities"),
        ({"restrictions": jsvar.Recursive()}, "jsvar.estimate"),
        ({"generator": Calibrated(-9, 0)}, "'demand' is the shock to the equation for 'a'"),
    ],
)
def test_mistakes_are_explained(var, changes, message):
    arguments = {"restrictions": DEMAND, "candidates": 20, "seed": 0, **changes}
    with pytest.raises(jsvar.JsvarError, match=message):
        generate_coefficients(var, **arguments)


@pytest.mark.filterwarnings("ignore::jsvar.JsvarWarning")
def test_instruments_are_refused_even_when_they_bring_no_zero(pair):
    instruments = pair.residuals + np.random.default_rng(0).normal(size=pair.residuals.shape)
    with pytest.raises(IdentificationError, match="nor instruments"):
        jsvar.sign_region(pair, jsvar.Proxy(["one", "two"], instruments))


def test_the_region_needs_two_variables_and_signs(var, pair):
    with pytest.raises(ArgumentError, match="only for two"):
        jsvar.sign_region(var, DEMAND)
    with pytest.raises(IdentificationError, match="not a sign"):
        jsvar.sign_region(pair, jsvar.Bound("one", "a", upper=1))
    with pytest.raises(ArgumentError, match="not negative"):
        Calibrated(0, -1)
