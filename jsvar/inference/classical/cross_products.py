"""Least squares on lagged data from their cross-products, many times faster than QR."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

# When the columns before one leave less than this share of its sum of squares, the normal
# equations keep too few digits.
_SMALLEST_PIVOT = 1e-8


class Regression(NamedTuple):
    coefficients: Float[Array, "K n"]
    squares: Float[Array, "n n"]
    """`U'U`."""
    row_factor: Float[Array, "K K"] | None
    """Some F with `F F' = inv(X'X)`, if it was asked for."""
    accurate: Bool[Array, ""] | bool = True


def cross_products(data: Float[Array, "rows n"], others: list[Array]) -> Float[Array, "W W"]:
    """`W'W`, where W holds the lags of `data` and then `others`, which start after the lags.

    The block for lags (i + 1, j + 1) is the one for (i, j), with an earlier first date and without
    the last. So only the products with lag 0 need a pass over the sample. Among the lags, the
    blocks below the diagonal are left wrong.
    """
    nobs, n = len(others[0]), data.shape[1]
    lags = len(data) - nobs

    def window(start: Array) -> Array:
        return lax.dynamic_slice_in_dim(data.ravel(), start, (lags + 1) * n)

    # Of the ways to write this product, XLA runs this one three times as fast as the plainest.
    now = jnp.concatenate([columns.T for columns in (data[lags:], *others)])
    table = now @ jax.vmap(window)(n * jnp.arange(nobs))
    table = table.reshape(len(now), lags + 1, n)[:, ::-1].reshape(len(now), -1)
    gained, lost = data[:lags][::-1], data[nobs:][::-1]

    def next_lag(previous: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        row = previous + jnp.outer(ends[0], gained.ravel()) - jnp.outer(ends[1], lost.ravel())
        return jnp.pad(row[:, :-n], ((0, 0), (n, 0))), row

    among_lags = lax.scan(next_lag, table[:n, :-n], (gained, lost))[1].reshape(lags * n, -1)
    with_lags, among_others = table[n:, n:], now[n:] @ jnp.hstack(others)
    return jnp.block([[among_lags, with_lags.T], [with_lags, among_others]])


def regress(products: Float[Array, "K+n K+n"], n: int, with_row_factor: bool) -> Regression:
    """The last n columns on the others, from the upper triangle of their cross-products."""
    width = len(products) - n
    lower = lax.linalg.cholesky(products.T, symmetrize_input=False)
    root = lower[width:, width:]
    # `[0, root] inv(lower)` is `[-B', I]`, and the leading rows of `inv(lower)` are F'.
    wanted = jnp.pad(root, ((0, 0), (width, 0)))
    if with_row_factor:
        wanted = jnp.vstack([wanted, jnp.eye(width, len(products))])
    solved = lax.linalg.triangular_solve(lower, wanted, lower=True)[:, :width].T
    return Regression(
        coefficients=-solved[:, :n],
        squares=root @ root.T,
        row_factor=solved[:, n:] if with_row_factor else None,
        accurate=jnp.all(jnp.diag(lower) ** 2 > _SMALLEST_PIVOT * jnp.diag(products)),
    )
