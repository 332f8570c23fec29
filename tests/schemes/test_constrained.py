"""Constrained fits, against SciPy's SLSQP on a plain NumPy statement of the same problem."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jsvar
from jsvar import Bound, Constrained, IdentificationError, Sign
from tests.oracles.constrained import Peer

LAGS, HORIZON = 2, 3
TIGHT = {"ftol": 1e-11, "maxiter": 300}
slow = pytest.mark.slow


def random_problem(n, seed):
    """A stable VAR's data, and signs for the last shock that pay no regard to them."""
    random = np.random.default_rng([n, seed])
    coefs = random.normal(size=(LAGS, n, n)) * 0.3 / np.sqrt(n)
    coefs[0] += 0.4 * np.eye(n)
    radius = abs(np.linalg.eigvals(np.vstack([np.hstack(coefs), np.eye(n, 2 * n)]))).max()
    coefs *= min(1, 0.9 / radius) ** np.array([1, 2])[:, None, None]
    root = np.tril(random.normal(size=(n, n)) * 0.4, -1) + np.diag(random.uniform(0.5, 1.5, n))
    data = np.zeros((150, n))
    for t in range(LAGS, len(data)):
        data[t] = coefs[0] @ data[t - 1] + coefs[1] @ data[t - 2] + root @ random.normal(size=n)
    return pd.DataFrame(data, columns=list("abcdef")[:n]), random.choice([-1, 1], n)


def as_signs(data, signs):
    return [
        Sign(data.columns[-1], name, "+" if sign > 0 else "-", horizons=range(1, HORIZON + 1))
        for name, sign in zip(data, signs, strict=True)
    ]


def point_of(svar, rotate):
    """The estimate in the peer's terms, so that the peer can judge it."""
    lagged = svar.coefs.values[0].transpose(0, 2, 1).reshape(-1, len(svar.shock_names))
    angles = np.radians(svar.diagnostics.angles.values) if rotate else []
    return np.append(np.vstack([lagged, svar.exog_coefs.values[0].T]), angles)


class OneAngle(Peer):
    def parts(self, point):
        coefficients, residuals, angles = super().parts(point)
        return coefficients, residuals, angles * [0, 1, 0]


@pytest.fixture(scope="module")
def data():
    return random_problem(3, 1)[0]


@pytest.fixture(scope="module")
def var(data):
    return jsvar.fit(data, LAGS)


@pytest.fixture(scope="module")
def signs(data):
    return as_signs(data, [1, -1, 1])


@pytest.mark.parametrize("n", [2, 3, *(pytest.param(n, marks=slow) for n in (4, 5, 6))])
def test_random_problems_are_solved_as_well_as_by_slsqp(n):
    compared = 0
    for seed in range(12 if n < 4 else 4):
        (data, signs), rotate = random_problem(n, seed), bool(seed % 2)
        scheme = Constrained(as_signs(data, signs), rotate=rotate)
        svar = jsvar.estimate(jsvar.fit(data, LAGS), scheme)
        peer, ours = Peer(data.values, LAGS, HORIZON, rotate=rotate), point_of(svar, rotate)
        paths = peer.responses(ours)
        np.testing.assert_allclose(svar.impact[0], paths[0], atol=1e-10)
        assert (paths[1:, :, -1] * signs).min() > -1e-8
        rise = peer.objective(ours) - peer.objective(peer.start)
        assert svar.diagnostics.objective == pytest.approx(rise, abs=1e-9)
        theirs = peer.minimum(lambda paths, signs=signs: paths[1:, :, -1] * signs, **TIGHT)
        assert not rise > theirs + 1e-6  # NaN where SLSQP itself fails
        compared += np.isfinite(theirs)
    assert compared >= 3


@pytest.mark.parametrize("seed", [64, 144, 614, 615, 896, 964, 1261])
def test_binding_signs_that_imply_each_other_do_not_stall_the_fit(seed):
    """These problems hold every response at zero, so six restrictions are worth only four."""
    data, signs = random_problem(2, seed)
    found = jsvar.estimate(jsvar.fit(data, LAGS), Constrained(as_signs(data, signs))).diagnostics
    assert found.max_violation < 1e-8
    assert found.iterations < 150


@given(st.integers(0, 10**6), st.booleans())
def test_a_fit_meets_its_signs_and_only_binding_ones_have_a_price(seed, rotate):
    data, signs = random_problem(3, seed)
    scheme = Constrained(as_signs(data, [*signs[:2], 1]), rotate=rotate)
    table = jsvar.estimate(jsvar.fit(data, LAGS), scheme).diagnostics.restrictions
    assert (table["margin"] > -1e-8).all()
    assert (table["multiplier"] >= 0).all()
    assert (table["margin"][table["binding"]] < 1e-8).all()


