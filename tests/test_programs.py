"""Compiled programs are kept on disk, and a stale or damaged one is never run."""

import errno
import json
import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jsvar
from jsvar._runtime import program_keys, program_store, programs

VAR = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), 2)
POINT = jsvar.estimate(VAR, jsvar.Recursive())
SCRIPT = """
import json, sys, jax, jsvar
traced, settings = [], dict(jax.config.values)
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: traced.append(event))
var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), 2)
signs = [jsvar.Sign("m", "rate", "+", range(3)), jsvar.Sign("m", "prices", "-", range(3))]
jobs = {
    "point": lambda: jsvar.estimate(var, jsvar.Recursive()).irf(3),
    "sample": lambda: jsvar.sample(var, signs, draws=50, seed=0).irf(3),
    "bootstrap": lambda: jsvar.bootstrap(var, jsvar.Recursive(), draws=20, seed=0).irf(3),
    "bounds": lambda: jsvar.robust_bounds(var, signs, horizon=2, draws=5, seed=0).upper,
}
values = [jobs[name]().values.tolist() for name in sys.argv[1:]]
assert all(jax.config.values[name] == value for name, value in settings.items())
print(json.dumps({"values": values, "traced": len(traced)}))
"""
posix_only = pytest.mark.skipif(os.name != "posix", reason="Windows has other permissions")


def start(home, *jobs, cwd=None, **variables):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "JSVAR_PROG"))}
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT, *jobs],
        env=inherited | {"XDG_CACHE_HOME": str(home)} | variables,
        cwd=cwd,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    )


def finish(process):
    printed, complaints = process.communicate(timeout=600)
    assert (process.returncode, complaints) == (0, b"")
    return json.loads(printed)


@pytest.fixture
def folder(monkeypatch, tmp_path):
    """An empty folder of programs, and none in memory."""
    monkeypatch.setattr("platformdirs.user_cache_path", lambda name: tmp_path / name)
    monkeypatch.delenv(program_store.SWITCH, raising=False)
    programs._slot.cache_clear()
    return tmp_path / "jsvar" / "programs"


@pytest.fixture
def again(monkeypatch):
    """The responses as a new process would get them, and whether it had to trace."""
    lower, traced = programs._lower, []
    monkeypatch.setattr(programs, "_lower", lambda *a, **k: traced.append(1) or lower(*a, **k))

    def run():
        programs._slot.cache_clear()
        traced.clear()
        return POINT.irf(3).values, bool(traced)

    return run


def test_two_processes_fill_one_folder_and_a_third_traces_nothing(tmp_path):
    jobs = ("sample", "bootstrap", "bounds")
    first, second = map(finish, [start(tmp_path, *jobs) for _ in range(2)])
    third = finish(start(tmp_path, *jobs))
    assert first["values"] == second["values"] == third["values"]
    assert (max(first["traced"], second["traced"]) > 0, third["traced"]) == (True, 0)


def test_programs_are_saved_whole_beside_jaxs_own_cache(tmp_path):
    own = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    found = [finish(start(tmp_path / home, "point", **own)) for home in "abb"]
    assert found[0]["values"] == found[2]["values"]
    assert found[2]["traced"] == 0


def test_an_edited_source_file_is_never_served_an_old_program(tmp_path):
    copy = tmp_path / "work" / "jsvar"
    shutil.copytree(Path(jsvar.__file__).parent, copy)
    before = finish(start(tmp_path, "point", cwd=copy.parent))
    file = copy / "kernels" / "dynamics.py"
    status = file.stat()
    file.write_text(file.read_text().replace("set(inputs.T)", "set(-inputs.T)"))
    os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))
    after = finish(start(tmp_path, "point", cwd=copy.parent))
    assert_array_equal(after["values"], -np.array(before["values"]))


@pytest.fixture
def surroundings():
    """Forgets what the keys know of the machine, now and after the test."""

    def forget():
        program_keys._surroundings.cache_clear()
        program_keys._source.cache_clear()

    yield forget
    forget()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("jaxlib.__version__", "0.10.0"),
        ("jsvar.__version__", "99"),
        ("jsvar._runtime.program_keys._processor", lambda: "another"),
    ],
)
def test_other_surroundings_compile_afresh(surroundings, folder, again, monkeypatch, name, value):
    expected = again()[0]
    assert not again()[1]
    stored = set(folder.iterdir())
    monkeypatch.setattr(name, value + ".1" if name.startswith("jaxlib") else value)
    surroundings()
    found, traced = again()
    assert traced
    assert set(folder.iterdir()) > stored
    assert_array_equal(found, expected)


