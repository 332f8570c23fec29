import numpy as np
import pytest
from scipy.linalg import ordqz

from jsvar import dsge


def _three_equations(lag, now, lead, shocks, p):
    return [
        now.gap - lead.gap + (now.rate - lead.inflation - shocks.demand) / p.sigma,
        now.inflation - p.beta * lead.inflation - p.kappa * now.gap,
        now.rate - p.phi_pi * now.inflation - p.phi_y * now.gap - now.stance,
        now.stance - p.rho * lag.stance - p.size * shocks.monetary,
        now.prices - lag.prices - now.inflation,
    ]


@pytest.fixture(scope="session")
def textbook():
    """The three-equation New Keynesian model, with a price level."""
    return dsge.Model(
        _three_equations,
        variables=["gap", "inflation", "rate", "stance", "prices"],
        shocks=["demand", "monetary"],
        parameters={
            **{"sigma": 1.3, "beta": 0.99, "kappa": 0.17, "phi_pi": 1.5, "phi_y": 0.125},
            **{"rho": 0.6, "size": 0.25, "unused": 1.0},
        },
    )


@pytest.fixture(scope="session")
def qz():
    """Klein's method: the transition matrix (None if not unique) and the spare stable roots."""

    def solve(lead, now, lag):
        n = len(now)
        eye, zero = np.eye(n), np.zeros((n, n))
        *_, alpha, beta, _, z = ordqz(
            np.block([[zero, eye], [-lag, -now]]),
            np.block([[eye, zero], [zero, lead]]),
            sort=lambda alpha, beta: abs(alpha) < 1.000001 * abs(beta),
            output="complex",
        )
        surplus = np.sum(abs(alpha) < 1.000001 * abs(beta)) - n
        return None if surplus else (z[n:, :n] @ np.linalg.inv(z[:n, :n])).real, surplus

    return solve