@pytest.mark.parametrize("rotate", [False, True])
def test_when_nothing_binds_it_is_recursive_least_squares(var, rotate):
    order, loose = ["c", "a", "b"], Bound("a", "b", upper=50, horizons=1)
    svar = jsvar.estimate(var, Constrained(loose, order, rotate))
    recursive = jsvar.estimate(var, jsvar.Recursive(order))
    assert svar.shock_names == tuple(order)
    np.testing.assert_array_equal(svar.coefs, recursive.coefs)
    np.testing.assert_allclose(svar.impact, recursive.impact, atol=1e-14)
    assert svar.diagnostics.binding.empty
    assert not svar.diagnostics.angles.any()
    assert not svar.diagnostics.loss_of_fit.any()


def test_a_multiplier_is_the_slope_of_the_objective_in_the_limit(var):
    def fitted(limit):
        return jsvar.estimate(var, Constrained(Bound("a", "b", upper=limit, horizons=1)))

    svar = fitted(-1.0)
    (row,) = svar.diagnostics.binding.itertuples()
    assert (row.shock, row.variable, row.horizon) == ("a", "b", "1")
    tighter, looser = (fitted(-1 + step).diagnostics.objective for step in (-1e-4, 1e-4))
    assert row.multiplier == pytest.approx((tighter - looser) / 2e-4, rel=1e-5)
    residuals = svar.shocks().values[0] @ svar.impact.values[0].T
    loss = 100 * ((residuals**2).sum(0) / (var.residuals**2).sum() - 1)
    np.testing.assert_allclose(svar.diagnostics.loss_of_fit, loss, atol=1e-9)


@slow
def test_the_vocabulary_mixes_in_one_fit(data, var):
    restrictions = [
        Bound("c", "a", lower=0.3, horizons=[1, 3], cumulative=True),
        jsvar.Zero("c", "b", horizons=2),
        jsvar.Ratio("a", "b", "a", lower=0.6, upper=0.9, horizons=1),
        jsvar.VarianceShare("b", "b", upper=0.7, horizons=2),
    ]

    def margins(paths):
        ratio, squares = paths[1, 1, 0] / paths[1, 0, 0], (paths[:3, 1] ** 2).sum(0)
        summed = paths[:, 0, 2].cumsum()[[1, 3]]
        return np.array(
            [*(summed - 0.3), ratio - 0.6, 0.9 - ratio, 0.7 - squares[1] / sum(squares)]
        )

    svar = jsvar.estimate(var, Constrained(restrictions, rotate=True))
    peer = Peer(data.values, LAGS, HORIZON, rotate=True)
    paths = peer.responses(point_of(svar, True))
    assert margins(paths).min() > -1e-8
    assert abs(paths[2, 1, 2]) < 1e-8
    theirs = peer.minimum(margins, lambda paths: paths[2, 1, 2], **TIGHT)
    assert svar.diagnostics.objective < theirs + 1e-6


@slow
def test_long_run_reaction_and_narrative_restrictions(var):
    side = "-" if jsvar.estimate(var, jsvar.Recursive()).shocks().values[0, 40, 2] > 0 else "+"
    restrictions = [
        Bound("c", "a", lower=1.0, horizons="long_run"),
        jsvar.Reaction("c", "c", "b", "0"),
        jsvar.ShockSign("c", var.residuals.index[40], side),
    ]
    svar = jsvar.estimate(var, Constrained(restrictions, rotate=True))
    assert svar.long_run().sel(response="a", shock="c").item() > 1 - 1e-8
    assert abs(svar.reaction("c", "c").sel(variable="b").item()) < 1e-8
    assert svar.shocks().values[0, 40, 2] * (1 if side == "+" else -1) > -1e-8


@pytest.mark.parametrize(
    ("objective", "norm", "penalty"),
    [
        ("sum_of_squares", "l2", 0.05),
        pytest.param("sum_of_squares", "squared", 1.0, marks=slow),
        pytest.param("likelihood", "l1", 4.0, marks=slow),
    ],
)
def test_other_objectives_and_norms(data, var, signs, objective, norm, penalty):
    def loss(residuals, angles):
        products, count = residuals.T @ residuals, len(residuals)
        size = {"squared": angles @ angles, "l2": np.linalg.norm(angles), "l1": abs(angles).sum()}
        fit = {
            "likelihood": count / 2 * np.linalg.slogdet(products)[1],
            "sum_of_squares": np.trace(products) / count,
        }
        return fit[objective] + penalty * size[norm]

    svar = jsvar.estimate(var, Constrained(signs, None, True, objective, penalty, norm=norm))
    peer = Peer(data.values, LAGS, HORIZON, rotate=True, loss=loss)
    rise = peer.objective(point_of(svar, True)) - peer.objective(peer.start)
    assert abs(svar.diagnostics.angles).max() > 1
    assert svar.diagnostics.objective == pytest.approx(rise, abs=1e-8)
    if norm == "l1":  # SLSQP never settles on the kinks, so it gets the one angle that turns
        peer = OneAngle(data.values, LAGS, HORIZON, rotate=True, loss=loss)
        assert (abs(svar.diagnostics.angles[[0, 2]]) < 1e-6).all()
    assert rise < peer.minimum(lambda paths: paths[1:, :, -1] * [1, -1, 1], **TIGHT) + 1e-6


