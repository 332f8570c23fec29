"""Every notebook runs from top to bottom, offline."""

from pathlib import Path

import pytest

FOLDER = Path(__file__).parent.parent / "notebooks"


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebook_runs(path, data_folder, monkeypatch):
    import nbclient  # from the `notebooks` extra, which the quick tests do without
    import nbformat

    assert (data_folder / "sources").is_dir(), "without the source files, data would download"
    monkeypatch.setenv("JSVAR_TEST_DATA", str(data_folder))
    monkeypatch.setenv("JSVAR_DATA_CACHE", str(data_folder / "sources"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "commit it without outputs"
    nbclient.execute(notebook, cwd=FOLDER, timeout=900, kernel_name="python3")
    assert any(cell.get("outputs") for cell in notebook.cells)
