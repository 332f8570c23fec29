"""Bounds under sign restrictions by SciPy, which shares no code with ours."""

import numpy as np
from scipy.optimize import minimize


def scipy_maximum(objective, inequalities, zeros, starts, generator) -> float:
    """The largest `sum(objective * Q)` over orthonormal columns Q, by SLSQP from random starts.

    `inequalities` and `zeros` are stacks of matrices shaped like Q. SciPy gets exact derivatives.
    """
    n, k = objective.shape
    first, second = np.triu_indices(k)
    unit, pairs = np.eye(k), np.arange(len(first))
    aim, faces, zeros = (
        -objective.ravel(),
        inequalities.reshape(-1, n * k),
        zeros.reshape(-1, n * k),
    )

    def equalities(x):
        q = x.reshape(n, k)
        return np.concatenate([(q.T @ q - unit)[first, second], zeros @ x])

    def slopes(x):
        q, rows = x.reshape(n, k), np.zeros((len(pairs), n, k))
        rows[pairs, :, first] = q.T[second]
        rows[pairs, :, second] += q.T[first]
        return np.vstack([rows.reshape(len(pairs), -1), zeros])

    constraints = [
        {"type": "eq", "fun": equalities, "jac": slopes},
        {"type": "ineq", "fun": lambda x: faces @ x, "jac": lambda _: faces},
    ]
    best = -np.inf
    for _ in range(starts):
        start = np.linalg.qr(generator.normal(size=(n, k)))[0] * generator.choice([-1, 1], k)
        x = minimize(
            lambda x: aim @ x,
            start.ravel(),
            jac=lambda _: aim,
            method="SLSQP",
            constraints=constraints,
            tol=1e-10,
        ).x
        if np.abs(equalities(x)).max() < 1e-9 and (faces @ x).min() > -1e-9:
            best = max(best, -aim @ x)
    return best


def sign_tables(var, signs, responses) -> np.ndarray:
    """Each sign as a matrix, given the responses to the Cholesky shocks."""
    shocks = list(dict.fromkeys(sign.shock for sign in signs))
    return np.array(
        [
            float(f"{sign.sign}1")
            * np.outer(responses[h, var.variables.index(name)], np.equal(shocks, sign.shock))
            for sign in signs
            for name in sign.variables
            for h in sign.horizons
        ]
    )
