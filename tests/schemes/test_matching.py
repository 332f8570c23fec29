import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import jsvar
from jsvar import ArgumentError, IdentificationError, JsvarWarning, Match, Sign, Zero
from jsvar.core import Context
from jsvar.restrictions.identification import Identification
from jsvar.schemes.matching.moments import posterior_moments

PATH = np.array([-0.09, -0.14, -0.15, -0.15])
PRICES = np.array([-0.02, -0.03, -0.05, -0.06])
RATE = ("rate", 0.25)
RISES = Sign("monetary", "rate", "+")


def on_output(target=PATH, **options):
    return Match("monetary", "output", target, **{"average": 3, "normalize": RATE, **options})


@pytest.fixture(scope="module")
def var():
    return jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=2)


@pytest.fixture(scope="module")
def svar(var):
    """Two shocks, drawn without any Match."""
    return jsvar.sample(var, [RISES, Sign("supply", "output", "+")], draws=50, seed=0)


def quarterly_by_loop(lags, impact):
    """Four quarters of normalised responses, (quarter, variable, shock)."""
    paths = [0 * impact, impact]
    for _ in range(11):
        paths.append(lags.T @ np.vstack(paths[:-3:-1]))
    return 0.25 * np.reshape(paths[1:], (4, 3, *impact.shape)).mean(axis=1) / impact[2]


def moments_by_differences(var, impact):
    """The normal for the first two variables and shocks, from central differences."""
    mean, row_factor, scale_factor, dof = var.posterior
    rotation = np.linalg.solve(np.linalg.cholesky(impact @ impact.T), impact)[:, :2]
    sigma, spare = scale_factor @ scale_factor.T / (dof - 4), dof - 3

    def responses(point):
        covariance = point[18:].reshape(3, 3)
        root = np.linalg.cholesky((covariance + covariance.T) / 2)
        return quarterly_by_loop(point[:18].reshape(6, 3), root @ rotation)[:, :2].ravel()

    point = np.append(mean[:6], sigma)
    slopes = np.array([responses(point + h) - responses(point - h) for h in 1e-6 * np.eye(27)])
    pairs = np.multiply.outer(sigma, sigma)
    crossed = pairs.transpose(0, 2, 1, 3) + pairs.transpose(0, 2, 3, 1)
    omega = np.zeros((27, 27))
    omega[:18, :18] = np.kron((row_factor @ row_factor.T)[:6, :6], sigma)
    omega[18:, 18:] = (2 * pairs + (spare - 1) * crossed).reshape(9, 9) / (spare * (spare - 3))
    return responses(point), slopes.T @ omega @ slopes / 2e-6**2


@pytest.mark.parametrize("covariance", ["diagonal", "full"])
def test_terms_make_up_the_normal_density_of_several_variables_and_shocks(var, svar, covariance):
    target = np.random.default_rng(0).normal(size=(4, 2, 2)) / 10
    names = ["monetary", "supply"], ["output", "prices"]
    terms = Match(*names, target, 3, RATE, covariance=covariance, horizons=[0, 2]).terms(svar)
    kept = np.arange(16).reshape(4, 4)[[0, 2]].ravel()
    for draw in range(3):
        mean, variance = moments_by_differences(var, svar.impact.values[draw])
        gap, variance = (target.ravel() - mean)[kept], variance[np.ix_(kept, kept)]
        variance = variance if covariance == "full" else np.diag(np.diag(variance))
        expected = [gap @ np.linalg.solve(variance, gap), np.linalg.slogdet(variance)[1]]
        np.testing.assert_allclose(terms.sel(term=["distance", "penalty"])[draw], expected, 1e-5)


def test_distance_is_between_each_draws_own_response_and_the_target(svar):
    lags = svar.coefs.values.transpose(0, 1, 3, 2).reshape(-1, 6, 3)
    own = [quarterly_by_loop(*pair)[:, 0, 0] for pair in zip(lags, svar.impact.values, strict=True)]
    distance = on_output().distance(svar)
    assert distance.dims == ("draw",)
    np.testing.assert_allclose(distance, np.linalg.norm(np.array(own) - PATH, axis=1))


