"""The `jsvar` command. A subcommand is a module with `add_arguments(parser)` and `run(options)`."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from typing import NoReturn

from jsvar.cli import _demo
from jsvar.cli._cache import use_compilation_cache
from jsvar.errors import JsvarError

__all__ = ["main"]

_COMMANDS = {"demo": (_demo, "compare recursive and sign identification on bundled US data")}
_USER_ERROR, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141  # as shells and argparse have them


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code: 0, or 2 for a mistake of the user's."""
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.command is None:
        parser.print_help()
        return 0
    try:
        use_compilation_cache()
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _report("warning", message)
            # A full disk or a damaged entry only costs the time to compile again.
            warnings.filterwarnings("ignore", "Error .* persistent compilation cache")
            _COMMANDS[options.command][0].run(options)
        sys.stdout.flush()
    except JsvarError as error:
        _report("error", error)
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
        _report("error", f"{message}. See `{self.prog} --help`.")
        self.exit(_USER_ERROR)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="jsvar", description="Structural vector autoregressions on JAX.")
    parser.add_argument("--version", action="version", version=f"jsvar {version('jsvar')}")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")
    for name, (module, purpose) in _COMMANDS.items():
        module.add_arguments(commands.add_parser(name, help=purpose, description=module.__doc__))
    return parser


def _report(severity: str, message: object) -> None:
    print(f"jsvar: {severity}: {' '.join(str(message).splitlines())}", file=sys.stderr)