def test_a_file_that_changes_while_jsvar_runs_ends_the_trust_in_names(folder, again, monkeypatch):
    again()
    assert not again()[1]
    monkeypatch.setattr(jsvar, "_IMPORTED_AT", 0.0)  # so that every file has changed since
    assert again()[1]


def test_a_changed_custom_function_is_never_served_an_old_program(folder):
    def rises(draw):
        return side * draw.irf("m", variable)[0]

    for variable, side in [("rate", 1), ("rate", -1), ("prices", -1), ("rate", 1)]:
        programs._slot.cache_clear()
        svar = jsvar.sample(VAR, jsvar.Custom("m", rises), draws=30, seed=0)
        assert (side * svar.impact.sel(shock="m", response=variable) > 0).all()


def test_programs_that_differ_only_in_the_argument_they_read_are_kept_apart(folder, x64):
    for place in (0, 1):
        found = programs.run_compiled(lambda *both, k=place: 2 * both[k], np.ones(3), np.zeros(3))
        assert found.tolist() == [2 - 2 * place] * 3


@pytest.mark.parametrize(
    "damage",
    [lambda old: b"", lambda old: old[: len(old) // 2], lambda old: old[:-999] + b"?" + old[-998:]],
    ids=["empty", "cut", "flipped"],
)
def test_a_damaged_entry_is_compiled_again_and_mended(folder, again, damage):
    expected = again()[0]
    for entry in folder.iterdir():
        entry.write_bytes(damage(entry.read_bytes()))
    found, traced = again()
    assert traced
    assert_array_equal(found, expected)
    assert not again()[1]


@pytest.mark.parametrize(
    ("step", "code"), [("tempfile.mkstemp", errno.EROFS), ("os.replace", errno.ENOSPC)]
)
def test_a_read_only_or_full_disk_only_costs_time(folder, again, monkeypatch, step, code):
    def refuse(*_, **__):
        raise OSError(code, os.strerror(code))

    with monkeypatch.context() as patch:
        patch.setattr(step, refuse)
        found = again()[0]
    assert list(folder.iterdir()) == []
    assert_array_equal(found, again()[0])


def test_a_file_in_the_folders_place_only_costs_time(folder, again):
    folder.parent.write_text("not a folder")
    assert [again()[1], again()[1]] == [True, True]


def test_the_switch_stops_reading_and_writing(folder, again, monkeypatch):
    again()
    stored = set(folder.iterdir())
    monkeypatch.setenv("JSVAR_PROGRAM_CACHE", "off")
    assert again()[1]
    POINT.long_run()
    assert set(folder.iterdir()) == stored


@posix_only
def test_only_the_owner_can_read_it_and_nothing_of_anothers_is_run(folder, again, monkeypatch):
    folder.mkdir(parents=True)
    folder.chmod(0o777)
    again()
    (entry,) = folder.iterdir()
    assert [stat.S_IMODE(path.stat().st_mode) for path in (folder, entry)] == [0o700, 0o600]
    entry.chmod(0o666)
    assert again()[1]
    assert not again()[1]
    monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    assert again()[1]


def test_a_long_process_holds_few_programs_and_reloads_the_others(folder, x64):
    for size in range(1, 120):
        programs.run_compiled(abs, np.ones(size))
    assert programs._slot.cache_info().currsize < 100
    assert programs.run_compiled(abs, -np.ones(1)).tolist() == [1]


def test_the_entries_unused_for_longest_make_room(folder, monkeypatch):
    monkeypatch.setattr(program_store, "MOST_BYTES", 3500)
    for age, key in enumerate("abc"):
        program_store.write(key, bytes(1000))
        os.utime(folder / key, (age, age))
    assert program_store.read("a") == bytes(1000)
    program_store.write("d", bytes(1000))
    assert sorted(path.name for path in folder.iterdir()) == ["a", "c", "d"]
