"""What every model and every restriction must do. A new one joins by an entry in a table here."""

import functools
import sys

import jax
import numpy as np
import pytest
import xarray as xr
from numpyro import handlers

import jsvar
import jsvar.numpyro
from jsvar import core
from jsvar.core.model import KINDS
from jsvar.restrictions.declarations import verified
from jsvar.restrictions.identification import Identification
from tests.schemes import proxy_cases

DATA, _, INSTRUMENTS = proxy_cases.economy(periods=120)
VAR, RUN = jsvar.fit(DATA, 2), {"draws": 400, "seed": 0}
DATE, RANDOM = "1985-06", np.random.default_rng(0)
ROW = VAR.residuals.index.searchsorted(DATE)
SIGN = jsvar.Sign("policy", "rate", "+")


def from_numpyro(**errors):
    """What a NumPyro run with this likelihood would record, had it drawn these values."""
    draws = jsvar.sample(VAR, jsvar.Recursive(), **RUN)
    lags = draws.coefs.to_numpy().mT.reshape(400, 6, 3)
    stacked = np.concatenate([lags, draws.exog_coefs.to_numpy().mT], axis=1)

    def recorded(coefficients, covariance, errors):
        model = handlers.trace(jsvar.numpyro.likelihood)
        sites = model.get_trace(VAR, coefficients, covariance, **errors)
        return {k: site["value"] for k, site in sites.items() if site["type"] == "deterministic"}

    with jax.enable_x64(True):
        sites = jax.device_get(
            jax.jit(jax.vmap(recorded))(stacked, draws.covariance.values, errors)
        )
    return sites | {"coefficients": stacked, "impact": draws.impact.to_numpy()}


def imported(*shape):
    volatility, dof = RANDOM.uniform(0.5, 2, (400, *shape)), RANDOM.uniform(4, 9, 400)
    return VAR.with_posterior(from_numpyro(volatility=volatility, dof=dof))


def with_volatility(**settings):
    return jsvar.fit(DATA, 2, volatility=jsvar.Volatility(DATE, **settings), draws=2000)


def path(decay, levels):
    since = np.arange(118) - ROW
    later = 1 + (levels - 1) * decay ** np.maximum(since, 0)
    return np.broadcast_to(np.where(since < 0, 1, later), (400, 118))[..., None]


# Each entry: a fit, and the scales of its Cholesky shocks by (draw, date, shock) from its latents.
MODELS = {
    "constant": (lambda: VAR, lambda _: np.ones((400, 118, 1))),
    "given path": (lambda: with_volatility(scales=[3.0], decay=0.8), lambda _: path(0.8, 3.0)),
    "drawn path": (
        lambda: with_volatility(scales="integrate", decay=0.8, periods=1),
        lambda latent: path(0.8, latent["volatility_levels"].to_numpy()),
    ),
    "common": (lambda: imported(118), lambda latent: latent["volatility"].to_numpy()[..., None]),
    "each": (lambda: imported(118, 3), lambda latent: latent["volatility"].to_numpy()),
    "stochastic": (
        lambda: jsvar.fit(
            DATA, 2, volatility=jsvar.StochasticVolatility(outliers=True), errors=jsvar.StudentT()
        ),
        lambda latent: (latent["volatility"] * latent["date_scale"]).to_numpy()[..., None],
    ),
    "gaps": (
        lambda: jsvar.fit(
            DATA.mask(np.eye(120, 3, -110) + np.eye(120, 3, -117) > 0), 2, missing="draw"
        ),
        lambda _: np.ones((400, 118, 1)),
    ),
}
slow = pytest.mark.slow
each_model = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=slow if name != "each" else ()) for name in MODELS]
)


@functools.cache
def drawn(name):
    narrative = jsvar.Contribution("policy", "rate", DATE, "largest")
    demand = jsvar.Sign("demand", "output", "+")
    return jsvar.sample(MODELS[name][0](), [SIGN, demand, narrative], **RUN)


@slow
def test_every_model_of_ours_is_in_the_table():
    ours = {
        kind
        for kind, cls in KINDS.items()
        if cls.__module__.startswith("jsvar.")
        and hasattr(sys.modules[cls.__module__], cls.__name__)  # unlike one in a docstring
    }
    assert {core.target(drawn(name).var, SIGN).model.kind for name in MODELS} == ours


