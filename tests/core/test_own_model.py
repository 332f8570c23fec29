"""Models with latent values: one written outside the package, and those of NumPyro's likelihood."""

from dataclasses import dataclass, field
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jsvar
from jsvar import ArgumentError, Contribution, ShockRank, ShockSign, Sign, core
from tests.inference import cases

DATA = cases.simulate(np.random.default_rng(0).standard_normal((121, 3)))
VAR, DRAWS, RUN = jsvar.fit(DATA, 1), 4000, {"draws": 4000, "seed": 0}
DATES, SIGN = VAR.residuals.index, Sign("policy", "rate", "+")


@dataclass(frozen=True)
class Moderation(core.Model):
    """From the residual `row` on, shocks are `calm` times their former size."""

    kind = "moderation in a test"
    latent_dims: ClassVar = {"calm": ()}
    row: int = field(metadata={"static": True})

    def scales(self, state, rows):
        return jnp.where(rows < self.row, 1.0, state.latent["calm"])


def given(model=None, **latent):
    """Every draw has the least-squares fit, so that only the latent values vary."""
    point = {"coefs": VAR.coefs, "exog_coefs": VAR.exog_coefs, "covariance": VAR.covariance}
    draws = {name: np.broadcast_to(x, (DRAWS, *x.shape)) for name, x in point.items()}
    return VAR.with_posterior(draws | latent, model=model)


CALM = np.random.default_rng(1).choice([0.2, 0.5], DRAWS)


@pytest.fixture(scope="module")
def svar():
    narrative = [ShockSign("policy", DATES[60], "-")]
    narrative.append(Contribution("policy", "rate", DATES[59], "largest", end=DATES[60]))
    return jsvar.sample(given(Moderation(60), calm=CALM), [SIGN, *narrative], **RUN)


def test_signs_and_narratives_hold_in_the_models_own_terms(svar):
    impact, calm = svar.impact.to_numpy(), svar.latent["calm"].to_numpy()
    scaled = np.linalg.solve(impact, VAR.residuals.to_numpy().T).mT
    scales = np.where(np.arange(120) < 60, 1, calm[:, None])
    np.testing.assert_allclose(svar.shocks()[..., 0], scaled[..., 0] / scales)
    parts = (VAR.coefs[0].to_numpy() @ impact)[:, 2] * scaled[:, 59] + impact[:, 2] * scaled[:, 60]
    assert (impact[:, 2, 0] > 0).all()
    assert (scaled[:, 60, 0] < 0).all()
    assert (np.abs(parts).argmax(axis=1) == 0).all()


def test_forecasts_have_each_draws_own_spread(svar):
    errors = (svar.forecast(1) - svar.forecast(1, noise=False))[:, 0, 2] / svar.latent["calm"]
    variance = float(errors.var() / VAR.covariance[2, 2])
    assert variance == pytest.approx(1, abs=4 * np.sqrt(2 / DRAWS))


def test_a_file_of_an_unknown_kind_says_what_to_import(svar, tmp_path, monkeypatch):
    svar.save(tmp_path / "svar.nc")
    assert jsvar.load(tmp_path / "svar.nc").shocks().identical(svar.shocks())
    monkeypatch.delitem(core.model.KINDS, Moderation.kind)
    with pytest.raises(jsvar.DataError, match="moderation in a test.*Import"):
        jsvar.load(tmp_path / "svar.nc")


class Damped(core.Model):
    kind = "damped in a test"

    def lag_matrices(self, state):
        return super().lag_matrices(state) / 2


def test_a_models_own_dynamics_reach_every_output():
    svar = jsvar.sample(given(Damped()), jsvar.LongRun(), **RUN)
    lag, impact = VAR.coefs[0].to_numpy() / 2, svar.impact[0].to_numpy()
    np.testing.assert_allclose(svar.coefs[0, 0], lag)
    np.testing.assert_allclose(svar.irf(1)[0, 1], lag @ impact)
    lasting = np.linalg.solve(np.eye(3) - lag, impact)
    np.testing.assert_allclose(svar.long_run()[0], np.tril(lasting), atol=1e-12)
    np.testing.assert_allclose(svar.history()[0].sum("component"), DATA[1:], atol=1e-9)


