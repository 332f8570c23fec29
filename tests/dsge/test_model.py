import doctest

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jsvar import ArgumentError, dsge
from jsvar.dsge import Model, SolutionError, Status


def closed_form(p):
    """Responses to the monetary shock by undetermined coefficients, as (horizon, response)."""
    stance = p["size"] * p["rho"] ** jnp.arange(13)
    patience = 1 - p["beta"] * p["rho"]
    slope = p["sigma"] * (1 - p["rho"]) + p["phi_y"]
    scale = patience * slope + p["kappa"] * (p["phi_pi"] - p["rho"])
    gap, inflation = -patience / scale * stance, -p["kappa"] / scale * stance
    rate = p["phi_pi"] * inflation + p["phi_y"] * gap + stance
    return jnp.stack([gap, inflation, rate, stance, inflation.cumsum()], axis=1)


@given(rho=st.floats(-0.9, 0.99), kappa=st.floats(0.01, 2), phi_pi=st.floats(1.01, 5))
def test_three_equation_model_equals_its_closed_form(textbook, rho, kappa, phi_pi):
    model = textbook.replace(rho=rho, kappa=kappa, phi_pi=phi_pi)
    with jax.enable_x64(True):
        expected = closed_form(model.parameters)
    np.testing.assert_allclose(model.irf(12, shock="monetary"), expected, rtol=1e-9, atol=1e-11)


def test_irf_is_a_labelled_float64_table(textbook):
    irf = textbook.irf(12, shock="demand")
    assert list(irf.index) == list(range(13))
    assert list(irf.columns) == ["gap", "inflation", "rate", "stance", "prices"]
    assert irf["gap"].dtype == np.float64
    assert irf["gap"][0] == pytest.approx(1 / (1.3 + 0.125 + 0.17 * 1.5))


@pytest.mark.usefixtures("x64")
def test_gradients_under_jit_and_vmap_equal_the_closed_form_and_flag_failures(textbook):
    def loss(p):
        values, status = textbook.responses(12, p)
        return jnp.sum(values[:, :, 1] ** 2), status

    points = {"rho": jnp.array([0.3, 0.9, 1.1, 0.5]), "phi_pi": jnp.array([1.5, 2, 1.5, 0.5])}
    slopes, status = jax.jit(jax.vmap(jax.grad(loss, has_aux=True)))(points)
    exact = jax.grad(lambda p: jnp.sum(closed_form({**textbook.parameters, **p}) ** 2))
    expected = jax.jit(jax.vmap(exact))(points)
    assert status.tolist() == [0, 0, Status.NO_STABLE_SOLUTION, Status.MANY_SOLUTIONS]
    for name in points:
        np.testing.assert_allclose(slopes[name][:2], expected[name][:2], rtol=1e-9)
        assert np.isnan(slopes[name][2:]).all()


@pytest.mark.usefixtures("x64")
def test_vmap_cannot_hang_in_lapack(textbook, batched_lapack):
    def total(rho):
        return textbook.responses(2, {"rho": rho}).values.sum()

    for function in (total, jax.grad(total)):
        assert not batched_lapack(jax.vmap(function), np.array([0.3, 0.9]))


@pytest.mark.parametrize(
    ("change", "message"),
    [({"rho": 1.001}, "no stable solution"), ({"phi_pi": 0.99}, "many stable solutions")],
)
def test_failures_are_errors(textbook, change, message):
    with pytest.raises(SolutionError, match=message):
        textbook.replace(**change).irf(12, shock="monetary")


def test_determinacy_begins_at_the_taylor_principle(textbook):
    edge = 1 - (1 - 0.99) * 0.125 / 0.17
    assert textbook.replace(phi_pi=edge + 1e-4).irf(12, shock="monetary")["gap"][0] < 0
    with pytest.raises(SolutionError, match="many"):
        textbook.replace(phi_pi=edge).irf(12, shock="monetary")


