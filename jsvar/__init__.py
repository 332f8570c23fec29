"""Structural vector autoregressions on JAX: exact, fast and differentiable."""

from importlib.metadata import version as _version

from jsvar import datasets, dsge, kernels
from jsvar.errors import (
    ArgumentError,
    DataError,
    IdentificationError,
    JsvarError,
    JsvarWarning,
    ResourceError,
)
from jsvar.inference.sampling import sample
from jsvar.plots import plot
from jsvar.reduced_form.fitting import fit
from jsvar.reduced_form.model import ReducedForm
from jsvar.restrictions.custom import Custom
from jsvar.restrictions.magnitudes import Bound, Ratio, VarianceShare
from jsvar.restrictions.narrative import Contribution, ShockRank, ShockSign
from jsvar.restrictions.proxy import Proxy, ProxyCorrelation
from jsvar.restrictions.reaction import Reaction
from jsvar.restrictions.recursive import Recursive
from jsvar.restrictions.responses import Sign, Zero
from jsvar.results.summary import summary
from jsvar.results.svar import SVAR

__version__ = _version("jsvar")

__all__ = [
    "SVAR",
    "ArgumentError",
    "Bound",
    "Contribution",
    "Custom",
    "DataError",
    "IdentificationError",
    "JsvarError",
    "JsvarWarning",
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
    "Zero",
    "datasets",
    "dsge",
    "fit",
    "kernels",
    "plot",
    "sample",
    "summary",
]