def test_the_impact_that_normalize_fixes_is_left_out(svar):
    path = [0.25, 0.3, 0.28]
    whole = Match("monetary", "rate", path, normalize=RATE).terms(svar)
    later = Match("monetary", "rate", path, normalize=RATE, horizons=[1, 2]).terms(svar)
    assert np.isfinite(whole).all()
    np.testing.assert_allclose(whole, later)


def test_the_target_plots_over_the_responses_in_the_middle_of_each_quarter(svar):
    from matplotlib import pyplot

    figure = jsvar.plot({"SVAR": svar.select("monetary").irf(11), "Theory": on_output().irf})
    drawn = [line.get_xydata() for line in figure.axes[0].lines]
    pyplot.close(figure)
    assert any(np.array_equal(xy, np.column_stack([[1, 4, 7, 10], PATH])) for xy in drawn)


@pytest.mark.parametrize(
    "target",
    [
        list(PATH),
        PATH[:, None],
        PATH[None],
        pd.Series(PATH, name="y"),
        pd.Series(PATH, pd.period_range("2000Q1", periods=4, freq="Q")),
        pd.DataFrame({"y_e": PATH}),
        pd.DataFrame({"prices": PRICES, "output": PATH}),
        {"output": PATH},
        {"monetary": PATH},
        xr.DataArray(
            [[PRICES, PATH]], {"response": ["p", "output"]}, ("draw", "response", "horizon")
        ),
    ],
)
def test_one_path_in_many_forms(target):
    np.testing.assert_array_equal(on_output(target).target, PATH)


def test_several_paths_are_paired_by_name_or_else_by_position():
    variables, both = ["output", "prices"], np.column_stack([PATH, PRICES])
    named, unnamed = {"prices": PRICES, "output": PATH}, {"y": PATH, "p": PRICES}
    for target in (both, named, pd.DataFrame(named), pd.DataFrame(unnamed)):
        np.testing.assert_array_equal(Match("monetary", variables, target).target, both)
    match = Match(["a", "b"], variables, {"b": 2 * both, "a": pd.DataFrame(named)})
    np.testing.assert_array_equal(match.target, np.stack([both, 2 * both], axis=-1))
    again = Match(["a", "b"], variables, match.irf.T.sel(shock=["b", "a"]))
    np.testing.assert_array_equal(again.target, match.target)


def test_the_target_is_copied():
    path = PATH.copy()
    match = on_output(path)
    path[0] = 9
    np.testing.assert_array_equal(match.target, PATH)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": [-0.1, np.nan, -0.2, np.inf]}, r"gaps.*horizons \[1, 3\]"),
        ({"target": [-0.1, None]}, "gaps"),
        ({"target": pd.Series([-0.1, None], dtype="Float64")}, "gaps"),
        ({"target": pd.Series(PATH, [0, 1, 3, 4])}, "horizons have gaps"),
        ({"target": pd.Series(PATH, range(1, 5))}, "start at 1.*Dynare"),
        ({"target": []}, "wrong length"),
        ({"target": -0.1}, "wrong length"),
        ({"target": np.ones((4, 2))}, r"wrong length or shape.*\(horizons\)"),
        ({"target": "output"}, "real numbers"),
        ({"target": [1j]}, "real numbers"),
        ({"target": jsvar.dsge.new_keynesian}, "real numbers"),
        ({"target": pd.DataFrame({"y": PATH, "p": PRICES})}, "cannot be paired"),
        ({"target": xr.DataArray(np.ones((2, 4)), dims=("draw", "horizon"))}, "median"),
        ({"horizons": range(6)}, "wrong length.*0 to 3"),
        ({"horizons": "long_run"}, "long_run"),
        ({"average": 0}, "average"),
        ({"normalize": "rate"}, "pair"),
        ({"normalize": ("rate", 0)}, "is zero"),
        ({"covariance": "dense"}, "covariance"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ArgumentError, match=message):
        on_output(**options)


def test_paths_of_different_lengths():
    with pytest.raises(ArgumentError, match=r"different lengths, \[3, 4\]"):
        Match("monetary", ["output", "prices"], {"output": PATH, "prices": PRICES[:3]})


