"""The public names and signatures are a promise: add lines to public_api.txt, and change none."""

import dataclasses
import inspect
from pathlib import Path

import jsvar
import jsvar.numpyro
from jsvar import core
from jsvar.cli.arguments import make_parser
from jsvar.inference.classical.delta import DeltaMethod
from jsvar.restrictions.custom import NamedDraw
from jsvar.schemes.constrained import Fit

PINNED = Path(__file__).with_name("public_api.txt")

# Of these classes users are promised the documented members alone. The rest serve the samplers.
PARTLY_PUBLIC = {
    core.Target: "model",
    core.Context: "n row shock shocks var variable",
    core.Draw: "coefs contributions covariance equations impact latent long_run responses rows "
    "scales shocks shocks_at",
    core.Condition: "function kind linear narrative needs options parameters shocks",
}


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values()]
    shown = [p for p in bare if p.name != "self" and not p.name.startswith("_")]
    return str(found.replace(parameters=shown, return_annotation=found.empty))


def members(name, kind):
    """What a class offers, leaving out what it inherits from Python or other libraries."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("jsvar")]
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for member in {*fields, *(member for base in ours for member in vars(base))}:
        if not member.startswith("_") and member in PARTLY_PUBLIC.get(kind, member).split():
            value = getattr(kind, member, None)
            yield f"{name}.{member}{signature(value) if inspect.isroutine(value) else ''}"


def surface(module):
    for name in module.__all__:
        value, full = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(value):
            yield from surface(value)
        elif inspect.isclass(value) and issubclass(value, Exception | int):
            yield f"{full}: {', '.join(base.__name__ for base in value.__bases__)}"
        elif inspect.isclass(value):
            handed = value in (core.Target, core.Context, core.Draw)  # and never made by users
            yield full + ("" if handed else signature(value))
            yield from members(full, value)
        else:
            yield full + signature(value)


def returned():
    """Classes that users are handed, though they never name them."""
    for kind in (DeltaMethod, Fit, NamedDraw):
        yield from members(kind.__name__, kind)


def flags():
    (commands,) = (action for action in make_parser()._actions if action.dest == "command")
    for name, parser in commands.choices.items():
        for action in parser._actions:
            yield f"jsvar {name} {' '.join(action.option_strings) or action.dest.upper()}"


def current():
    return sorted([*surface(jsvar), *surface(jsvar.numpyro), *returned(), *flags()])


def test_the_public_surface_is_the_pinned_one():
    assert current() == PINNED.read_text().splitlines()