@each_model
def test_shocks_narratives_and_histories_follow_each_draws_own_scales(name):
    svar = drawn(name)
    impact, (first, second) = svar.impact.to_numpy(), svar.coefs.to_numpy().swapaxes(0, 1)
    y, root = svar.filled().to_numpy(), np.linalg.cholesky(svar.covariance.to_numpy())
    residuals = y[:, 2:] - y[:, 1:-1] @ first.mT - y[:, :-2] @ second.mT
    residuals -= svar.exog_coefs.to_numpy().mT
    scales = MODELS[name][1](svar.latent)[:, :, None, :]
    impacts = (root[:, None] * scales) @ np.linalg.solve(root, impact)[:, None]
    shocks = np.linalg.solve(impacts, residuals[..., None])[..., 0]
    np.testing.assert_allclose(svar.shocks(), shocks[..., :2], atol=1e-9)
    parts = (impacts * shocks[:, :, None, :])[:, ROW]
    assert (np.abs(parts[:, 2]).argmax(axis=1) == 0).all()
    history = svar.history().to_numpy()
    np.testing.assert_allclose(history[:, 0, :, :3], impacts[:, 0] * shocks[:, :1], atol=1e-9)
    np.testing.assert_allclose(history.sum(axis=-1) - y[:, 2:], 0, atol=1e-9)


@each_model
def test_latent_values_stay_with_their_draws(name, tmp_path):
    svar = drawn(name)
    svar.save(tmp_path / "svar.nc")
    loaded = jsvar.load(tmp_path / "svar.nc")
    for other in (svar.select("demand"), loaded):
        xr.testing.assert_identical(other.latent, svar.latent)
        xr.testing.assert_allclose(*(x.shocks().sel(shock="demand") for x in (other, svar)))
    xr.testing.assert_identical(loaded.forecast(2), svar.forecast(2))
    assert loaded.var.volatility.equals(svar.var.volatility)
    posterior = svar.to_arviz().posterior
    for key, values in svar.latent.items():
        np.testing.assert_array_equal(posterior[key].to_numpy().reshape(values.shape), values)


def test_to_svar_brings_back_the_latent_values_of_the_admissible_draws():
    volatility, kept = RANDOM.uniform(0.5, 2, (400, 118)), np.arange(400) % 3 > 0
    sites = from_numpyro(volatility=volatility)
    svar = jsvar.numpyro.to_svar(VAR, sites | {"admissible": kept}, "output")
    plain = jsvar.sample(VAR, jsvar.Recursive(), **RUN).select("output").shocks()
    np.testing.assert_allclose(svar.shocks(), (plain / volatility[..., None])[kept])
    np.testing.assert_allclose(svar.var.volatility, np.median(volatility[kept], axis=0))


def test_an_instruments_loadings_are_latent_values_too():
    svar = jsvar.sample(VAR, jsvar.Proxy("policy", INSTRUMENTS["surprise"]), **RUN)
    on_shocks = svar.latent["instrument_slopes"].to_numpy() @ svar.impact.to_numpy()
    assert (on_shocks[..., 0] > 0).all()
    np.testing.assert_allclose(on_shocks[..., 1:], 0, atol=1e-10)


def later_is_smaller(draw):
    return draw.irf("policy", "rate")[0] - draw.irf("policy", "rate")[2]


RESTRICTIONS = [
    jsvar.Sign("policy", ["rate", "prices"], "+", range(3), cumulative=True),
    jsvar.Zero("policy", "output", "long_run"),
    jsvar.Bound("policy", "rate", lower=0.1, upper=2, horizons=2),
    jsvar.Ratio("policy", "output", "rate", upper=1),
    jsvar.VarianceShare("policy", "rate", lower=0.2, horizons=3),
    jsvar.Reaction("policy", "rate", "prices", "+"),
    jsvar.ShockSign("policy", DATE, "+"),
    jsvar.ShockRank("policy", DATE, "+"),
    jsvar.Contribution("policy", "rate", "1985-04", "overwhelming", end=DATE),
    jsvar.Concordance([jsvar.ShockSign("policy", DATE, "+")], 0.8),
    jsvar.Custom("policy", later_is_smaller, horizon=2),
    jsvar.Match("policy", "rate", [0.9, 0.5, 0.3]),
]
# These fix the impact matrix, or restrict latent values, and are tested against their own oracles.
SCHEMES = {"AB", "Constrained", "LongRun", "MaxShare", "Proxy", "ProxyCorrelation", "Recursive"}


def test_every_restriction_is_in_the_table():
    public = {name: getattr(jsvar, name) for name in jsvar.__all__}
    kinds = {
        k for k, v in public.items() if isinstance(v, type) and issubclass(v, core.Restriction)
    }
    assert kinds == {type(restriction).__name__ for restriction in RESTRICTIONS} | SCHEMES


@pytest.mark.parametrize("restriction", RESTRICTIONS, ids=lambda r: type(r).__name__)
def test_our_restrictions_declare_the_truth_as_users_must(x64, restriction):
    context = core.Context(VAR, ("policy",))
    for condition in Identification.of(VAR, restriction).conditions:
        checked = verified(condition, restriction, context)
        assert (checked.needs, checked.linear) == (condition.needs, condition.linear)
