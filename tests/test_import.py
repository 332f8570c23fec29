"""Importing jsvar must leave the user's process as it was."""

import json
import subprocess
import sys

import pytest

import jsvar

PROBE = """
import json, os, sys, jax
from jax._src.xla_bridge import backends_are_initialized

def settings():
    return {name: repr(value) for name, value in {**jax.config.values, **os.environ}.items()}

before = settings()
import jsvar, jsvar.cli
after = settings()
print(json.dumps({
    "changed": [name for name in before if before[name] != after[name]],
    "new": [name for name in after if name not in before and name in os.environ],
    "backend": backends_are_initialized(),
    "modules": list(sys.modules),
}))
"""


@pytest.fixture(scope="module")
def process():
    run = subprocess.run([sys.executable, "-c", PROBE], capture_output=True, check=True)
    return json.loads(run.stdout)


def test_no_setting_changes(process):
    assert process["changed"] == process["new"] == []


def test_no_array_is_made(process):
    assert not process["backend"]  # the first array would have started one


@pytest.mark.parametrize(
    "module", ["matplotlib", "numpyro", "arviz", "optax", "requests", "rdata", "scipy.stats"]
)
def test_heavy_libraries_wait_until_needed(process, module):
    assert module not in process["modules"]


def test_every_export_exists_and_is_documented():
    assert all(getattr(jsvar, name).__doc__ for name in jsvar.__all__)
