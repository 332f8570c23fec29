import numpy as np
import pandas as pd
import pytest
import xarray as xr

from jsvar import ArgumentError, JsvarWarning
from jsvar.dsge import SolutionError, match_responses

FREE = ["kappa", "rho", "size"]
TRUTH = [0.17, 0.6, 0.25]


@pytest.fixture(scope="module")
def exact(textbook):
    return textbook.irf(12, shock="monetary")[["rate", "gap", "prices"]]


@pytest.fixture(scope="module")
def start(textbook):
    return textbook.replace(kappa=0.3, rho=0.3, size=0.5)


def noise(rng, draws):
    """Errors that are strongly correlated across horizons, as an SVAR's are."""
    return 0.002 * rng.normal(size=(draws, 13, 3)).cumsum(axis=1)


def as_draws(table, errors):
    coords = {"horizon": table.index, "response": table.columns, "shock": ["monetary"]}
    values = (table.to_numpy() + errors)[..., None]
    return xr.DataArray(values, coords, ("draw", "horizon", "response", "shock"))


@pytest.fixture(scope="module")
def posterior(exact):
    errors = noise(np.random.default_rng(0), 100)
    return as_draws(exact, np.concatenate([errors, -errors]))  # the median is exact


def test_every_form_of_target_gives_the_planted_parameters(start, exact, posterior):
    renamed = posterior.assign_coords(response=["ffr", "gdp", "cpi"], shock=["policy"])
    table = {"shock": "monetary", "variances": 1}
    for target, options in [
        (posterior, {}),
        (posterior.sel(shock="monetary").transpose(), {}),
        (posterior.sel(horizon=[2, 5, 12]), {}),
        (posterior.median("draw"), {"variances": posterior.var("draw")}),
        (renamed, {"responses": {"cpi": "prices", "gdp": "gap"}, "shock": "monetary"}),
        (posterior.isel(horizon=np.arange(41) // 3 % 13).drop_vars("horizon"), {"average": 3}),
        (exact, table),
        (exact.to_dict("list"), table | {"variances": np.ones((13, 3))}),
    ]:
        fit = match_responses(start, target, FREE, **options)
        np.testing.assert_allclose(fit.table["estimate"], TRUTH, rtol=1e-8)
        xr.testing.assert_allclose(fit.fitted, fit.target, atol=1e-9)
        assert fit.converged
        assert fit.model.parameters["rho"] == pytest.approx(0.6)


def test_several_shocks_are_matched_by_name(textbook, start):
    shocks = pd.Index(["monetary", "demand"], name="shock")
    target = xr.concat([xr.DataArray(textbook.irf(12, shock=name)) for name in shocks], shocks)
    fit = match_responses(start, target, FREE, variances=1)
    np.testing.assert_allclose(fit.table["estimate"], TRUTH, rtol=1e-8)


def test_a_linear_parameter_equals_weighted_least_squares(textbook, exact):
    rng = np.random.default_rng(1)
    target = as_draws(exact, noise(rng, 1) + noise(rng, 200))
    x, draws = exact.to_numpy().ravel() / 0.25, target.values.reshape(200, -1)
    weights = 1 / draws.var(axis=0, ddof=1)
    gain = weights * x / (weights @ x**2)
    estimate = gain @ np.median(draws, axis=0)

    fit = match_responses(textbook, target, "size")
    assert fit.table["estimate"].item() == pytest.approx(estimate)
    assert fit.table["standard_error"].item() == pytest.approx((draws @ gain).std(ddof=1))
    assert fit.distance == pytest.approx(weights @ (np.median(draws, axis=0) - estimate * x) ** 2)

    shuffled = target.var("draw", ddof=1).sortby("response").squeeze().to_pandas()
    plain = match_responses(textbook, target.median("draw"), "size", variances=shuffled)
    assert plain.table["standard_error"].item() == pytest.approx((weights @ x**2) ** -0.5)


@pytest.mark.slow
def test_standard_errors_equal_the_spread_of_repeated_estimates(textbook, exact):
    rng, samples = np.random.default_rng(2), 300
    scores = []
    for _ in range(samples):
        table = match_responses(
            textbook, as_draws(exact, noise(rng, 1) + noise(rng, 1000)), FREE
        ).table
        scores.append((table["estimate"] - TRUTH) / table["standard_error"])
    # Four simulation standard errors: a false alarm once in 2,500 seeds.
    np.testing.assert_allclose(np.mean(scores, axis=0), 0, atol=4 / np.sqrt(samples))
    np.testing.assert_allclose(np.std(scores, axis=0), 1, atol=4 / np.sqrt(2 * samples))


@pytest.mark.parametrize(
    ("bounds", "status", "value"),
    [({"rho": (None, 0.5)}, "upper", 0.5), ({"size": (0.5, 1)}, "lower", 0.5)],
)
def test_a_parameter_on_its_bound_is_reported(start, posterior, bounds, status, value):
    (name,) = bounds
    with pytest.warns(JsvarWarning, match=f"On a bound: '{name}'"):
        fit = match_responses(start, posterior, FREE, bounds=bounds)
    assert fit.converged
    assert fit.table.loc[name, "status"] == f"{status} bound"
    assert fit.table.loc[name, "estimate"] == pytest.approx(value)
    assert list(fit.table["standard_error"].isna()) == [free == name for free in FREE]


def test_unidentified_parameters_are_named(start, posterior):
    # The gap decays at rate rho, and kappa and size both merely scale it.
    with pytest.warns(JsvarWarning, match="Not identified: 'kappa', 'size', 'unused'\\."):
        fit = match_responses(start, posterior.sel(response="gap"), [*FREE, "unused"])
    assert fit.converged
    assert list(np.isinf(fit.table["standard_error"])) == [True, False, True, True]
    assert fit.table.loc["rho", "estimate"] == pytest.approx(0.6)
    assert list(fit.covariance) == ["rho"]


def test_nothing_identified(textbook, posterior):
    with pytest.warns(JsvarWarning, match="Not identified: 'unused'"):
        fit = match_responses(textbook.replace(rho=0.5), posterior, "unused")
    assert fit.table["estimate"].item() == 1


def test_running_out_of_evaluations_is_reported(start, posterior):
    with pytest.warns(JsvarWarning, match="did not converge.*Raise max_evaluations"):
        fit = match_responses(start, posterior, FREE, max_evaluations=2)
    assert not fit.converged
    assert set(fit.table["status"]) == {"not converged"}
    assert "NOT converged" in repr(fit)


def test_stalling_at_the_edge_of_stability_is_not_convergence(textbook):
    explosive = pd.Series(0.25 * 1.1 ** np.arange(13), name="stance")
    with pytest.warns(JsvarWarning, match="did not converge.*no unique stable solution"):
        fit = match_responses(textbook, explosive, ["size", "rho"], variances=1, shock="monetary")
    assert not fit.converged


def test_responses_that_the_svar_fixes_are_left_out(start, exact, posterior):
    target = posterior.copy()
    target[:, 0, 0] = exact["rate"][0] * (1 + 1e-16 * np.arange(200)[:, None] / 100)
    assert match_responses(start, target, FREE).converged
    target[:, 0, 1] = 0
    with pytest.warns(JsvarWarning, match="no variance, left out: 1\\."):
        fit = match_responses(start, target, FREE)
    np.testing.assert_allclose(fit.table["estimate"], TRUTH, rtol=1e-8)


def test_an_unsolvable_start_is_an_error(textbook, posterior):
    with pytest.raises(SolutionError, match="many stable solutions"):
        match_responses(textbook.replace(phi_pi=0.5), posterior, FREE)


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda t: t.values, {}, "what SVAR.irf returns"),
        (lambda t: t.where(t.horizon != 3), {}, "gaps"),
        (lambda t: t.isel(draw=[0]), {}, "give variances="),
        (lambda t: t.rename(horizon="date"), {}, "needs the dimensions"),
        (lambda t: t.isel(horizon=[0, 0]), {}, "twice"),
        (lambda t: t.assign_coords(horizon=t.horizon / 4), {}, "whole numbers"),
        (lambda t: t.assign_coords(response=["a", "gap", "rate"]), {}, "no response 'a'"),
        (lambda t: t.isel(shock=[0, 0]).assign_coords(shock=["a", "b"]), {}, "Select one"),
        (lambda t: t.isel(horizon=[1, 2, 3]), {"average": 3}, "horizons 0, 1, 2"),
        (None, {"average": 3, "variances": 1}, "variance of an average"),
        (None, {"responses": {"gap": "gdp"}}, "Unknown model response"),
        (None, {"variances": -1}, "zero or more"),
        (None, {"variances": 0}, "zero variance"),
        (None, {"variances": np.ones((3, 13))}, "has shape"),
        (None, {"variances": {"gap": np.ones(13)}}, "for every horizon"),
        (None, {"bounds": {"rho": (0.5, 1)}}, "outside its bounds"),
        (None, {"bounds": {"beta": (0, 1)}}, "is not estimated"),
    ],
)
def test_bad_input(start, posterior, spoil, options, message):
    with pytest.raises(ArgumentError, match=message):
        match_responses(start, spoil(posterior) if spoil else posterior, FREE, **options)
