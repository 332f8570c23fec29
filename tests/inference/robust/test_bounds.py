import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import minimize
from scipy.stats import invwishart

import jsvar
from jsvar import Sign, Zero
from jsvar.inference.robust import cone
from tests.oracles.bounds import scipy_maximum, sign_tables

HORIZON = 3
MONETARY = [Sign("monetary", "rate", "+", range(4)), Sign("monetary", "prices", "-", range(4))]
TWO_SHOCKS = [*MONETARY, Sign("demand", ["output", "prices", "rate"], "+")]


def bounds(var, restrictions, draws=0, **options):
    return jsvar.robust_bounds(var, restrictions, horizon=HORIZON, draws=draws, seed=0, **options)


def ends(result):
    return np.stack([result["lower"], result["upper"]])


def responses(var, coefficients=None, impact=None, horizon=HORIZON):
    """By powers of the companion matrix; at least squares and Cholesky by default."""
    n, size = len(var.variables), len(var.variables) * var.lags
    companion = np.eye(size, k=-n)
    companion[:n] = np.hstack(var.coefs.values) if coefficients is None else coefficients[:size].T
    impact = np.linalg.cholesky(var.covariance.values) if impact is None else impact
    powers = [np.linalg.matrix_power(companion, h)[:n, :n] for h in range(horizon + 1)]
    return np.array(powers) @ impact


def uniform_rotations(count, n):
    q, r = np.linalg.qr(np.random.default_rng(0).normal(size=(count, n, n)))
    return q * np.sign(np.einsum("kii->ki", r))[:, None, :]


@pytest.fixture(scope="module")
def data():
    return jsvar.datasets.load("us_monetary_three_variable")


@pytest.fixture(scope="module")
def var(data):
    return jsvar.fit(data, lags=12)


@pytest.fixture(scope="module")
def exact(var):
    return bounds(var, MONETARY, 40, keep_models=True)


@pytest.fixture(scope="module")
def optimized(var):
    return bounds(var, TWO_SHOCKS, 4, keep_models=True)


@pytest.mark.parametrize("method", ["exact", "optimization"])
def test_two_variables_give_the_closed_form(data, method):
    var = jsvar.fit(data[["prices", "rate"]], lags=12)
    result = bounds(var, Sign("demand", ["prices", "rate"], "+"), method=method)
    (a, c), (_, b) = var.covariance.values
    assert c > 0
    expected = [[0, 0], [np.sqrt(a), np.sqrt(b)]]
    np.testing.assert_allclose(ends(result)[:, 0, 0, :, 0], expected, atol=1e-8)
    # The set is an arc. Over it a response is a cosine, extreme at its peak or at an end.
    base = responses(var)
    arc = np.arctan2(base[0, 1, 1], base[0, 1, 0]) - np.pi / 2, np.pi / 2
    for sign, side in ((-1, "lower"), (1, "upper")):
        peak = np.arctan2(sign * base[..., 1], sign * base[..., 0])
        nearest = np.max([np.cos(peak - end) for end in arc], axis=0)
        cosine = np.where((arc[0] < peak) & (peak < arc[1]), 1, nearest)
        expected = sign * np.linalg.norm(base, axis=-1) * cosine
        np.testing.assert_allclose(result[side][0, ..., 0], expected, atol=1e-8)


@pytest.mark.parametrize(("name", "signs"), [("exact", MONETARY), ("optimized", TWO_SHOCKS)])
def test_bounding_models_are_admissible_and_no_other_gets_past(var, request, name, signs):
    result, rotations = request.getfixturevalue(name), uniform_rotations(20_000, 3)
    named = result.sizes["shock"]
    assert result.attrs["bounds"] == {"exact": "exact", "optimized": "inner"}[name]
    for draw in range(4):
        one = result.isel(draw=draw)
        some = one["lower_impact"].values[0, 0, 0]
        root = np.linalg.cholesky(some @ some.T)
        base = responses(var, one["coefficients"].values, root)
        tables = sign_tables(var, signs, base)
        for side in ("lower", "upper"):
            turns = np.linalg.inv(root) @ one[f"{side}_impact"].values
            np.testing.assert_allclose(turns @ turns.mT - np.eye(3), 0, atol=1e-10)
            assert np.einsum("mij,hvsij->hvsm", tables, turns[..., :named]).min() > -1e-12
            attained = np.einsum("hvi,hvsis->hvs", base, turns[..., :named])
            np.testing.assert_allclose(attained, one[side], atol=1e-8)
        passes = (np.einsum("mij,kij->km", tables, rotations[..., :named]) > 0).all(axis=1)
        paths = base @ rotations[passes, None, :, :named]
        assert len(paths) > 20
        assert ((one["lower"].values <= paths) & (paths <= one["upper"].values)).all()


