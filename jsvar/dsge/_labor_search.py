"""The labour search model with technology news of Yang and Zhang (2025), Appendix E.

Trending variables are divided by last period's technology, as in section E.2.
"""

from functools import cache, partial

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jsvar import _limits
from jsvar._numerics.arrays import Scalar
from jsvar.dsge._model import Model
from jsvar.dsge._system import Named

# Name: value, lower bound, upper bound.
_PARAMETERS = {
    # Table E.2, benchmark
    "theta": (3.101, 0, None),
    "phi_2": (2.5, 0, 1e5),
    "xi": (0.727, 0, None),
    "rho_x": (0.981, -1, 1),
    "sigma_x": (0.018, 0, None),
    # Table E.1
    "gamma_x": (1.005, 0, None),
    "sigma": (1.5, 0, None),
    "alpha": (0.3, 0, 1),
    "delta_0": (0.025, 0, 1),
    "epsilon": (0.5, 0, 1),
    "beta": (0.9975, 0, 1),
    "separation": (0.12, 0, 1),
    "kappa": (0.2, 0, 1),
    "a_n": (0.29, 0, None),
    "phi_lev": (1.5, 0, None),
    "phi_x": (0.05, 0, 1),
    # Footnote 5
    "unemployment": (0.06, 0, 1),
    "filling_rate": (0.9, 0, 1),
    # Not in the paper; the value of Smets and Wouters (2007)
    "government_share": (0.18, 0, 1),
}
_WAGE_LAGS = 40
_VARIABLES = (
    *("output", "consumption", "investment", "capital", "utilization", "rent", "wage"),
    *("employment", "labor_force", "searchers", "vacancies", "finding_rate", "job_value"),
    *("firm_value", "log_surplus", "growth", "log_technology"),
)


def labor_search(*, anticipation: int = 7, **parameters: ArrayLike) -> Model:
    """The quarterly search model of Yang and Zhang (2025), at the values of Tables E.1 and E.2.

    The shock, `news`, is one standard deviation of news about technology growth. Responses are
    `labor_productivity`, `output`, `consumption`, `investment`, `employment`, `stock_prices`,
    `wage`, `technology`, `vacancies`, `labor_force` and `utilization`, in percent of their
    levels, and `unemployment` in percentage points. Wages follow equation E.18.

    Args:
        anticipation: Quarters from the news to the first change in technology.
        **parameters: Changes to those the paper estimates: `theta` (labour supply), `phi_2`
            (utilisation cost), `xi` (vacancy adjustment cost), `rho_x` and `sigma_x`
            (persistence of technology growth, and the shock in percent) and `wage_ma` (the
            shock's effect on wage growth in percent at lags 0, 1, ...; 41 zeros by default, as
            the paper prints no values). Or to the calibrated `gamma_x`, `sigma`, `alpha`,
            `delta_0`, `epsilon`, `beta`, `separation`, `kappa`, `a_n`, `phi_lev` and `phi_x`, and
            the steady-state `unemployment`, `filling_rate` and `government_share`.

    Returns:
        A `Model` with the one shock, `news`.

    Raises:
        ArgumentError: A parameter is unknown, or outside its bounds.

    Example:
        >>> labor_search().irf(8)["technology"].round(3).abs().tolist()[6:]
        [0.0, 0.018, 0.036]
    """
    anticipation = _limits.size(anticipation, "anticipation", _limits.LAGS)
    wage_ma = parameters.pop("wage_ma", np.zeros(_WAGE_LAGS + 1))
    return Model(
        _with_anticipation(anticipation),
        variables=_VARIABLES,
        shocks="news",
        shock_lags=max(anticipation, np.asarray(wage_ma, dtype=object).size - 1, 1),
        parameters={name: row[0] for name, row in _PARAMETERS.items()} | {"wage_ma": wage_ma},
        bounds={name: row[1:] for name, row in _PARAMETERS.items()},
        steady_state=_steady_state,
        report=_report,
    ).replace(**parameters)


@cache
def _with_anticipation(quarters: int) -> partial:
    """One function object for each value, so that equal models share their compiled code."""
    return partial(_equations, quarters)


