"""The pure core: one draw, what it means, and the posterior that restrictions make of it.

`target` resolves a VAR and its restrictions into a pytree, and `propose` turns that and a random
key into one weighted draw, inside your own JAX program:

    target = core.target(var, restrictions)
    proposals = jax.vmap(core.propose, (None, 0))(target, keys)

Subclass `Restriction` for a new restriction, and `Model` for a new reduced form.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from jsvar.core.conditions import Condition
from jsvar.core.draw import Draw, Needs
from jsvar.core.model import Model
from jsvar.core.posterior import Target
from jsvar.core.proposal import Proposal, propose
from jsvar.core.state import State

if TYPE_CHECKING:
    from jsvar.inference.posterior.target import target
    from jsvar.restrictions.base import Context, Restriction

__all__ = [
    "Condition",
    "Context",
    "Draw",
    "Model",
    "Needs",
    "Proposal",
    "Restriction",
    "State",
    "Target",
    "propose",
    "target",
]

# These deal in names and dates, so they live above the core and are loaded on first use.
_WITH_LABELS = {
    "Context": "jsvar.restrictions.base",
    "Restriction": "jsvar.restrictions.base",
    "target": "jsvar.inference.posterior.target",
}


def __getattr__(name: str) -> object:
    if name not in _WITH_LABELS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_WITH_LABELS[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
