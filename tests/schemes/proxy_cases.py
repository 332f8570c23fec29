"""A VAR with known shocks and instruments for them, and the sampler's unweighted proposals."""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

import jsvar
from jsvar._runtime import float64, map_rows
from jsvar.inference.posterior.target import Seed, Target, build, tickets_for
from jsvar.inference.posterior.weights import weigh
from jsvar.restrictions.identification import Identification

VARIABLES = ["output", "prices", "rate"]
IMPACT = np.array([[1.0, 0.0, -0.5], [0.4, 0.8, 0.3], [-0.3, 0.2, 0.9]])
COEFS = np.array([[0.5, 0.1, -0.2], [0.2, 0.4, 0.0], [0.1, 0.3, 0.6]])
LOADINGS = np.array([[0.0, 1.0, 0.0], [0.0, 0.4, 1.0]])
"""Instruments "costs" and "futures" measure the last two shocks, "supply" and "policy"."""


class Economy(NamedTuple):
    data: pd.DataFrame
    shocks: pd.DataFrame
    instruments: pd.DataFrame
    """Also "surprise" and "minutes", which measure the policy shock alone."""


def economy(periods=400, seed=0, noise=0.7):
    random = np.random.default_rng(seed)
    shocks, rows = random.standard_normal((periods, 3)), [np.zeros(3)]
    for innovation in shocks @ IMPACT.T:
        rows.append(0.3 + COEFS @ rows[-1] + innovation)
    measured = np.hstack([shocks @ LOADINGS.T, shocks[:, [2, 2]]])
    measured += noise * random.standard_normal(measured.shape)
    dates = pd.date_range("1980-01", periods=periods, freq="MS")
    return Economy(
        pd.DataFrame(rows[1:], dates, VARIABLES),
        pd.DataFrame(shocks, dates, ["demand", "supply", "policy"]),
        pd.DataFrame(measured, dates, ["costs", "futures", "surprise", "minutes"]),
    )


@float64
def target_of(var, restrictions, uniform_irf=False):
    identified = Identification.of(var, restrictions)
    return Target.of(identified, 0, joint=True, lead=False, uniform_irf=uniform_irf)


@float64
def log_weights(target, count):
    return weigh(target, Seed(tickets_for(0, count))).log


@float64
def proposals(target, count):
    """Lag matrices, impact matrix and loadings of the draws that `log_weights` weighs."""
    (stacked, impact), loadings = map_rows(build, target, Seed(tickets_for(0, count)), size=count)
    coefs = jsvar.kernels.split_coefficients(stacked, target.data.lags)[0]
    return [jax.tree.map(lambda x, i=i: x[i], (coefs, impact, loadings)) for i in range(count)]


def degrees_of_freedom(target):
    sources = filter(None, (target.source, target.instrument_source))
    return [float(source.posterior.dof) for source in sources]
