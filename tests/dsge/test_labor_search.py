from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import fsolve

from jsvar.dsge import SolutionError, labor_search, match_responses

WAGE_MA = -0.03 * 0.8 ** np.arange(41) + 0.01 * np.sin(np.arange(41) / 6)
OBSERVED = [
    "labor_productivity",
    "output",
    "consumption",
    "investment",
    "employment",
    "stock_prices",
]
NAMES = ["Y", "C", "I", "K", "u", "R", "W", "N", "F", "S", "V", "p", "q", "phi", "D", "J", "g"]


def printed_equations(lag, now, lead, news):
    """Section E.2 as printed, in logs, with psi = 1.088; `news` holds lags 0 to 40."""
    b, x, f = (
        SimpleNamespace(**dict(zip(NAMES, np.exp(v), strict=True))) for v in (lag, now, lead)
    )
    theta, xi, alpha, kept, kappa, psi = 3.101, 0.727, 0.3, 0.88, 0.2, 1.088
    phi_1 = 1.005**1.5 / 0.9975 - 0.975

    def delta(u):
        return 0.025 + phi_1 * (u - 1) + 2.5 / 2 * (u - 1) ** 2

    def mrs(z):
        return psi * theta * z.g * z.F ** (theta - 1)

    omega = 0.9975 * (x.g * (f.C - psi * f.g * f.F**theta) / (x.C - psi * x.g * x.F**theta)) ** -1.5
    v, v_next, ratio = x.V / b.V, f.V / x.V, x.u * b.K / (x.g * x.N)
    cost = 0.29 + xi / 2 * (v - 1) ** 2
    later = kept * omega * x.g * (1 - f.p) / f.p * (mrs(f) - kappa * f.W)
    marginal = cost + xi * (v - 1) * v - omega * f.g * xi * (v_next - 1) * v_next**2
    return np.array(
        [
            x.Y - (x.u * b.K) ** alpha * (x.g * x.N) ** (1 - alpha),
            x.F - x.N - (1 - x.p) * x.S,
            x.N - kept * b.N - x.q * x.V,
            x.K - ((1 - delta(x.u)) * b.K + x.I) / x.g,
            x.D - x.Y + x.W * x.N + x.u * x.R * b.K + cost * x.g * x.V,
            1 - omega * (1 - delta(f.u) + f.u * f.R),
            x.phi - (1 - alpha) * ratio**alpha * x.g + x.W - kept * omega * x.g * f.phi,
            x.phi - x.g / x.q * marginal,
            x.R - alpha * ratio ** (alpha - 1),
            mrs(x) - (1 - x.p) * kappa * x.W - x.p * (x.W + later),
            x.R - phi_1 - 2.5 * (x.u - 1),
            x.J - x.D - omega * x.g * f.J,
            x.p * x.S - x.q * x.V,
            np.log(x.g / 1.005) - 0.981 * np.log(b.g / 1.005) - 0.018 * news[7],
            # The last three hold up to a constant: spending, matching efficiency, the wage level.
            x.Y - x.C - x.I - cost * x.g * x.V,
            np.log(x.q * x.V / (x.V * x.S) ** 0.5),
            np.log(x.W * b.g / b.W) + 0.05 * np.log(b.W / b.g) - WAGE_MA @ news,
        ]
    )


def test_agrees_with_the_printed_equations_solved_by_qz(qz):
    def calibration(logs):
        x = SimpleNamespace(**dict(zip(NAMES, np.exp(logs), strict=True)))
        *holds, spending, _, _ = printed_equations(logs, logs, logs, np.zeros(41))
        return [*holds, spending - 0.18 * x.Y, x.q - 0.9, x.N / x.F - 0.94]

    guess = [1.7, 0.9, 0.4, 14, 1, 0.035, 1.7, 0.7, 0.7, 0.1, 0.1, 0.6, 0.9, 0.3, 1e-3, 0.2, 1.005]
    steady = fsolve(calibration, np.log(guess), xtol=1e-12)

    def stacked(dated):  # the lags of the shock are states here
        paths = [steady + x[:17] for x in dated]
        chain = dated[1, 17:] - np.r_[0, dated[0, 17:-1]]
        return np.r_[printed_equations(*paths, dated[1, 17:]), chain]

    steps = 1e-30j * np.eye(3 * 58).reshape(-1, 3, 58)
    lag, now, lead = np.split(np.array([stacked(s).imag * 1e30 for s in steps]).T, 3, axis=1)
    transition, _ = qz(lead, now, lag)
    impact = np.linalg.solve(lead @ transition + now, np.eye(58)[17])
    path = np.array([np.linalg.matrix_power(transition, h) @ impact for h in range(51)])
    x = SimpleNamespace(**dict(zip(NAMES, path.T, strict=False)))
    trend = x.g.cumsum() - x.g
    expected = {
        "labor_productivity": x.Y + trend - x.N,
        "output": x.Y + trend,
        "consumption": x.C + trend,
        "investment": x.I + trend,
        "employment": x.N,
        "stock_prices": 1.5 * (x.J + trend),
        "wage": x.W + trend,
        "technology": x.g.cumsum(),
        "vacancies": x.V,
        "labor_force": x.F,
        "utilization": x.u,
        "unemployment": 0.94 * (x.F - x.N),
    }
    irf = labor_search(wage_ma=WAGE_MA).irf(50)
    assert list(irf) == list(expected)
    np.testing.assert_allclose(irf.T, list(expected.values()), atol=1e-8)


def test_undefined_marginal_utility_is_refused():
    with pytest.raises(SolutionError, match="'log_surplus' is not finite"):
        labor_search(theta=0.569).irf(50)


@pytest.mark.slow
def test_anticipation_and_a_short_wage_process():
    irf = labor_search(anticipation=2, wage_ma=[0.1, -0.2]).irf(4)
    np.testing.assert_allclose(irf["technology"][:4], [0, 0, 0.018, 0.018 * 1.981], atol=1e-12)
    np.testing.assert_allclose(irf["wage"][:2], [0.1, 0.095 - 0.2], atol=1e-12)


@pytest.mark.slow
def test_matching_recovers_all_46_planted_parameters():
    truth = labor_search(wage_ma=WAGE_MA)
    start = {"theta": 2, "phi_2": 1, "xi": 0.3, "rho_x": 0.9, "sigma_x": 0.05}
    free = [*start, "wage_ma"]
    fit = match_responses(labor_search(**start), truth.irf(50)[OBSERVED], free, variances=0.05**2)
    assert fit.converged
    assert list(fit.table["status"]) == ["ok"] * 46
    planted = np.hstack([truth.parameters[name] for name in free])
    np.testing.assert_allclose(fit.table["estimate"], planted, atol=1e-7)
