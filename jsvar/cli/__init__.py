"""The `jsvar` command. A subcommand is a module with `add_arguments(parser)` and `run(options)`."""

import argparse
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from typing import NoReturn

from jsvar.cli.cache import use_compilation_cache
from jsvar.errors import JsvarError

__all__ = ["main"]

_COMMANDS = {
    "demo": "compare recursive and sign identification on bundled US data",
    "init": "write a starter study for a data file",
    "check": "validate a study, and estimate its acceptance rates and run time",
    "run": "run a study, and write its report, tables, figures and draws",
}
_USER_ERROR, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141  # as shells and argparse have them


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code: 0, or 2 for a mistake of the user's."""
    arguments = sys.argv[1:] if arguments is None else arguments
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may lack a name's script
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        parser = _parser(arguments[0] if arguments else None)
        options = parser.parse_args(arguments)
        if options.command is None:
            parser.print_help()
            return 0
        use_compilation_cache()
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _complain("warning", message)
            # A full disk or a damaged entry only costs the time to compile again.
            warnings.filterwarnings("ignore", "Error .* persistent compilation cache")
            options.run(options)
        sys.stdout.flush()
    except JsvarError as error:
        _complain("error", error)
        return _USER_ERROR
    # Both leave at once: a normal exit would wait for threads that are still compiling, or
    # complain again about the pipe.
    except KeyboardInterrupt:
        print("\njsvar: interrupted", file=sys.stderr, flush=True)
        os._exit(_INTERRUPTED)
    except BrokenPipeError:
        os._exit(_BROKEN_PIPE)
    return 0


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        _complain("error", f"{message}. See `{self.prog} --help`.")
        self.exit(_USER_ERROR)


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    """Only the chosen command is imported, so that `jsvar --help` does not wait for JAX."""
    parser = _Parser(prog="jsvar", description="Structural vector autoregressions on JAX.")
    parser.add_argument("--version", action="version", version=f"jsvar {version('jsvar')}")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")
    for name, purpose in _COMMANDS.items():
        command = commands.add_parser(name, help=purpose)
        if name == chosen:
            module = importlib.import_module(f"{__name__}.{name}")
            command.description = module.__doc__
            command.set_defaults(run=module.run)
            module.add_arguments(command)
    return parser


def _complain(severity: str, message: object) -> None:
    print(f"jsvar: {severity}: {' '.join(str(message).splitlines())}", file=sys.stderr)
