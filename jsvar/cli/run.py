"""Run a study, and write its report, tables, figures and draws. An interrupted run resumes."""

import argparse
import sys
from pathlib import Path

import jax

from jsvar._runtime.checkpoints import checkpoints
from jsvar.cli.folder import REPORT, Folder
from jsvar.cli.outcomes import Outcome, noting_warnings
from jsvar.cli.study import read_study
from jsvar.errors import ArgumentError, ResourceError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", type=Path, metavar="STUDY", help="the study file")
    parser.add_argument(
        "-o", "--out", type=Path, metavar="DIR", help="the results' folder (default: STUDY-results)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results")
    cluster = parser.add_argument_group(
        "several machines",
        "Start the same command on each, with DIR on a shared disk. Under Slurm or Open MPI, "
        "--distributed is enough; elsewhere give the other three too.",
    )
    cluster.add_argument("--distributed", action="store_true", help="share the work")
    cluster.add_argument("--coordinator", metavar="HOST:PORT", help="where process 0 listens")
    cluster.add_argument("--processes", type=int, metavar="N", help="how many there are")
    cluster.add_argument("--process-id", type=int, metavar="K", help="this one's, from 0")


def run(options: argparse.Namespace) -> None:
    _join_cluster(options)
    leader, devices = jax.process_index() == 0, jax.devices()

    def say(message: str) -> None:
        if leader:
            print(f"jsvar: {message}", file=sys.stderr, flush=True)

    notes: list[str] = []
    folder = Folder(options.out or Path(f"{options.study.stem}-results"))
    with noting_warnings(notes):
        study = read_study(options.study)
        var = study.fit()
    if leader:
        folder.require_vacant(options.overwrite)
    say(str(var).splitlines()[0])
    if any(folder.checkpoints.glob("*.part")):
        say("resuming an interrupted run")

    outcomes = []
    with checkpoints(folder.checkpoints):
        for number, method in enumerate(study.methods, 1):
            say(f"{number} of {len(study.methods)}: {method.name}")
            with noting_warnings(own := [], notes):  # type: ignore[var-annotated]
                result = method.run(var, devices=devices if devices[1:] else None, progress=leader)
            outcomes.append(Outcome(method, result, own))
    if options.distributed:
        jax.distributed.shutdown()  # so that the others need not wait for the report
    if leader:
        from jsvar.cli.report import write_results

        say("writing the tables, figures and report")
        write_results(study, var, outcomes, notes, folder)
        print(folder.path / REPORT)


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
        if not options.coordinator.rpartition(":")[2].isdecimal():
            raise ArgumentError("--coordinator must be a host and a port, as in node1:1234.")
        settings = {
            "coordinator_address": options.coordinator,
            "coordinator_bind_address": options.coordinator,  # JAX would listen everywhere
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
