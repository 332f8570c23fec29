"""Structural vector autoregressions on JAX: exact, fast and differentiable."""

import importlib as _importlib
from importlib.metadata import version as _version
from typing import Any as _Any

from jsvar import datasets, dsge, kernels
from jsvar._checkpoints import checkpoints
from jsvar.errors import (
    ArgumentError,
    DataError,
    IdentificationError,
    JsvarError,
    JsvarWarning,
    ResourceError,
)
from jsvar.inference.anderson_rubin import anderson_rubin
from jsvar.inference.bootstrap import bootstrap
from jsvar.inference.delta import delta_method
from jsvar.inference.estimation import estimate
from jsvar.inference.generated import generate_coefficients, sign_region
from jsvar.inference.generators import Calibrated
from jsvar.inference.robust.bounds import robust_bounds
from jsvar.inference.sampling import sample
from jsvar.plots import plot
from jsvar.reduced_form.fitting import fit
from jsvar.reduced_form.model import ReducedForm
from jsvar.reduced_form.priors import ConjugatePrior, Minnesota, Volatility
from jsvar.reduced_form.selection import select_lags
from jsvar.restrictions.ab import AB
from jsvar.restrictions.concordance import Concordance, propose_shock_signs
from jsvar.restrictions.constrained import Constrained
from jsvar.restrictions.custom import Custom
from jsvar.restrictions.long_run import LongRun
from jsvar.restrictions.magnitudes import Bound, Ratio, VarianceShare
from jsvar.restrictions.matching import Match
from jsvar.restrictions.max_share import MaxShare
from jsvar.restrictions.narrative import Contribution, ShockRank, ShockSign
from jsvar.restrictions.proxy import Proxy, ProxyCorrelation, first_stage
from jsvar.restrictions.reaction import Reaction
from jsvar.restrictions.recursive import Recursive
from jsvar.restrictions.responses import Sign, Zero
from jsvar.results.joint import joint_set, median_target, sup_t_band
from jsvar.results.robust import robust_summary
from jsvar.results.shift import reduced_form_shift
from jsvar.results.shock_checks import shock_correlations, sufficient_information
from jsvar.results.summary import summary
from jsvar.results.svar import SVAR

__version__ = _version("jsvar")

__all__ = [
    "AB",
    "SVAR",
    "ArgumentError",
    "Bound",
    "Calibrated",
    "Concordance",
    "ConjugatePrior",
    "Constrained",
    "Contribution",
    "Custom",
    "DataError",
    "IdentificationError",
    "JsvarError",
    "JsvarWarning",
    "LongRun",
    "Match",
    "MaxShare",
    "Minnesota",
    "Proxy",
    "ProxyCorrelation",
    "Ratio",
    "Reaction",
    "Recursive",
    "ReducedForm",
    "ResourceError",
    "ShockRank",
    "ShockSign",
    "Sign",
    "VarianceShare",
    "Volatility",
    "Zero",
    "anderson_rubin",
    "bootstrap",
    "checkpoints",
    "datasets",
    "delta_method",
    "dsge",
    "estimate",
    "first_stage",
    "fit",
    "generate_coefficients",
    "joint_set",
    "kernels",
    "median_target",
    "plot",
    "propose_shock_signs",
    "reduced_form_shift",
    "robust_bounds",
    "robust_summary",
    "sample",
    "select_lags",
    "shock_correlations",
    "sign_region",
    "sufficient_information",
    "summary",
    "sup_t_band",
]


def __getattr__(name: str) -> _Any:
    """Load `jsvar.numpyro` on first use, so that only its users pay for importing NumPyro."""
    if name == "numpyro":
        return _importlib.import_module("jsvar.numpyro")
    raise AttributeError(f"module 'jsvar' has no attribute {name!r}")
