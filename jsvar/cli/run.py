"""Run a study, and write its report, tables, figures and draws. An interrupted run resumes."""

import argparse
import os
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import jax

from jsvar import _limits
from jsvar._runtime.checkpoints import checkpoints
from jsvar._runtime.cluster import swap
from jsvar.cli.folder import REPORT, Folder
from jsvar.cli.outcomes import Outcome, noting_warnings
from jsvar.cli.study.reading import read_study
from jsvar.errors import ArgumentError, JsvarError, ResourceError


def run(options: argparse.Namespace) -> None:
    _join_cluster(options)
    folder = Folder(options.out or Path(f"{options.study.stem}-results"))
    leader = jax.process_index() == 0
    notes: list[str] = []
    with ExitStack() as held:
        with _all_processes_or_none():
            with noting_warnings(notes):
                study = read_study(options.study)
                var = study.fit()
            if leader:
                held.enter_context(folder.claimed(options.overwrite))
        say = _say if leader else lambda message: None
        say(str(var).splitlines()[0])
        if any(folder.checkpoints.glob("*.part")):
            say("resuming an interrupted run")

        outcomes = []
        for number, method in enumerate(study.methods, 1):
            say(f"{number} of {len(study.methods)}: {method.name}")
            own: list[str] = []
            with checkpoints(folder.checkpoints), noting_warnings(own, shown=notes):
                outcomes.append(Outcome(method, method.run(var, progress=leader), own))
        if options.distributed:
            jax.distributed.shutdown()  # so that the others need not wait for the report
        if leader:
            from jsvar.cli.report import write_results

            say("writing the tables, figures and report")
            write_results(study, var, outcomes, notes, folder)
            print(folder.path / REPORT)


def _say(message: str) -> None:
    print(f"jsvar: {message}", file=sys.stderr, flush=True)


@contextmanager
def _all_processes_or_none() -> Iterator[None]:
    """If one process is refused inside, the others stop too, and do not wait for it."""
    if jax.process_count() == 1:
        yield
        return
    try:
        yield
    except JsvarError:
        swap(True)
        raise
    if any(refused := swap(False)):
        raise ResourceError(f"Process {refused.index(True)} could not start, and has said why.")


def _join_cluster(options: argparse.Namespace) -> None:
    given = [options.coordinator, options.processes, options.process_id]
    if given.count(None) != 3 and (None in given or not options.distributed):
        raise ArgumentError(
            "--coordinator, --processes and --process-id go together, and with --distributed."
        )
    if not options.distributed:
        return
    settings = {}
    if options.coordinator is not None:
        if not 0 <= options.process_id < options.processes:
            raise ArgumentError("--process-id must be from 0 to one less than --processes.")
        _limits.size(options.processes, "--processes", _limits.PROCESSES)
        port = options.coordinator.rpartition(":")[2]
        if not re.fullmatch("[0-9]{1,5}", port) or not 0 < int(port) < 2**16:
            raise ArgumentError("--coordinator must be a host and a port, as in node1:1234.")
        # Left to itself, JAX would listen on every interface.
        listening = os.environ.get("JAX_COORDINATOR_BIND_ADDRESS") or options.coordinator
        settings = {
            "coordinator_address": options.coordinator,
            "coordinator_bind_address": listening,
            "num_processes": options.processes,
            "process_id": options.process_id,
            "cluster_detection_method": "deactivate",
        }
    try:
        jax.distributed.initialize(**settings)
    except (ValueError, RuntimeError) as error:
        raise ResourceError(
            f"Cannot join the other processes: {str(error).rstrip('.')}. Check --coordinator, "
            "--processes and --process-id."
        ) from error
