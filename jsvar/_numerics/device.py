"""Which device code is being written for, since a CPU and an accelerator want different loops."""

from collections.abc import Callable
from typing import Any

import jax


def current_device() -> Any:
    """Where JAX would run work that this thread starts. Traces are cached apart for each."""
    chosen = jax.default_device.value  # a device, a platform's name, or None
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def in_turn_on_cpu(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, for which `vmap` on a CPU is a loop. Its caller must define the derivative."""
    on_cpu = current_device().platform == "cpu"
    return jax.custom_batching.sequential_vmap(function) if on_cpu else function