@pytest.mark.parametrize(
    ("signs", "zero"),
    [
        (MONETARY, False),
        (TWO_SHOCKS, False),
        pytest.param(TWO_SHOCKS, True, marks=pytest.mark.slow),
    ],
)
def test_the_bounds_match_scipy_multi_start(var, signs, zero):
    result = bounds(var, signs + [Zero("monetary", "output")] * zero)
    base, unit, generator = responses(var), np.eye(result.sizes["shock"]), np.random.default_rng(0)
    tables, zeros = sign_tables(var, signs, base), np.outer(base[0, 0], unit[0])[None][: int(zero)]
    for side, h, variable, shock in np.ndindex(2, 2, 3, len(unit)):
        objective = (2 * side - 1) * np.outer(base[3 * h, variable], unit[shock])
        expected = (2 * side - 1) * scipy_maximum(objective, tables, zeros, 12, generator)
        assert ends(result)[side, 0, 3 * h, variable, shock] == pytest.approx(expected, abs=1e-6)


def test_the_optimiser_confirms_every_bound_under_smooth_restrictions(optimized):
    assert (optimized["converged"] == 1).all()


def test_optimisation_reaches_the_exact_bounds_and_simulation_nears_them(var, exact):
    np.testing.assert_allclose(
        ends(bounds(var, MONETARY, 40, method="optimization")), ends(exact), atol=1e-7
    )
    simulated = bounds(var, MONETARY, 40, method="simulation", rotations=200)
    assert (simulated.method, simulated.attrs["bounds"]) == ("simulation", "inner")
    assert (simulated["rotations"] == 200).all()
    assert ((simulated["lower"] >= exact["lower"]) & (simulated["upper"] <= exact["upper"])).all()
    assert (np.diff(ends(simulated), axis=0) / np.diff(ends(exact), axis=0)).mean() > 0.9
    with pytest.warns(jsvar.JsvarWarning, match="fewer than 1,000"):
        bounds(var, MONETARY, method="simulation", max_rotations=512)


def test_shares_and_sums_under_a_mere_normalisation(var):
    base, sign = responses(var), Sign("shock", "rate", "+")
    moments = np.einsum("hvi,hvj->hvij", base, base).cumsum(axis=0)
    roots = np.linalg.eigvalsh(moments)
    expected = np.moveaxis((roots / roots.sum(-1, keepdims=True))[..., [0, -1]], -1, 0)
    np.testing.assert_allclose(
        ends(bounds(var, sign, quantity="fevd"))[:, 0, ..., 0], expected, atol=1e-7
    )
    largest = np.abs(ends(bounds(var, sign, cumulative=True))).max(axis=0)[0, ..., 0]
    np.testing.assert_allclose(largest, np.linalg.norm(base.cumsum(axis=0), axis=-1))


@pytest.mark.parametrize(
    ("restrictions", "column"),
    [
        (jsvar.Recursive(), slice(None)),
        ([Zero("rate", ["output", "prices"]), Sign("rate", "rate", "+")], [2]),
    ],
)
def test_point_identification_collapses_the_set(var, restrictions, column):
    result = bounds(var, restrictions)
    assert result.method == "exact"
    for side in ends(result):
        np.testing.assert_allclose(side[0], responses(var)[..., column], atol=1e-10)


def test_one_instrument_gives_the_instrumental_variable_estimate(var):
    residuals = var.residuals
    noise = np.random.default_rng(0).normal(size=len(residuals))
    instrument = pd.Series(residuals @ [0.3, -1, 2] + noise, name="surprise")
    covariance = residuals.T.to_numpy() @ instrument.to_numpy()
    impact = covariance / np.sqrt(covariance @ np.linalg.solve(var.covariance.values, covariance))
    for side in ends(bounds(var, jsvar.Proxy("monetary", instrument))):
        np.testing.assert_allclose(side[0], responses(var, impact=impact[:, None]), atol=1e-9)


