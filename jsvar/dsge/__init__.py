"""Theoretical responses from DSGE models, solved to first order and differentiable throughout.

Example:
    >>> from jsvar import dsge
    >>> irf = dsge.new_keynesian().irf(20)
    >>> round(float(irf["output"][2]), 3)
    -0.149
"""

from jsvar.dsge._assessment import ResponseFit
from jsvar.dsge._estimation import match_responses
from jsvar.dsge._labor_search import labor_search
from jsvar.dsge._model import Model, SolutionError
from jsvar.dsge._new_keynesian import new_keynesian
from jsvar.dsge._solver import Status

__all__ = [
    "Model",
    "ResponseFit",
    "SolutionError",
    "Status",
    "labor_search",
    "match_responses",
    "new_keynesian",
]