def _equations(
    anticipation: int, lag: Named, now: Named, lead: Named, shocks: Named, p: Named
) -> dict[str, Scalar]:
    steady = Named("variable", _steady_state(p))
    discount = p.beta * jnp.exp(-p.sigma * (lead.log_surplus - now.log_surplus))
    discount = discount * now.growth**-p.sigma
    carry = discount * now.growth  # discounts a trending variable
    services = now.utilization * lag.capital
    matches = now.finding_rate * now.searchers
    tightness = now.vacancies / now.searchers / (steady.vacancies / steady.searchers)
    posting, next_posting = now.vacancies / lag.vacancies, lead.vacancies / now.vacancies
    unit_cost = p.a_n + p.xi / 2 * (posting - 1) ** 2
    hiring_cost = unit_cost * now.growth * now.vacancies
    saved_cost = discount * lead.growth * p.xi * (next_posting - 1) * next_posting**2
    marginal_cost = now.growth * (unit_cost + p.xi * (posting - 1) * posting - saved_cost)
    dividend = now.output - now.wage * now.employment - now.rent * services - hiring_cost
    job_profit = (1 - p.alpha) * now.output / now.employment - now.wage
    government = p.government_share * steady.output

    def undepreciated(x: Named) -> Scalar:
        excess = x.utilization - 1
        return 1 - p.delta_0 - steady.rent * excess - p.phi_2 / 2 * excess**2

    def disutility(x: Named) -> Scalar:
        """psi X F^theta, with the psi that makes the steady labour force one."""
        psi = _reservation_wage(p, steady.wage) / (p.theta * p.gamma_x)
        return psi * x.growth * x.labor_force**p.theta

    def net_disutility(x: Named) -> Scalar:
        """The cost of one more participant in goods, less the unemployment benefit."""
        return p.theta * disutility(x) / x.labor_force - p.kappa * x.wage

    def wage_gap(x: Named) -> Scalar:
        return jnp.log(x.wage / steady.wage)

    def log_growth(x: Named) -> Scalar:
        return jnp.log(x.growth / p.gamma_x)

    kept = 1 - p.separation
    search_saved = kept * carry * (1 / lead.finding_rate - 1) * net_disutility(lead)
    wage_ma = jnp.atleast_1d(p.wage_ma)
    wage_news = wage_ma @ jnp.stack(shocks.news[: len(wage_ma)]) / 100
    arrival = p.sigma_x / 100 * shocks.news[anticipation]
    return {
        "E.1": jnp.exp(now.log_surplus) - now.consumption + disutility(now),
        "E.8": log_growth(now) - p.rho_x * log_growth(lag) - arrival,
        "E.13": now.firm_value - dividend - carry * lead.firm_value,
        "E.17": now.finding_rate - steady.finding_rate * tightness**p.epsilon,
        "E.18": wage_gap(now) - (1 - p.phi_x) * (wage_gap(lag) - log_growth(lag)) - wage_news,
        "E.19": now.output - services**p.alpha * (now.growth * now.employment) ** (1 - p.alpha),
        "E.20": now.labor_force - now.employment - now.searchers + matches,
        "E.21": now.employment - kept * lag.employment - matches,
        "E.22": now.growth * now.capital - undepreciated(now) * lag.capital - now.investment,
        "E.23": now.output - now.consumption - now.investment - government - hiring_cost,
        # The paper prints today's utilisation in the depreciation rate; E.4 implies tomorrow's.
        "E.25": discount * (undepreciated(lead) + lead.utilization * lead.rent) - 1,
        "E.26": now.job_value - job_profit - kept * carry * lead.job_value,
        "E.27": now.job_value * matches / now.vacancies - marginal_cost,
        "E.28": now.rent * services - p.alpha * now.output,
        "E.29": net_disutility(now) - now.finding_rate * ((1 - p.kappa) * now.wage + search_saved),
        "E.33": now.rent - steady.rent - p.phi_2 * (now.utilization - 1),
        "technology": now.log_technology - lag.log_technology - log_growth(now),
    }


def _steady_carry(p: Named) -> Scalar:
    return p.beta * p.gamma_x ** (1 - p.sigma)


def _steady_finding_rate(p: Named) -> Scalar:
    matches = p.separation * (1 - p.unemployment)
    return matches / (matches + p.unemployment)


def _reservation_wage(p: Named, wage: Scalar) -> Scalar:
    """The marginal rate of substitution that solves E.29 in the steady state."""
    finding = _steady_finding_rate(p)
    lasting = (1 - p.separation) * _steady_carry(p) * (1 - finding)
    return wage * (p.kappa + finding * (1 - p.kappa) / (1 - lasting))


def _steady_state(p: Named) -> dict[str, Scalar]:
    employment, finding, carry = 1 - p.unemployment, _steady_finding_rate(p), _steady_carry(p)
    matches = p.separation * employment
    rent = p.gamma_x / carry - 1 + p.delta_0
    capital = p.gamma_x * employment * (p.alpha / rent) ** (1 / (1 - p.alpha))
    output = rent * capital / p.alpha
    investment = (p.gamma_x - 1 + p.delta_0) * capital
    job_value = p.gamma_x * p.a_n / p.filling_rate
    wage = (1 - p.alpha) * output / employment - job_value * (1 - (1 - p.separation) * carry)
    consumption = (1 - p.government_share) * output - investment - job_value * matches
    return {
        "output": output,
        "consumption": consumption,
        "investment": investment,
        "capital": capital,
        "utilization": 1,
        "rent": rent,
        "wage": wage,
        "employment": employment,
        "labor_force": 1,
        "searchers": matches / finding,
        "vacancies": matches / p.filling_rate,
        "finding_rate": finding,
        "job_value": job_value,
        "firm_value": job_value * (employment - matches),
        # In logs, so that parameters that leave marginal utility undefined are refused.
        "log_surplus": jnp.log(consumption - _reservation_wage(p, wage) / p.theta),
        "growth": p.gamma_x,
        "log_technology": 0,
    }


def _report(now: Named, p: Named) -> dict[str, Scalar]:
    def level(name: str) -> Scalar:
        return jnp.log(now[name] / now.growth) + now.log_technology

    series = {
        "labor_productivity": level("output") - jnp.log(now.employment),
        **{name: level(name) for name in ("output", "consumption", "investment")},
        "employment": jnp.log(now.employment),
        "stock_prices": p.phi_lev * level("firm_value"),
        "wage": level("wage"),
        "technology": now.log_technology,
        **{name: jnp.log(now[name]) for name in ("vacancies", "labor_force", "utilization")},
        "unemployment": 1 - now.employment / now.labor_force,
    }
    return {name: 100 * value for name, value in series.items()}