class Rotating(core.Model):
    kind = "rotating in a test"

    def scales(self, state, rows):
        return jnp.full(len(rows), state.impact[0, 0] ** 2)


class Nameless(core.Model):
    pass


@pytest.mark.parametrize(
    ("model", "named"),
    [(Rotating(), "rotated"), (Nameless(), "kind"), (Moderation(60), "no 'calm'"), (3, "instance")],
)
def test_a_faulty_model_is_named(model, named):
    with pytest.raises(ArgumentError, match=named):
        given(model)


def test_a_site_that_only_has_the_name_is_left_out_with_a_warning():
    with pytest.warns(jsvar.JsvarWarning, match="'volatility'.*will not use"):
        assert (given(volatility=-np.ones((DRAWS, 120))).volatility == 1).all()


def test_fat_tails_reach_forecasts():
    svar = jsvar.sample(given(dof=np.full(DRAWS, 3.0)), SIGN, **RUN)
    errors = (svar.forecast(1) - svar.forecast(1, noise=False))[:, 0, 2]
    errors = errors.to_numpy() / float(VAR.covariance[2, 2]) ** 0.5
    assert stats.kstest(errors, stats.t(3, scale=3**-0.5).cdf).pvalue > 1e-3
    assert stats.kstest(errors, "norm").pvalue < 1e-10


@pytest.mark.slow
def test_a_narratives_weight_is_its_chance_under_the_models_own_shocks(x64):
    """Its chance, simulated in NumPy with t shocks and a scale for each Cholesky shock."""

    volatility = np.ones((DRAWS, 120, 3))
    volatility[:, 59, 1], volatility[:, 60, 2] = 4.0, 0.1
    var = given(volatility=volatility, dof=np.full(DRAWS, 2.5))
    narrative = Contribution("policy", "rate", DATES[58], "overwhelming", end=DATES[60])
    keys = jax.random.split(jax.random.key(0), 4000)
    found = jax.jit(jax.vmap(core.propose, (None, 0)))(core.target(var, [SIGN, narrative]), keys)
    root, lag, random = (
        np.linalg.cholesky(VAR.covariance.values),
        VAR.coefs[0].values,
        np.random.default_rng(0),
    )
    normal = random.standard_normal((20_000, 3, 3))
    shocks = normal / np.sqrt(random.chisquare(2.5, (20_000, 3, 1)))
    products = []
    for impact, log in zip(
        *(x[found.admissible] for x in (found.state.impact, found.log_weight)), strict=True
    ):
        rotation = np.linalg.solve(root, np.asarray(impact))
        effects = [
            (np.linalg.matrix_power(lag, 60 - t) @ root * volatility[0, t] @ rotation)[2]
            for t in (58, 59, 60)
        ]
        parts = np.abs((shocks * np.array(effects)).sum(axis=1))
        products.append(np.exp(log) * (parts[:, 0] > parts[:, 1:].sum(axis=1)).mean())
    assert np.mean(products) == pytest.approx(1, abs=4 * stats.sem(products) + 0.005)


def test_least_squares_leaves_out_numpyros_errors_and_refuses_a_model_of_ones_own():
    with pytest.warns(jsvar.JsvarWarning, match="ignores the prior and posterior"):
        point = jsvar.estimate(given(volatility=np.full((DRAWS, 120), 2.0)), jsvar.Recursive())
    np.testing.assert_allclose(point.shocks(), jsvar.estimate(VAR, jsvar.Recursive()).shocks())
    with pytest.raises(ArgumentError, match="rests on least squares"):
        jsvar.estimate(given(Moderation(60), calm=CALM), jsvar.Recursive())


def test_what_has_no_meaning_is_refused():
    ranks = [ShockRank("policy", DATES[3], "+"), ShockRank("demand", DATES[9], "+")]
    with pytest.raises(jsvar.IdentificationError, match="fat tails"):
        jsvar.sample(given(dof=np.full(DRAWS, 5.0)), ranks, **RUN)
    proxy = jsvar.Proxy("policy", VAR.residuals["rate"] ** 3)
    with pytest.raises(jsvar.IdentificationError, match="volatility of its own"):
        jsvar.sample(given(volatility=np.ones((DRAWS, 120, 3))), proxy, **RUN)
