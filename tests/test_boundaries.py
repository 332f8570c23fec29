"""Tests, benchmarks and notebooks each stand alone, and notebooks use public names only."""

import ast
import json
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
FOLDERS = {"tests", "bench", "notebooks"}
PUBLIC = set(re.findall(r"^jsvar\.[\w.]+", (ROOT / "tests/public_api.txt").read_text(), re.M))
PUBLIC_MODULES = {name.rpartition(".")[0] for name in PUBLIC} - PUBLIC


def programs(folder):
    for path in (ROOT / folder).rglob("*.py"):
        yield path.name, ast.parse(path.read_text("utf-8"))
    for path in (ROOT / folder).glob("*.ipynb"):
        cells = json.loads(path.read_text("utf-8"))["cells"]
        code = ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
        yield path.name, ast.parse("\n".join(code))


def imports(program):
    for node in ast.walk(program):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (prefix + alias.name for alias in node.names)


def private_names(program):
    attributes = [node for node in ast.walk(program) if isinstance(node, ast.Attribute)]
    used = {*imports(program), *map(ast.unparse, attributes)}
    # What is taken straight from a public module must itself be public.
    exported = {name for name in used if name.rpartition(".")[0] in PUBLIC_MODULES}
    imported = {name for name in imports(program) if name.startswith("jsvar.")}
    hidden = {node.attr for node in attributes if re.match(r"_(?!_|replace$|asdict$)", node.attr)}
    return (exported | imported) - PUBLIC - PUBLIC_MODULES | hidden


@pytest.mark.parametrize("folder", sorted(FOLDERS))
def test_a_folder_imports_neither_of_the_others(folder):
    found = [(file, name) for file, program in programs(folder) for name in imports(program)]
    assert found
    assert [pair for pair in found if pair[1].partition(".")[0] in FOLDERS - {folder}] == []


def test_notebooks_use_public_names_only():
    found = {file: private_names(program) for file, program in programs("notebooks")}
    assert {file: names for file, names in found.items() if names} == {}


@pytest.mark.parametrize(
    "code",
    ["from jsvar._runtime import float64", "import jsvar.models", "jsvar.results", "var._design"],
)
def test_a_private_name_is_noticed(code):
    assert private_names(ast.parse(code))