@pytest.mark.parametrize("rotate", [False, True])
def test_the_likelihood_fit_is_free_of_units(data, var, signs, rotate):
    units, scheme = np.array([1e5, 1e-4, 3.0]), Constrained(signs, rotate=rotate)
    plain, scaled = (jsvar.estimate(v, scheme) for v in (var, jsvar.fit(data * units, LAGS)))
    np.testing.assert_allclose(scaled.impact / units[:, None], plain.impact, atol=1e-7)
    assert scaled.diagnostics.max_violation < 1e-8


@pytest.mark.slow
def test_gradients_pass_through_the_solution(x64, data, var, signs):
    solve = Constrained(signs, rotate=True).solver(var)

    def outputs(found):
        return jnp.sin(found.impact).sum() + found.coefficients.sum() + found.multipliers.sum()

    point, push = data.to_numpy(), np.random.default_rng(0).normal(size=data.shape)
    by_data, by_penalty = jax.jit(jax.grad(lambda y, p: outputs(solve(y, p)), (0, 1)))(point, 2.0)
    moved = [(point + h * push, 2.0) for h in (1e-4, -1e-4)] + [(point, 2.001), (point, 1.999)]
    batch = jax.vmap(solve)(*map(np.array, zip(*moved, strict=True)))
    values = np.asarray(jax.vmap(outputs)(batch))
    assert batch.converged.all()
    assert np.vdot(by_data, push) == pytest.approx((values[0] - values[1]) / 2e-4, rel=1e-3)
    assert float(by_penalty) == pytest.approx((values[2] - values[3]) / 2e-3, rel=1e-3)
    alone = jsvar.estimate(var, Constrained(signs, rotate=True, penalty=2.001))
    np.testing.assert_allclose(batch.impact[2], alone.impact[0], atol=1e-8)


@pytest.mark.slow
def test_every_replication_meets_the_signs(var, signs):
    svar = jsvar.bootstrap(var, Constrained(signs, rotate=True), draws=100, seed=0)
    paths = svar.irf(HORIZON).values[:, 1:, :, -1] * [1, -1, 1]
    assert (svar.draws, svar.diagnostics.failed) == (100, 0)
    assert paths.min() > -1e-8
    assert svar.diagnostics.angles.sizes == {"draw": 100, "plane": 3}
    at_limit = (paths < 1e-9).mean(0).T.ravel()
    np.testing.assert_allclose(svar.diagnostics.restrictions["share_binding"], at_limit, atol=0.02)


@slow
def test_replications_that_cannot_be_fitted_are_counted(var):
    size = np.sqrt(var.covariance.values[0, 0])
    with pytest.warns(jsvar.JsvarWarning, match="replications"):
        svar = jsvar.bootstrap(
            var, Constrained(Bound("a", "a", upper=1.02 * size)), draws=60, seed=0
        )
    assert 0 < svar.diagnostics.failed == 60 - svar.draws
    assert svar.impact[:, 0, 0].max() < 1.02 * size
    with pytest.raises(IdentificationError, match="set by the residual covariance"):
        jsvar.estimate(var, Constrained(Bound("a", "a", upper=size / 2)))
    with pytest.raises(IdentificationError, match="'a' at horizon 0: the fit did not converge"):
        jsvar.estimate(var, Constrained(Bound("a", "a", lower=2 * size), rotate=True))


@pytest.mark.parametrize(
    ("restriction", "message"),
    [
        (Sign("c", "a", "-", horizons=range(3)), "'a' at horizon 0.*fixes that impact at zero"),
        (Bound("c", "b", lower=0.1), "fixes that impact at zero"),
        (jsvar.Reaction("a", "a", "c", "+"), "fixes that impact at zero"),
        (Sign("monetary", "a", "+"), "take the variables' names"),
        (Sign("c", "z", "+"), "Unknown variable"),
        ([Sign("c", "a", "+", 1), Sign("c", "a", "-", 1)], "Contradictory"),
        (jsvar.Recursive(), "recursive already"),
        ([], "Give a restriction"),
    ],
)
def test_impossible_restrictions_are_refused_with_the_reason(var, restriction, message):
    with pytest.raises(jsvar.JsvarError, match=message):
        jsvar.estimate(var, Constrained(restriction))


@pytest.mark.parametrize(
    "options", [{"penalty": 0}, {"rotate": "yes"}, {"objective": "ols"}, {"norm": "l3"}]
)
def test_bad_options_are_named(signs, options):
    with pytest.raises(jsvar.ArgumentError, match=next(iter(options))):
        Constrained(signs, **options)


def test_it_is_not_for_the_sampler_or_for_float32(data, var, signs):
    with pytest.raises(IdentificationError, match="jsvar.estimate"):
        jsvar.sample(var, Constrained(signs), draws=10, seed=0)
    with pytest.raises(jsvar.ArgumentError, match="enable_x64"):
        Constrained(signs).solver(var)(data.to_numpy())
