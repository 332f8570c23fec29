"""Geweke's (2004) joint-distribution test of the Gibbs sampler.

Draws of the parameters from their prior are made here in NumPy, from the priors as the manual
states them. A chain that redraws the data given the parameters, and the parameters by the
sampler's blocks, must have that same distribution. The VAR has two variables, one lag and scales
of 1.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import stats

N, NOBS = 2, 10
TIGHTNESS, OWN_LAG, INTERVAL = 0.25, 0.3, (0.0, 2.0)
LAWS = {"common": (0.98, 0.2), "full": (0.95, 0.1), "triangular": (1.0, 0.1)}


class NewData(NamedTuple):
    """A block that redraws all but the first row."""

    blank: np.ndarray

    def noise(self, random, steps):
        return random.standard_normal((steps, NOBS, N))

    def __call__(self, normals, state):
        variances = jnp.exp(state["log_variances"]) * (state["tails"] * state["outliers"])[:, None]
        inputs = (normals * jnp.sqrt(variances)) @ state["root"].T
        inputs += state["exog"] @ state["coefficients"][N:]

        def step(before, arriving):
            return (now := before @ state["coefficients"][:N] + arriving), now

        path = lax.scan(step, state["data"][0] - state["mean"], inputs)[1] + state["mean"][None]
        return {"data": state["data"].at[1:].set(path)}


def prior_draws(random, count, kind=None, cross=None, t=False, outliers=False, steady=False):
    draws = {}
    if kind == "full":
        root = np.linalg.inv(np.eye(N) + random.standard_normal((count, N, N)))
    elif kind == "triangular":
        root = np.eye(N) + np.tri(N, k=-1) * random.normal(0, 10**0.5, (count, 1, 1))
    else:
        root = np.linalg.cholesky(stats.invwishart(N + 2, np.eye(N)).rvs(count, random))
    spread = np.array([TIGHTNESS, TIGHTNESS, 1.0])[: N + (not steady), None]
    noise = spread * random.standard_normal((count, len(spread), N))
    if kind in ("full", "triangular") or cross:
        noise[:, :N] *= np.where(np.eye(N), 1, cross or 1)
    else:
        noise = noise @ root.mT
    draws |= {"root": root, "coefficients": OWN_LAG * np.eye(len(spread), N) + noise}
    if steady:
        draws["mean"] = random.normal(np.mean(INTERVAL), np.ptp(INTERVAL) / 3.919928, (count, N))
    if t:
        dof = random.uniform(2, 100, (count, 1))
        draws |= {"dof": dof, "tails": dof / random.chisquare(dof, (count, NOBS))}
    if outliers:
        chance = random.beta(2.5, 37.5, (count, 1))
        sizes = np.where(
            random.random((count, NOBS)) < chance, random.integers(2, 21, (count, NOBS)), 1
        )
        draws |= {"outlier_probability": chance, "outliers": sizes**2.0}
    return draws | (_volatility(random, count, kind) if kind else {})


def _volatility(random, count, kind):
    (centre, scale), shape = LAWS[kind], (count, 1 if kind == "common" else N)
    variance, persistence, first = scale / random.gamma(3, size=shape), np.ones(shape), 4.0
    if kind != "triangular":
        law = stats.truncnorm((-1 - centre) / 0.05, (1 - centre) / 0.05, centre, 0.05)
        persistence = law.rvs(shape, random)
        first = variance / (1 - persistence**2)
    paths = [np.sqrt(first) * random.standard_normal(shape)]
    for _ in range(NOBS - 1):
        paths.append(persistence * paths[-1] + np.sqrt(variance) * random.standard_normal(shape))
    return {"log_variances": np.stack(paths, 1), "persistence": persistence, "innovation": variance}


def statistics(draws):
    """Numbers, with a row for each draw, whose distributions are compared."""
    found = {name: values for name, values in draws.items() if name != "root"}
    found["covariance"] = draws["root"] @ draws["root"].mT
    found["whitened"] = (
        np.linalg.solve(found["covariance"], draws["coefficients"].mT).mT * draws["coefficients"]
    )
    if "log_variances" in draws:
        found["changes"] = (
            np.diff(draws["log_variances"], axis=1) ** 2 / draws["innovation"][:, None]
        )
    flat = [values.reshape(len(values), -1) for _, values in sorted(found.items())]
    return np.hstack([values[:, :: max(1, values.shape[1] // 3)] for values in flat])


def largest_gap(chain, prior, batches=40):
    """In standard errors, between the two's chances of lying below the prior's quantiles."""
    chain, prior, gaps = statistics(chain), statistics(prior), []
    for cuts in np.quantile(prior, [0.1, 0.5, 0.9], axis=0):
        means = (chain <= cuts).reshape(batches, -1, len(cuts)).mean(axis=1)
        shares = (prior <= cuts).mean(axis=0)
        variance = means.var(axis=0, ddof=1) / batches + shares * (1 - shares) / len(prior)
        gaps.append(np.abs(means.mean(axis=0) - shares) / np.sqrt(variance + 1e-12))
    return np.max(gaps)
