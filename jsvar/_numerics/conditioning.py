"""Future shocks, given that some variables follow chosen paths."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int


class Adjustment(NamedTuple):
    shift: Float[Array, "shocks k"]
    reach: Float[Array, " conditions"]
    """How far the free shocks move each condition once the earlier ones are met, as a share of how
    far all shocks move it. At 0 the condition cannot be met."""


def condition_rows(
    responses: Float[Array, "steps n n"], dates: Int[Array, " m"], variables: Int[Array, " m"]
) -> Float[Array, "m steps n"]:
    """How each future shock moves `variables` at `dates`: `R_(date - t)[variable]`, from t = 0."""
    since = dates[:, None] - jnp.arange(len(responses))[None, :]
    return jnp.where(since[..., None] >= 0, responses[since.clip(0), variables[:, None]], 0)


def smallest_adjustment(
    rows: Float[Array, "m shocks"], free: Float[Array, " shocks"], gaps: Float[Array, "m k"]
) -> Adjustment:
    """The shortest shift of the `free` shocks with `rows @ shift = gaps`.

    Added to standard normal shocks that miss the conditions by `gaps`, it gives a draw of the free
    ones given the conditions and the others (Waggoner and Zha 1999; Antolín-Díaz, Petrella and
    Rubio-Ramírez 2021). QR keeps the digits that `rows @ rows.T` would lose.
    """
    basis, upper = jnp.linalg.qr((rows * free[None, :]).T)
    shift = basis @ solve_triangular(upper, gaps, trans=1)
    return Adjustment(
        free[:, None] * shift, jnp.abs(jnp.diag(upper)) / jnp.linalg.norm(rows, axis=1)
    )