@pytest.mark.parametrize(
    ("restrictions", "error", "message"),
    [
        (on_output(normalize=("rate", 1e-17)), ArgumentError, "near zero"),
        (on_output(np.ones(200)), ArgumentError, "wrong length.*600 periods"),
        (on_output(normalize=("rat", 0.25)), ArgumentError, "Did you mean 'rate'"),
        (Match("monetary", "rate", [25, 30], normalize=RATE), ArgumentError, "starts at 25.*units"),
        (Match("monetary", "output", [0, -0.1]), IdentificationError, "improper.*Zero"),
        ([on_output(), Zero("monetary", "rate")], IdentificationError, "divides by.*zero"),
        ([on_output(average=1), Zero("monetary", "output")], IdentificationError, r"range\(1, 4\)"),
        ([jsvar.Recursive(), Match("rate", "output", PATH, 3, RATE)], IdentificationError, "one"),
        (on_output(-np.ones(30), covariance="full"), IdentificationError, "singular"),
    ],
)
def test_a_match_that_does_not_suit_the_model(var, restrictions, error, message):
    with pytest.raises(error, match=message):
        Identification.of(var, restrictions)


def test_outputs_need_an_svar_with_the_shock(svar):
    with pytest.raises(ArgumentError, match="Give the SVAR"):
        on_output().distance(svar.irf(11))
    with pytest.raises(ArgumentError, match="Unknown shock"):
        Match("fiscal", "output", PATH, 3, RATE).terms(svar)


def test_the_conditional_prior_is_refused(var):
    with pytest.raises(ArgumentError, match="rotation_prior='joint'"):
        jsvar.sample(var, [RISES, on_output()], draws=10, seed=0, rotation_prior="conditional")


def test_wrong_units_collapse_plain_weights_and_the_warning_says_so(var):
    with pytest.warns(JsvarWarning) as caught:
        jsvar.sample(var, [RISES, on_output(100 * PATH)], draws=100, seed=0, proposals=1000)
    assert "collapsed" in str(caught[0].message)
    assert "wrong units" in str(caught[0].message)


@pytest.mark.parametrize(("factor", "message"), [(100, "near zero|out of line"), (1e-3, "out of")])
def test_wrong_units_are_noticed_even_when_the_sampler_copes(var, factor, message):
    with pytest.warns(JsvarWarning, match=f"({message}).*units"):
        jsvar.sample(var, [RISES, on_output(factor * PATH)], draws=100, seed=0)


def test_a_normalising_response_near_zero_is_reported(var):
    tiny = jsvar.Bound("monetary", "rate", lower=0, upper=0.01)
    svar = jsvar.sample(var, tiny, draws=50, seed=0)
    with pytest.warns(JsvarWarning, match="normalising response is near zero"):
        Identification.of(var, on_output()).review(svar)


@pytest.mark.parametrize("options", [{}, {"proposals": 200_000}], ids=["adaptive", "plain"])
def test_the_posterior_of_the_rotation_is_the_kernel(var, options):
    """With a sign that only orients the shock, quadrature over the sphere gives the answer."""
    draws = 4000
    svar = jsvar.sample(var, [RISES, on_output()], draws=draws, seed=1, **options)
    q = np.linalg.solve(np.linalg.cholesky(svar.covariance.values), svar.impact.values)[..., 0]

    height = np.linspace(-1, 1, 200_001)[1:-1]  # a Fibonacci lattice
    angle, radius = np.pi * (3 - 5**0.5) * np.arange(len(height)), np.sqrt(1 - height**2)
    grid = np.column_stack([radius * np.cos(angle), height, radius * np.sin(angle)])
    cells, _ = on_output()._cells(Context(var, ("monetary",)))
    mean, covariance = posterior_moments(var, cells)
    values = grid @ mean.T
    slopes = np.einsum("ga,gb,iajb->gij", grid, grid, covariance, optimize=True)
    ratio = values[:, 1:] / values[:, :1]
    own = np.einsum("gii->gi", slopes)
    spread = np.sqrt(own[:, 1:] - 2 * ratio * slopes[:, 0, 1:] + ratio**2 * own[:, :1])
    density = stats.norm.pdf(PATH, 0.25 * ratio, 0.25 * spread / np.abs(values[:, :1])).prod(axis=1)

    def products(x):
        return (x[:, :, None] * x[:, None]).reshape(-1, 9)

    expected = np.average(products(grid), axis=0, weights=density)
    errors = products(q).std(axis=0) * np.sqrt(1 / draws + 1 / svar.diagnostics.weights_ess)
    assert np.abs((products(q).mean(axis=0) - expected) / errors).max() < 4