@pytest.mark.slow
def test_two_instruments_and_a_narrative_leave_an_arc(var):
    residuals, base = var.residuals, responses(var)
    mix = residuals.to_numpy() @ [[1, 0.2], [0.5, -1], [0, 2]]
    instruments = pd.DataFrame(
        mix + np.random.default_rng(0).normal(size=mix.shape), residuals.index, ["m1", "m2"]
    )
    shocks = np.linalg.solve(base[0], residuals.T.to_numpy())
    moments, volcker = shocks @ instruments.to_numpy(), shocks[:, residuals.index == "1979-10-01"]
    angles = np.linspace(0, 2 * np.pi, 400_000)
    first, second = (
        np.linalg.qr(moments)[0] @ [np.cos(a), np.sin(a)] for a in (angles, angles + np.pi / 2)
    )
    second *= np.sign(volcker.T @ second)
    kept = (moments[:, 0] @ first > 0) & (base[0, 2] @ second > 0)
    paths = np.stack([base @ first[:, kept], base @ second[:, kept]], axis=-2)
    restrictions = [
        jsvar.Proxy(["real", "monetary"], instruments),
        jsvar.ShockSign("monetary", "1979-10", "+"),
        Sign("monetary", "rate", "+"),
    ]
    np.testing.assert_allclose(
        ends(bounds(var, restrictions))[:, 0], [paths.min(-1), paths.max(-1)], atol=3e-5
    )


def shortfalls(var, exact, least, draws):
    """Of the bounds under MONETARY, when one margin stands for all its signs."""

    def margin(draw):
        return least(draw.irf("monetary", "rate"), draw.irf("monetary", "prices"))

    result = bounds(var, jsvar.Custom("monetary", margin, horizon=3), draws)
    short = (ends(exact)[:, :draws] - ends(result)) * np.reshape([-1, 1], (2, 1, 1, 1, 1))
    assert short.min() > -1e-9
    return short


@pytest.mark.slow
def test_a_custom_restriction_with_kinks_reaches_the_exact_bounds(var, exact):
    short = shortfalls(var, exact, lambda up, down: jnp.minimum(up.min(), -down.max()), 40)
    assert short.max() < 1e-6


@pytest.mark.slow
def test_kinks_that_cannot_be_unfolded_are_mostly_overcome(var, exact):
    short = shortfalls(var, exact, lambda up, down: jnp.sort(jnp.append(up, -down))[0], 10)
    assert np.mean(short < 1e-6) > 0.9


@pytest.mark.slow
def test_a_stable_only_prior_gives_only_stable_reduced_forms(data):
    result = bounds(jsvar.fit(data, lags=12, stable=True), MONETARY, 40, keep_models=True)
    for coefficients in result["coefficients"].values:
        companion = np.vstack([coefficients[:36].T, np.eye(33, 36)])
        assert np.abs(np.linalg.eigvals(companion)).max() < 1


def test_a_thin_set_is_found_and_an_empty_one_refused(var):
    def box(width, centre):
        pairs = zip(["output", "rate"], centre, strict=True)
        return [jsvar.Bound("shock", name, lower=c, upper=c + width) for name, c in pairs]

    centre = (responses(var)[0] @ [0.6, 0.48, 0.64])[[0, 2]]
    result = bounds(var, box(1e-6, centre))
    found = ends(result)[:, 0, 0, [0, 2], 0]
    np.testing.assert_allclose(found, [centre, centre + 1e-6], rtol=0, atol=1e-8)
    with pytest.raises(jsvar.IdentificationError, match="empty at the least-squares"):
        bounds(var, box(1e-6, 3 * centre))


def test_empty_sets_are_counted(var):
    # The first Cholesky shock raises prices just when the two residuals covary positively.
    restrictions = [
        Sign("real", ["output", "prices"], "+"),
        Zero("second", "output"),
        Zero("third", ["output", "prices"]),
        *(Sign(shock, name, "+") for shock, name in [("second", "prices"), ("third", "rate")]),
    ]
    result = bounds(var, restrictions, 300)
    scale = var.residuals.T @ var.residuals
    chance = np.mean(invwishart(var.nobs, scale).rvs(20_000, random_state=0)[:, 0, 1] > 0)
    assert 0.05 < chance < 0.95
    assert result.reduced_forms == 300 + result.empty
    error = np.sqrt(chance * (1 - chance) / result.reduced_forms)
    assert result.probability_nonempty == pytest.approx(chance, abs=4 * error)
    with pytest.raises(jsvar.IdentificationError, match="of 300 reduced forms"):
        bounds(var, restrictions, 300, max_candidates=300)