@pytest.fixture(scope="module")
def growth():
    """Log utility and full depreciation, so that a share alpha * beta of output is saved."""

    def equations(lag, now, lead, shocks, p):
        output = jnp.exp(shocks.technology) * lag.capital**p.alpha
        payoff = p.alpha * now.capital ** (p.alpha - 1)
        return {
            "Euler": p.beta * now.consumption / lead.consumption * payoff - 1,
            "budget": now.consumption + now.capital - output,
        }

    def steady_state(p):
        capital = (p.alpha * p.beta) ** (1 / (1 - p.alpha))
        return {"consumption": capital**p.alpha - capital + p.mistake, "capital": capital}

    return Model(
        equations,
        variables=["capital", "consumption"],
        shocks="technology",
        parameters={"alpha": 0.3, "beta": 0.96, "mistake": 0},
        steady_state=steady_state,
        report=lambda now, p: {"c": jnp.log(now.consumption), "k": jnp.log(now["capital"])},
    )


def test_nonlinear_model_is_linearised(growth):
    np.testing.assert_allclose(growth.irf(4).T, [0.3 ** np.arange(5)] * 2, atol=1e-12)


def test_wrong_or_undefined_steady_state_is_named(growth):
    with pytest.raises(SolutionError, match="wrong: equation 'budget' is off by 1e-05\\."):
        growth.replace(mistake=1e-5).irf(4)
    with pytest.raises(SolutionError, match="steady state of 'capital', 'consumption' is not fin"):
        growth.replace(beta=-1).irf(4)


def test_news_moves_prices_before_it_arrives_even_past_the_last_horizon():
    def equations(lag, now, lead, shocks, p):
        return [now.price - 0.9 * lead.price - shocks.news[5] - p.today * shocks.news[0]]

    options = {"variables": "price", "shocks": "news", "parameters": {"today": 0}}
    model = Model(equations, shock_lags=5, normalize=("price", 2), **options)
    np.testing.assert_allclose(model.irf(3)["price"], 2 / 0.9 ** np.arange(4))
    with pytest.raises(SolutionError, match="zero on impact"):
        model.replace(today=-(0.9**5)).irf(3)
    with pytest.raises(ArgumentError, match="raise shock_lags"):
        Model(equations, shock_lags=4, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": ["x", "y"]}, "1 equations for 2 variables"),
        ({"variables": "xx"}, "Unknown variable 'x'. Did you mean 'xx'"),
        ({"parameters": {"rh": 0.5}}, "Unknown parameter 'rho'"),
        ({"parameters": {"rho": np.nan}}, "rho must be a finite number"),
        ({"steady_state": {"x": 0}}, "must be functions"),
        ({"steady_state": lambda p: [0]}, "must return a dict"),
        ({"steady_state": lambda p: {"y": 0}}, "Unknown variable in the steady state"),
        ({"bounds": {"rho": (0.6, None)}}, "outside its bounds"),
        ({"bounds": {"rho": (1, 0)}}, "no room"),
        ({"bounds": {"rho": 1}}, "must be \\(lower, upper\\)"),
        ({"normalize": "x"}, "normalize must be"),
    ],
)
def test_bad_definitions(options, message):
    def equations(lag, now, lead, shocks, p):
        return [now.x - p.rho * lag.x - shocks.e]

    with pytest.raises(ArgumentError, match=message):
        Model(equations, **{"variables": "x", "shocks": "e", "parameters": {"rho": 0.5}} | options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.irf(12), "Choose one of the shocks"),
        (lambda m: m.irf(-1, shock="demand"), "whole number"),
        (lambda m: m.replace(kapa=1), "Did you mean 'kappa'"),
        (lambda m: m.replace(rho=[0.1, 0.2]), "a single number"),
        (lambda m: m.responses(12), "needs float64"),
        (lambda m: jax.grad(lambda rho: m.replace(rho=rho))(0.5), "call model.responses"),
    ],
)
def test_bad_calls(textbook, call, message):
    with pytest.raises(ArgumentError, match=message):
        call(textbook)


@pytest.mark.slow
@pytest.mark.parametrize(
    "documented", [Model, dsge.new_keynesian, dsge.labor_search, dsge.match_responses]
)
def test_docstring_examples(documented):
    examples, *_ = doctest.DocTestFinder(recurse=False).find(documented)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted
    assert not failed
