"""The medium-scale New Keynesian model of Kim, Lee and So (2026), section 3 and Table B."""

import jax.numpy as jnp

from jsvar._numerics.arrays import Scalar
from jsvar.dsge._model import Model
from jsvar.dsge._system import Named

# Name: value, lower bound, upper bound.
_PARAMETERS = {
    "beta": (1.03**-0.25, 0, 1),
    "delta": (0.025, 0, 1),
    "alpha": (0.36, 0, 1),
    "b": (0.7, 0, 1),
    "tau": (5.7, 0, None),
    "epsilon_p": (10, 1, None),
    "epsilon_w": (10, 1, None),
    "chi": (1.9, 0, None),
    "theta_p": (0.66, 0, 1),
    "theta_w": (0.73, 0, 1),
    "rho_i": (0.8, 0, 1),
    "phi_pi": (2, 0, None),
    "phi_y": (0.2, None, None),
    "omega_g": (0.18, 0, 1),
    "chi_2": (0.01, 0, None),  # not in the paper
}
_VARIABLES = (
    *("output", "consumption", "investment", "hours", "capital", "utilization", "wage", "rent"),
    *("marginal_utility", "marginal_cost", "tobin_q", "rate", "inflation", "wage_inflation"),
    "log_prices",
)


def new_keynesian(**parameters: float) -> Model:
    """The quarterly New Keynesian model of Kim, Lee and So (2026), at the values of Table B.

    It has Calvo prices and wages, habits, investment adjustment costs, variable utilisation and
    a Taylor rule. The shock, `monetary`, raises the annualised rate by 25 basis points on impact.
    Responses are `output`, `prices`, `consumption`, `investment`, `hours`, `wage` (real) and
    `utilization` in percent, and `rate` and `inflation` in annualised percentage points.

    Args:
        **parameters: Changes to `beta` (discount factor), `delta` (depreciation), `alpha`
            (capital share), `b` (habit), `tau` (investment adjustment cost), `epsilon_p` and
            `epsilon_w` (elasticities of substitution), `chi` (inverse Frisch elasticity),
            `theta_p` and `theta_w` (Calvo probabilities), `rho_i`, `phi_pi` and `phi_y` (the
            rule), `omega_g` (government share) and `chi_2` (curvature of the utilisation cost).
            The paper omits `chi_2`, here 0.01, and trend inflation, here zero.

    Returns:
        A `Model` with the one shock, `monetary`.

    Raises:
        ArgumentError: A parameter is unknown, or outside its bounds.

    Example:
        >>> new_keynesian().irf(20)["prices"].round(3).tolist()[:3]
        [-0.018, -0.034, -0.048]
    """
    return Model(
        _equations,
        variables=_VARIABLES,
        shocks="monetary",
        parameters={name: row[0] for name, row in _PARAMETERS.items()},
        bounds={name: row[1:] for name, row in _PARAMETERS.items()},
        steady_state=_steady_state,
        report=_report,
        normalize=("rate", 0.25),
    ).replace(**parameters)


