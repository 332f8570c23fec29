"""Replacing earlier results: all of them, or none."""

import errno
import itertools
import os

import pytest

from jsvar import ResourceError
from jsvar._files import write_atomically
from jsvar.cli.folder import Folder

OLD = ["report.html", "draws/a.nc", "tables/a.csv", "tables/stale.csv", "tables/z.csv"]
NEW = ["report.html", "draws/a.nc", "figures/added.png", "tables/a.csv", "tables/z.csv"]


def publish(path, names, content):
    folder = Folder(path)
    with folder.replacing({"run": content}):
        for name in names:
            folder.write(name, content.encode())


def contents(path):
    return {p.relative_to(path).as_posix(): p.read_text() for p in path.rglob("*") if p.is_file()}


@pytest.fixture
def before(tmp_path):
    publish(tmp_path, OLD, "old")
    (tmp_path / "tables/mine.csv").write_text("mine")
    return contents(tmp_path)


def hold_open(patch, file):
    """As on Windows, where an open file can be neither moved, replaced nor deleted."""

    def guarded(function):
        def call(*paths, **options):
            if str(file) in map(str, paths):
                raise PermissionError(errno.EACCES, "Access is denied")
            return function(*paths, **options)

        return call

    for name in ("replace", "rename", "unlink"):
        patch.setattr(os, name, guarded(getattr(os, name)))


@pytest.mark.parametrize("name", [*OLD, "run.json"])
def test_an_open_file_is_named_and_nothing_changes_until_it_is_closed(tmp_path, before, name):
    with pytest.MonkeyPatch.context() as patch:
        hold_open(patch, tmp_path / name)
        with pytest.raises(ResourceError, match="Close it if it is open") as refusal:
            publish(tmp_path, NEW, "new")
    assert str(tmp_path / name) in str(refusal.value)
    assert contents(tmp_path) == before
    publish(tmp_path, NEW, "new")
    after = contents(tmp_path)
    assert "new" in after.pop("run.json")
    assert after == dict.fromkeys(NEW, "new") | {"tables/mine.csv": "mine"}


@pytest.mark.parametrize("last", range(len(OLD) + len(NEW) + 2))
def test_ctrl_c_at_any_move_restores_all_and_no_moment_mixes_the_runs(
    tmp_path, before, monkeypatch, last
):
    replace, moves = os.replace, itertools.count()

    def interrupted(source, target):
        shown = {text for name, text in contents(tmp_path).items() if name[0] != "."}
        assert not {"old", "new"} <= shown
        if not str(source).endswith(".tmp") and next(moves) == last:
            raise KeyboardInterrupt
        replace(source, target)

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        publish(tmp_path, NEW, "new")
    assert contents(tmp_path) == before


def test_a_folder_in_the_place_of_a_file_is_kept(tmp_path, before):
    (tmp_path / "figures/added.png").mkdir()
    with pytest.raises(ResourceError, match="added.png"):
        publish(tmp_path, NEW, "new")
    assert contents(tmp_path) == before


def test_saving_over_an_open_file_says_to_close_it(tmp_path, before, monkeypatch):
    hold_open(monkeypatch, tmp_path / "draws/a.nc")
    with pytest.raises(ResourceError, match="a.nc: .* Close it"):
        write_atomically(tmp_path / "draws/a.nc", b"new")
    assert contents(tmp_path) == before
