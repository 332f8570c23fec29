"""What jsvar's formulas need of JAX, whatever the user's version and settings."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax
import jaxlib

from jsvar._checks import warn
from jsvar._numerics.notices import hide_false_cache_notices

_MISCOMPILING = "0.10.2"  # jax issue 39103; pyproject.toml excludes it


@contextmanager
def kernel_settings() -> Iterator[None]:
    """For this thread, while a function that users may transform runs or is traced.

    It is also a decorator. A custom derivative needs its own, since JAX may trace that later.
    """
    hide_false_cache_notices()
    with (
        jax.default_matmul_precision("highest"),  # NVIDIA's default keeps 10 bits of a float32
        jax.numpy_dtype_promotion("standard"),
        jax.transfer_guard("allow"),  # index tables are built on the host
    ):
        yield


def warn_if_miscompiling() -> None:
    if _MISCOMPILING in (jax.__version__, jaxlib.__version__):
        warn(
            f"jax {_MISCOMPILING} gives wrong numbers, with no error, for some large batches on a "
            "CPU. Do not rely on results from it. Install another version: "
            f'pip install "jax!={_MISCOMPILING}" "jaxlib!={_MISCOMPILING}"'
        )