def _equations(lag: Named, now: Named, lead: Named, shocks: Named, p: Named) -> dict[str, Scalar]:
    """Inflation rates are in logs. Without trend inflation the two Phillips curves are exact to
    first order, and price dispersion drops out."""
    discount = p.beta * lead.marginal_utility / now.marginal_utility
    services = now.utilization * lag.capital
    growth, next_growth = now.investment / lag.investment, lead.investment / now.investment
    installed = 1 - p.tau / 2 * (growth - 1) ** 2
    price_markup = -jnp.log(now.marginal_cost / _inverse_markup(p.epsilon_p))
    wage_markup = jnp.log(
        _inverse_markup(p.epsilon_w) * now.wage * now.marginal_utility / now.hours**p.chi
    )
    rule = 1 / p.beta - 1 + p.phi_pi * now.inflation + p.phi_y * jnp.log(now.output / lag.output)

    def utilization_cost(x: Named) -> Scalar:
        return _steady_rent(p) * (x.utilization - 1) + p.chi_2 / 2 * (x.utilization - 1) ** 2

    def phillips(name: str, calvo: Scalar, markup: Scalar) -> Scalar:
        change = now[name] - p.beta * lead[name]
        return calvo * change + (1 - calvo) * (1 - p.beta * calvo) * markup

    habit = p.beta * p.b / (lead.consumption - p.b * now.consumption)
    payoff = lead.rent * lead.utilization - utilization_cost(lead) + (1 - p.delta) * lead.tobin_q
    saved_cost = discount * lead.tobin_q * p.tau * (next_growth - 1) * next_growth**2
    spending = now.consumption + now.investment + utilization_cost(now) * lag.capital
    return {
        "consumption": now.marginal_utility - 1 / (now.consumption - p.b * lag.consumption) + habit,
        "bonds": discount * (1 + now.rate) / jnp.exp(lead.inflation) - 1,
        "capital": now.tobin_q - discount * payoff,
        "investment": now.tobin_q * (installed - p.tau * (growth - 1) * growth) + saved_cost - 1,
        "utilization": now.rent - _steady_rent(p) - p.chi_2 * (now.utilization - 1),
        "accumulation": now.capital - (1 - p.delta) * lag.capital - installed * now.investment,
        "production": now.output - services**p.alpha * now.hours ** (1 - p.alpha),
        "capital demand": now.rent * services - p.alpha * now.marginal_cost * now.output,
        "labour demand": now.wage * now.hours - (1 - p.alpha) * now.marginal_cost * now.output,
        "price setting": phillips("inflation", p.theta_p, price_markup),
        "wage setting": phillips(
            "wage_inflation", p.theta_w, wage_markup / (1 + p.epsilon_w * p.chi)
        ),
        "real wage": jnp.log(now.wage / lag.wage) - now.wage_inflation + now.inflation,
        "resources": (1 - p.omega_g) * now.output - spending,
        "policy": now.rate - p.rho_i * lag.rate - (1 - p.rho_i) * rule - shocks.monetary,
        "price level": now.log_prices - lag.log_prices - now.inflation,
    }


def _inverse_markup(elasticity: Scalar) -> Scalar:
    return 1 - 1 / elasticity


def _steady_rent(p: Named) -> Scalar:
    return 1 / p.beta - 1 + p.delta


def _steady_state(p: Named) -> dict[str, Scalar]:
    cost, rent = _inverse_markup(p.epsilon_p), _steady_rent(p)
    # Capital, output and consumption are per hour until hours are known.
    capital = (p.alpha * cost / rent) ** (1 / (1 - p.alpha))
    output = capital**p.alpha
    consumption = (1 - p.omega_g) * output - p.delta * capital
    wage = (1 - p.alpha) * cost * output
    utility = (1 - p.beta * p.b) / ((1 - p.b) * consumption)
    hours = (_inverse_markup(p.epsilon_w) * wage * utility) ** (1 / (1 + p.chi))
    return {
        "output": output * hours,
        "consumption": consumption * hours,
        "investment": p.delta * capital * hours,
        "hours": hours,
        "capital": capital * hours,
        "utilization": 1,
        "wage": wage,
        "rent": rent,
        "marginal_utility": utility / hours,
        "marginal_cost": cost,
        "tobin_q": 1,
        "rate": 1 / p.beta - 1,
        "inflation": 0,
        "wage_inflation": 0,
        "log_prices": 0,
    }


def _report(now: Named, p: Named) -> dict[str, Scalar]:
    others = ("consumption", "investment", "hours", "wage", "utilization")
    return {
        "output": 100 * jnp.log(now.output),
        "prices": 100 * now.log_prices,
        "rate": 400 * now.rate,
        "inflation": 400 * now.inflation,
        **{name: 100 * jnp.log(now[name]) for name in others},
    }
