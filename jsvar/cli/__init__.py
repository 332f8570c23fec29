"""The `jsvar` command. Each subcommand is the `run(options)` of the module of its name."""

import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence

from jsvar.cli.arguments import make_parser
from jsvar.errors import JsvarError

__all__ = ["main"]

_USER_ERROR, _INTERRUPTED, _BROKEN_PIPE = 2, 130, 141  # as shells and argparse have them


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit code: 0, or 2 for a mistake of the user's."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may lack a name's script
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        parser = make_parser()
        options = parser.parse_args(arguments)
        if options.command is None:
            parser.print_help()
            return 0
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _complain("warning", message)
            importlib.import_module(f"{__name__}.{options.command}").run(options)
        sys.stdout.flush()
    except JsvarError as error:
        _complain("error", error)
        return _USER_ERROR
    except MemoryError:  # other programs may take what was free when the work began
        _complain("error", "The memory ran out. Use fewer draws, or a machine with more.")
        return _USER_ERROR
    # Both leave at once: a normal exit would wait for threads that are still compiling, or
    # complain again about the pipe.
    except KeyboardInterrupt:
        print("\njsvar: interrupted", file=sys.stderr, flush=True)
        os._exit(_INTERRUPTED)
    except BrokenPipeError:
        os._exit(_BROKEN_PIPE)
    return 0


def _complain(severity: str, message: object) -> None:
    print(f"jsvar: {severity}: {' '.join(str(message).splitlines())}", file=sys.stderr)
