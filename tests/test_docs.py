"""Every example in the README, the manual and the docstrings runs, and every link works."""

import doctest
import importlib
import os
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

import jsvar

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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
def test_docstring_examples_give_what_they_show(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    names = [module.name for module in pkgutil.walk_packages(jsvar.__path__, "jsvar.")]
    results = [doctest.testmod(importlib.import_module(n)) for n in names if "__main__" not in n]
    assert sum(result.attempted for result in results) > 20
    assert sum(result.failed for result in results) == 0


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
