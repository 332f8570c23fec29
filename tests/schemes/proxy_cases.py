"""A VAR with known shocks and instruments for them, and the sampler's unweighted proposals."""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

import jsvar
from jsvar._runtime import float64, map_rows
from jsvar.core.posterior import build
from jsvar.core.tickets import Candidate, tickets_for
from jsvar.inference.posterior.weights import weigh
from jsvar.models.instrumented import NOISE_ROOT, SLOPES
from jsvar.restrictions import posterior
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
    return posterior.target_of(identified, 0, "uniform_irf" if uniform_irf else "joint")


@float64
def log_weights(target, count, whole=False):
    """Unless `whole`, without the part that undoes the loadings' own proposal."""
    own = [loadings["log_weight"] if loadings else 0 for *_, loadings in proposals(target, count)]
    return weigh(target, Candidate(tickets_for(0, count))).log - (0 if whole else np.array(own))


@float64
def proposals(target, count):
    """Lag matrices, impact matrix and loadings of the draws that `log_weights` weighs."""
    stacked, impact, latent = map_rows(build, target, Candidate(tickets_for(0, count)), size=count)
    coefs = jsvar.kernels.split_coefficients(stacked, target.model.lags)[0]
    names = {"slopes": SLOPES, "noise_root": NOISE_ROOT, "log_weight": "_loadings_log_weight"}
    loadings = {short: latent[name] for short, name in names.items()} if latent else None
    return [jax.tree.map(lambda x, i=i: x[i], (coefs, impact, loadings)) for i in range(count)]


def degrees_of_freedom(target):
    source = target.source
    parts = (
        (source.inner.posterior, source.loadings)
        if hasattr(source, "inner")
        else [source.posterior]
    )
    return [float(part.dof) for part in parts]
