"""Dropping a false alarm that jaxlib prints for each program it loads from disk.

Versions 0.10.0 and 0.10.1 take two of the compiler's tuning hints for instructions that the
processor lacks, and warn of SIGILL (jax issue 38445). The text comes from C++, so no Python filter
sees it, and XLA's log level would hide real errors with it. Standard error is therefore held back
while a program loads, and all but those lines is passed on.
"""

import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress

import jax
import jaxlib

_AFFECTED = ("0.10.0", "0.10.1")
_FALSE_NOTICE = re.compile(
    rb"E\d{4} [\d:. ]+cpu_aot_loader\.cc:\d+\] Loading XLA:CPU AOT result\. "
    rb"Target machine feature \+prefer-no-(gather|scatter) .*\n"
)
_STANDARD_ERROR = 2
_lock = threading.RLock()  # all threads share one standard error


def hide_false_cache_notices() -> None:
    """Does nothing unless JAX has a disk cache and is a version that prints them."""
    if jaxlib.__version__ not in _AFFECTED or not jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        return
    from jax._src import compilation_cache as cache  # private, but these releases cannot change

    if not hasattr(load := cache.get_executable_and_time, "__wrapped__"):
        cache.get_executable_and_time = without_false_notices()(load)


def quiet_loading() -> AbstractContextManager[None]:
    """For loading a program that jsvar has stored itself."""
    return without_false_notices() if jaxlib.__version__ in _AFFECTED else nullcontext()


@contextmanager
def without_false_notices() -> Iterator[None]:
    with _lock, ExitStack() as cleanup:
        with suppress(OSError):  # with no temporary folder or no standard error, hide nothing
            held = cleanup.enter_context(tempfile.TemporaryFile(buffering=0))
            real = cleanup.enter_context(open(os.dup(_STANDARD_ERROR), "wb", buffering=0))

            @cleanup.callback
            def pass_on() -> None:
                os.dup2(real.fileno(), _STANDARD_ERROR)
                held.seek(0)
                with suppress(OSError):
                    real.write(_FALSE_NOTICE.sub(b"", held.read()))

            os.dup2(held.fileno(), _STANDARD_ERROR)
        yield
