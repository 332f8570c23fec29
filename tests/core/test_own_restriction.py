"""A restriction written outside the package, with public names alone."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import handlers

import jsvar
import jsvar.numpyro
from jsvar import ArgumentError, Sign
from jsvar.core import Condition, Needs, Restriction

VAR = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), 2)
RATE = Sign("rate", "rate", "+")


def fall(share, draw, shock, variable, horizon):
    path = draw.responses[:, variable, shock]
    return share * path[0] - path[horizon]


@dataclass(frozen=True)
class Fades(Restriction):
    """By `horizon` the response is less than `share` of the impact."""

    shock: str
    variable: str
    horizon: int
    share: float

    def bind(self, context):
        at = context.shock(self.shock), context.variable(self.variable), self.horizon
        return [Condition(fall, self.share, at, at[:1], Needs(self.horizon), linear="responses")]


FADES = Fades("rate", "rate", 4, 1.0)


def margins(svar):
    path = svar.irf(4).sel(shock="rate", response="rate").to_numpy()
    return path[:, 0] - path[:, 4]


def test_sample_keeps_the_draws_that_meet_it():
    loose = jsvar.sample(VAR, RATE, draws=4000, seed=0)
    tight = jsvar.sample(VAR, [RATE, FADES], draws=4000, seed=1)
    share = (margins(loose) > 0).mean()
    assert 0.05 < share < 0.95
    assert (margins(tight) > 0).all()
    error = np.sqrt(2 * share * (1 - share) / 4000)
    assert tight.diagnostics.acceptance_rate == pytest.approx(share, abs=4 * error)


def test_its_bounds_are_exact_and_hold_every_admissible_rotation():
    bounds = jsvar.robust_bounds(VAR, [RATE, FADES], horizon=0, draws=0, seed=0)
    root, (first, second) = np.linalg.cholesky(VAR.covariance.values), VAR.coefs.to_numpy()
    columns = np.random.default_rng(0).standard_normal((3, 400_000))
    paths = [0 * columns, root @ columns / np.linalg.norm(columns, axis=0)]
    for _ in range(4):
        paths.append(first @ paths[-1] + second @ paths[-2])
    impacts = paths[1][:, (paths[1][2] > 0) & (paths[1][2] > paths[5][2])]
    assert bounds.method == "exact"
    np.testing.assert_allclose(bounds.upper.squeeze(), impacts.max(axis=1), atol=0.01)
    np.testing.assert_allclose(bounds.lower.squeeze(), impacts.min(axis=1), atol=0.01)


@pytest.mark.slow
def test_a_constrained_fit_meets_it_where_least_squares_does_not():
    assert margins(jsvar.estimate(VAR, jsvar.Recursive())) < -0.01
    assert margins(jsvar.estimate(VAR, jsvar.Constrained([FADES]))) == pytest.approx(0, abs=1e-6)


def test_numpyro_charges_for_its_shortfall(x64):
    point = jsvar.estimate(VAR, jsvar.Recursive()).select("rate")
    lags = point.coefs[0].to_numpy().mT.reshape(6, 3)
    coefficients = np.vstack([lags, point.exog_coefs[0].to_numpy().T])

    @jax.jit
    def factor(impact):
        model = handlers.trace(jsvar.numpyro.restrict)
        sites = model.get_trace(VAR, FADES, coefficients, impact, softness=0.1)
        return sites["restrictions"]["fn"].log_factor

    assert factor(point.impact[0].to_numpy()) == pytest.approx(
        -((margins(point)[0] / 0.1) ** 2) / 2
    )


@dataclass(frozen=True)
class Stated(Restriction):
    condition: Condition
    shock = "rate"

    def bind(self, context):
        return [self.condition]


HONEST = Condition(fall, 1.0, (0, 2, 4), (0,), Needs(4))
LIES = {
    "beyond horizon 3": replace(HONEST, needs=Needs(3)),
    "beyond horizon 4": replace(HONEST, function=lambda _, d, *at: d.responses[:13, 2, 0].max()),
    "declared linear": replace(HONEST, function=lambda *a: jnp.tanh(fall(*a)), linear="responses"),
    "no constant": replace(HONEST, function=lambda *a: fall(*a) + 0.01, linear="responses"),
    "sign of 'rate'": replace(HONEST, shocks=()),
    "draw.long_run without": replace(HONEST, function=lambda _, d, *at: d.long_run[0, 0]),
    "draw.coefs without": replace(HONEST, function=lambda _, d, *at: d.coefs[0, 0]),
    "unnamed shocks": replace(HONEST, function=lambda _, d, *at: d.impact[2, 0] - d.impact[2, 2]),
    "row 7 .* lacks it": replace(HONEST, function=lambda _, d, *at: d.shocks_at([7])[0, 0]),
    "rows that it does not": replace(HONEST, function=lambda _, d, *at: d.shocks[0, 0]),
    "cannot be traced": replace(HONEST, function=lambda *a: 1.0 if fall(*a) > 0 else -1.0),
    "not True or False": replace(HONEST, function=lambda *a: fall(*a) > 0),
    "sizes in `options`": replace(HONEST, function=lambda h, d, *at: d.impact[:h], parameters=2),
    "position 90.*shocks_at": Condition(
        lambda _, d: d.shocks[90, 0] - d.shocks[99, 0], shocks=(0,), needs=Needs(rows=(90, 99))
    ),
    "list of rows": replace(HONEST, function=lambda _, d, *at: d.shocks_at(7)),
    "linear='response'": replace(HONEST, linear="response"),
    "zero, so it must be linear": replace(HONEST, kind="zero"),
}


@pytest.mark.parametrize("named", LIES)
def test_a_false_declaration_is_named(named):
    with pytest.raises(ArgumentError, match=named):
        jsvar.sample(VAR, Stated(LIES[named]), draws=10, seed=0)
