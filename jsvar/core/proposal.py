"""One weighted draw from one random key, for a user's own JAX program."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jsvar._numerics.device import in_turn_on_cpu
from jsvar._numerics.settings import kernel_settings
from jsvar._numerics.stability import is_stable
from jsvar.core.draw import Draw
from jsvar.core.narrative_weights import episodes
from jsvar.core.posterior import EVERYTHING, Target, without_scratch
from jsvar.core.state import State
from jsvar.core.tickets import Noise
from jsvar.core.weights import Weights, narrative_weight, smooth_log_weight, weight_needs
from jsvar.errors import ArgumentError

_TICKET = np.uint64(0)  # the key already tells one proposal from another


class Proposal(NamedTuple):
    """What `propose` returns. The admissible proposals, weighted, are the posterior.

    Attributes:
        state: The draw, with the named shocks in the first columns of its impact matrix.
        margins: (m,), a value for each inequality, in the order of the restrictions. It is met
            when its value is positive.
        admissible: Whether every margin is met, and the draw is stable if it has to be.
        log_weight: The log importance weight, up to a constant. It has no meaning for a proposal
            that is not admissible.
        capped: Whether a narrative was too improbable to simulate, so that the weight is too low.

    Example:
        >>> jsvar.core.Proposal._fields
        ('state', 'margins', 'admissible', 'log_weight', 'capped')
    """

    state: State
    margins: Float[Array, " m"]
    admissible: Bool[Array, ""]
    log_weight: Float[Array, ""]
    capped: Bool[Array, ""]


@kernel_settings()
def propose(target: Target, key: Array) -> Proposal:
    """Draw a reduced form and a rotation, test them, and weigh them.

    It is pure, and works under `jit`, `vmap`, `shard_map` and `grad`. The state, the margins and
    the log weight are differentiable in the target's numbers for a fixed key, but for a narrative's
    simulated chance, which counts as a constant. Such gradients describe proposals. They leave out
    the movement of the admissible set's boundary, so they are not those of a posterior mean.

    Args:
        target: The result of `target`.
        key: One JAX random key. For many, use `jax.vmap(propose, (None, 0))`.

    Returns:
        A `Proposal`.

    Raises:
        ArgumentError: JAX is computing in float32, or `key` is not one key.

    Example:
        >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=2)
        >>> target = jsvar.core.target(var, jsvar.Sign("monetary", ["rate", "output"], "+"))
        >>> with jax.enable_x64(True):
        ...     keys = jax.random.split(jax.random.key(0), 100)
        ...     proposals = jax.jit(jax.vmap(jsvar.core.propose, (None, 0)))(target, keys)
        >>> proposals.state.impact.shape, proposals.margins.shape
        ((100, 3, 3), (100, 2))
    """
    _check_arguments(target, key)
    # Under `shard_map` a loop must start from values that differ by device, as the key does.
    like_key = jax.random.bits(key, dtype=jnp.uint32)
    target = jax.tree.map(lambda x: x + jnp.zeros_like(like_key, jnp.result_type(x)), target)
    needs = target.whole(target.needs(target.margins) | weight_needs(target) | EVERYTHING)
    tables = target.tables(_TICKET, needs)
    own_key, *keys = jax.random.split(key, 1 + len(tables))
    *normals, rotation = (jax.random.normal(k, t.shape) for k, t in zip(keys, tables, strict=True))
    state, draw = target.structural(Noise(tuple(normals), rotation.T), needs)
    margins = jnp.concatenate([jnp.zeros(0), *(margin(draw) for margin in target.margins)])
    admissible, weights = jnp.all(margins > 0), Weights(jnp.zeros(()), jnp.zeros((), bool))
    if target.stable or episodes(target):
        words = jax.random.bits(own_key, (2,), jnp.uint32).astype(jnp.uint64)
        fixed = lax.stop_gradient((replace(target, key=words), admissible, state, draw))
        admissible, weights = in_turn_on_cpu(_finish)(*fixed)
    log_weight = smooth_log_weight(target, state, draw) + weights.log
    return Proposal(without_scratch(state), margins, admissible, log_weight, weights.capped)


def _finish(target: Target, passed: Array, state: State, draw: Draw) -> tuple[Array, Weights]:
    """The two dear steps, which only a proposal that has met its margins is given."""

    def finish() -> tuple[Array, Weights]:
        stable = is_stable(target.model.lag_matrices(state)) if target.stable else True
        log, capped = narrative_weight(target, _TICKET, state, draw)
        return passed & stable, Weights(passed * log, passed & capped)

    return lax.cond(passed, finish, lambda: (passed, Weights(0.0 * passed, passed)))


def _check_arguments(target: Target, key: Array) -> None:
    if not isinstance(target, Target):
        raise ArgumentError(
            f"target must be the result of jsvar.core.target; got {type(target).__name__}."
        )
    if jax.dtypes.canonicalize_dtype(float) != np.float64:
        raise ArgumentError(
            "JAX is computing in float32, which is too coarse for a VAR. Call "
            'jax.config.update("jax_enable_x64", True) first.'
        )
    dtype, shape = getattr(key, "dtype", np.dtype(object)), np.shape(key)
    is_typed = jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key)
    if not (shape == () if is_typed else dtype == np.uint32 and len(shape) == 1):
        raise ArgumentError(
            "key must be one key, such as jax.random.key(0). For many, use "
            "jax.vmap(propose, (None, 0))."
        )
