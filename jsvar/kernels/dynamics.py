"""How a VAR carries an impulse forward."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jsvar import _limits
from jsvar._numerics.linalg import small_matmul, solve
from jsvar._numerics.settings import kernel_settings


def propagate(
    coefs: Float[Array, "lags n n"],
    inputs: Float[Array, "steps n k"] | Float[Array, "n k"],
    steps: int,
    last: Array | None = None,
) -> Float[Array, "steps n k"]:
    """Run k paths of `y_t = sum_l A_l y_(t-l) + input_t` from rest.

    A single (n, k) input is an impulse: it arrives at the first step, and nothing follows it.
    Given `last`, an impulse is followed only to that step, and the rest is zero. `last` may be
    traced, so that one compiled program serves every horizon below `steps`.
    """
    lags, n, _ = coefs.shape
    if inputs.shape[-2] != n:
        raise ValueError(f"coefs are for {n} variables, but the input has shape {inputs.shape}.")
    dtype, k = jnp.result_type(coefs, inputs, float), inputs.shape[-1]
    # The state is what the past already owes to each coming period. Pushing the newest value
    # forward is twice as fast as gathering all the lags, since it needs no long reduction.
    push = jnp.transpose(coefs, (2, 0, 1)).reshape(n, lags * n).astype(dtype)
    owed = jnp.zeros((k, lags * n), dtype)
    impulse = inputs.ndim == 2
    if impulse:
        owed = owed.at[:, :n].set(inputs.T)

    def step(owed: Array, arriving: Array | None) -> tuple[Array, Array]:
        now = owed[:, :n] if arriving is None else owed[:, :n] + arriving.T
        return jnp.pad(owed[:, n:], ((0, 0), (0, n))) + small_matmul(now, push), now.T

    if last is None:
        return lax.scan(step, owed, None if impulse else inputs, length=steps)[1]

    def record(number: Array, so_far: tuple[Array, Array]) -> tuple[Array, Array]:
        owed, now = step(so_far[0], None)
        return owed, lax.dynamic_update_index_in_dim(so_far[1], now, number, 0)

    return lax.fori_loop(0, last + 1, record, (owed, jnp.zeros((steps, n, k), dtype)))[1]


def responses_until(
    coefs: Float[Array, "lags n n"], impact: Float[Array, "n k"], horizon: int, last: Array | None
) -> Float[Array, "steps n k"]:
    """`impulse_responses`, left at zero after the horizon `last` if there is one."""
    if last is None or horizon == 0:
        return impulse_responses(coefs, impact, horizon)
    return propagate(coefs[:horizon], impact, horizon + 1, jnp.minimum(last, horizon))


@kernel_settings()
def impulse_responses(
    coefs: Float[Array, "lags n n"], impact: Float[Array, "n k"], horizon: int
) -> Float[Array, "steps n k"]:
    """Responses at horizons 0 to `horizon`: `R_0 = P`, `R_h = sum_l A_l R_(h-l)`.

    `horizon` sets a shape, so it is static under `jit`.

    Args:
        coefs: (lags, n, n), the lag matrices.
        impact: (n, k), with a column for each shock.
        horizon: The last horizon.

    Returns:
        (horizon + 1, n, k), by horizon, variable and shock.

    Raises:
        ValueError: `impact` is not a matrix, or `horizon` is negative.

    Example:
        >>> impulse_responses(jnp.array([[[0.5]]]), jnp.array([[2.0]]), 2).ravel().tolist()
        [2.0, 1.0, 0.5]
    """
    if jnp.ndim(impact) != 2 or horizon < 0:
        raise ValueError("impact must have shape (variables, shocks) and horizon be 0 or more.")
    _limits.require_at_most(horizon, _limits.HORIZON, "horizon", "Use a smaller one.")
    if horizon == 0:
        return jnp.asarray(impact, jnp.result_type(coefs, impact, float))[None]
    return propagate(coefs[:horizon], impact, horizon + 1)


@kernel_settings()
def long_run_responses(
    coefs: Float[Array, "lags n n"], impact: Float[Array, "n k"]
) -> Float[Array, "n k"]:
    """`inv(I - sum_l A_l) P`: in a stable VAR, the sum of the responses over all horizons.

    Args:
        coefs: (lags, n, n), the lag matrices.
        impact: (n, k), with a column for each shock.

    Returns:
        (n, k), by variable and shock.

    Example:
        >>> jsvar.kernels.long_run_responses(jnp.array([[[0.5]]]), jnp.array([[2.0]])).item()
        4.0
    """
    return solve(jnp.eye(coefs.shape[1], dtype=coefs.dtype) - coefs.sum(0), impact)


@kernel_settings()
def simulate(
    coefs: Float[Array, "lags n n"], initial: Float[Array, "lags n"], inputs: Float[Array, "T n"]
) -> Float[Array, "T n"]:
    """Continue `y_t = sum_l A_l y_(t-l) + input_t` from the rows `initial`, oldest first.

    `inputs` holds all that is added at each date: intercept, exogenous terms and innovation.

    Args:
        coefs: (lags, n, n), the lag matrices.
        initial: (lags, n), the rows before the first date.
        inputs: (T, n).

    Returns:
        (T, n), the path without the initial rows.

    Raises:
        ValueError: `initial` has another shape.

    Example:
        >>> coefs, initial = jnp.array([[[0.5]]]), jnp.array([[8.0]])
        >>> jsvar.kernels.simulate(coefs, initial, jnp.ones((2, 1))).ravel().tolist()
        [5.0, 3.5]
    """
    lags, steps = coefs.shape[0], inputs.shape[0]
    if initial.shape != coefs.shape[:2]:
        raise ValueError(f"initial must have shape {coefs.shape[:2]}; got {initial.shape}.")
    # Lag l of step t is still an initial row while t < l.
    known = jnp.concatenate([initial, jnp.zeros_like(initial)])
    rows = lags - 1 + jnp.arange(min(lags, steps))[:, None] - jnp.arange(lags)[None, :]
    carried = jnp.einsum("lij,tlj->ti", coefs, known[rows])
    inputs = inputs + jnp.pad(carried, ((0, steps - len(carried)), (0, 0)))
    return propagate(coefs, inputs[:, :, None], steps)[:, :, 0]