def test_sharpening_compares_widths_on_the_same_reduced_forms(var, exact):
    narrative = [*MONETARY, jsvar.ShockSign("monetary", "1974-08", "-")]
    result = bounds(var, narrative, 10, baseline=MONETARY, keep_models=True)
    same = np.isin(exact["coefficients"][:, 0, 0], result["coefficients"][:, 0, 0])
    assert same.sum() == 10
    narrow, wide = (np.diff(ends(x), axis=0)[0].mean(0) for x in (result, exact.isel(draw=same)))
    np.testing.assert_allclose(result["sharpening"], 1 - narrow / wide, atol=1e-12)
    assert result["sharpening"].max() > 1e-6  # the narrative does bind


def test_more_draws_extend_fewer_and_a_restricted_sign_is_certain(var, exact):
    xr.testing.assert_equal(bounds(var, MONETARY, 3)["upper"], exact["upper"][:3])
    assert (exact["positive_lower"].sel(response="rate") == 1).all()
    assert (exact["positive_upper"].sel(response="prices") == 0).all()


def test_too_many_corners_fall_to_the_optimiser_only_when_left_to_choose(var, monkeypatch):
    monkeypatch.setattr(cone, "MOST_EDGES", 2)
    assert bounds(var, MONETARY).method == "optimization"
    with pytest.raises(jsvar.IdentificationError, match="too many corners"):
        bounds(var, MONETARY, method="exact")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "exact", "quantity": "fevd"}, "method='optimization'"),
        ({"cumulative": ["gdp"]}, "Unknown variable in cumulative"),
        ({"baseline": TWO_SHOCKS}, "adds Sign"),
        ({"level": 68}, "between 0 and 1"),
        ({"starts": 0}, "starts must"),
        ({"rotations": 5000}, "for method='simulation'"),
        ({"draws": 10, "max_candidates": 5}, "10 or more"),
        ({"draws": 10**12}, "GB"),
    ],
)
def test_bad_options(var, options, message):
    with pytest.raises(jsvar.JsvarError, match=message):
        bounds(var, MONETARY, **options)


def test_a_soft_restriction_is_refused(var):
    with pytest.raises(jsvar.IdentificationError, match="weights rotations"):
        bounds(var, [*MONETARY, jsvar.Match("monetary", "rate", [1.0, 0.5])])


@pytest.mark.slow
def test_the_volcker_bounds_match_scipy(read_dataset):
    data = read_dataset("us_monetary_1965_2007")
    data[data.filter(like="log_").columns] *= 100
    var = jsvar.fit(data, lags=12)
    falling = ["log_gdp_deflator", "log_commodity_prices", "log_nonborrowed_reserves"]
    restrictions = [
        Sign("monetary", falling, "-", range(6)),
        Sign("monetary", "fed_funds_rate", "+", range(6)),
        jsvar.ShockSign("monetary", "1979-10", "+"),
        jsvar.Contribution("monetary", "fed_funds_rate", "1979-10", "overwhelming"),
    ]
    result, base = bounds(var, restrictions), responses(var, horizon=5)
    surprise = var.residuals.loc["1979-10-01"].to_numpy()
    shock = np.linalg.solve(base[0], surprise)
    faces = np.vstack([sign_tables(var, restrictions[:2], base)[..., 0], shock])
    # The unnamed shocks can always be turned to pull one way, so overwhelming means over half.
    constraints = [
        {"type": "eq", "fun": lambda q: q @ q - 1},
        {"type": "ineq", "fun": lambda q: faces @ q},
        {"type": "ineq", "fun": lambda q: (base[0, 5] @ q) * (shock @ q) / surprise[5] - 0.5},
    ]
    starts = uniform_rotations(10, 6)[:, 0]
    for side, h, variable in np.ndindex(2, 2, 6):
        objective = (1 - 2 * side) * base[3 * h, variable]
        runs = [minimize(objective.dot, q, constraints=constraints, tol=1e-11) for q in starts]
        expected = (1 - 2 * side) * min(run.fun for run in runs if run.success)
        assert ends(result)[side, 0, 3 * h, variable, 0] == pytest.approx(expected, abs=1e-6)
