"""Every public callable documents its arguments and its result, and has an example.

`test_docs.py` runs the examples.
"""

import inspect
import re
from operator import attrgetter
from pathlib import Path

import pytest

import jsvar
from jsvar.inference.classical.delta import DeltaMethod
from jsvar.restrictions.custom import NamedDraw
from jsvar.schemes.constrained import Fit

PINNED = Path(__file__).with_name("public_api.txt")


def public_callables():
    """What the pinned surface lists with a signature: functions, classes and methods."""
    owners = {kind.__name__: kind for kind in (jsvar, DeltaMethod, Fit, NamedDraw)}
    found = re.findall(r"^(\w+)\.([\w.]+)\(", PINNED.read_text(), re.M)
    return {f"{owner}.{name}": attrgetter(name)(owners[owner]) for owner, name in found}


def section(text, *titles):
    """The indented lines under any of these headings."""
    return "".join(re.findall(rf"^(?:{'|'.join(titles)}):\n((?: +.*\n|\n)+)", text + "\n", re.M))


def missing_from(value):
    # A method that overrides another, and has no docstring of its own, inherits the other's.
    text, signature = inspect.getdoc(value) or "", inspect.signature(value)
    entries = re.findall(r"^    ([\w*, ]+): +\S", section(text, "Args", "Attributes"), re.M)
    described = re.findall(r"\w+", " ".join(entries))
    arguments = [name for name in signature.parameters if name != "self" and name[0] != "_"]
    missing = [name for name in arguments if name not in described]
    has_result = not inspect.isclass(value) and signature.return_annotation not in (None, "None")
    if has_result and not section(text, "Returns", "Yields").strip():
        missing.append("Returns")
    if not re.search(r"^ *>>> ", text, re.M):
        missing.append("Example")
    return missing


def test_every_public_callable_is_documented():
    found = public_callables()
    assert {"jsvar.fit", "jsvar.Sign", "jsvar.SVAR.irf", "jsvar.kernels.haar"} <= set(found)
    assert {name: gaps for name, value in found.items() if (gaps := missing_from(value))} == {}


@pytest.mark.parametrize(
    ("cut", "missing"),
    [("seed: ", ["seed"]), ("Returns:", ["Returns"]), (">>>", ["Example"]), ("nothing", [])],
)
def test_a_gap_is_noticed(cut, missing):
    def draw(count, *, seed) -> list:
        """Draw from `seed`.

        Args:
            count: How many.
            seed: For the generator.

        Returns:
            The draws.

        Example:
            >>> draws = draw(1, seed=0)
        """

    draw.__doc__ = draw.__doc__.replace(cut, "")
    assert missing_from(draw) == missing
