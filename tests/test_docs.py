"""Every example in the README, the manual and the docstrings runs, and every link works."""

import doctest
import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jsvar
from jsvar import core

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted((ROOT / "jsvar").rglob("*.py"))
    if ">>> " in path.read_text()
]
# What an example in a docstring may take as imported.
IMPORTED = {"jsvar": jsvar, "core": core, "np": np, "pd": pd, "jax": jax, "jnp": jnp}


def examples(page):
    return re.findall(r"^```py(?:thon)?\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.stem)
def test_a_pages_examples_run_in_order(page, data_folder, tmp_path):
    script = tmp_path / "page.py"
    script.write_text("\n".join(examples(page)))
    settings = {"MPLBACKEND": "agg", "JSVAR_DATA_CACHE": str(data_folder / "sources")}
    run = subprocess.run(
        [sys.executable, script],
        cwd=tmp_path,
        env={**os.environ, **settings, "JSVAR_TEST_DATA": str(data_folder)},
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert run.returncode == 0, run.stderr


@pytest.mark.slow
@pytest.mark.parametrize("module", MODULES)
def test_docstring_examples_give_what_they_show(module, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    assert doctest.testmod(importlib.import_module(module), extraglobs=IMPORTED).failed == 0


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page", [*PAGES, ROOT / "notebooks/README.md"], ids=lambda page: str(page.relative_to(ROOT))
)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
