"""What a state means.

Restrictions and results do no arithmetic of their own on a state. They ask its model for the lag
matrices, the residuals, the long-run multiplier or a simulated path. So a new model overrides the
few answers that differ, and every restriction and output then follows it.
"""

import copy
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jsvar._numerics.arrays import Held, PyTree
from jsvar._numerics.linalg import solve
from jsvar.core.fields import static
from jsvar.core.state import State
from jsvar.kernels import long_run_responses, simulate, split_coefficients

Rows = np.ndarray
"""Positions among the residuals, counted from 0. They are known before any tracing."""
Scales = Float[Array, " rows"] | Float[Array, "rows n n"]

KINDS: dict[str, type["Model"]] = {}
"""Every model that has been defined, under the name that saved results give it."""


@dataclass(frozen=True, eq=False)
class Model:
    """The reduced form `y_t = c + sum_l A_l y_(t-l) + u_t`, with `u_t = S_t P e_t`.

    This class is the constant Gaussian VAR: S_t is the identity, and the shocks e_t are standard
    normal. For another model, subclass it, give it a `kind`, list its latent values, and override
    the methods that differ; `scales` is often enough. Then pass an instance and its posterior
    draws to `ReducedForm.with_posterior`, which fills in the data.

    A subclass is a pytree. If it has settings, make it a frozen dataclass, and mark any that fix
    shapes with `field(metadata={"static": True})`. Its methods take one `State`, and must work
    under `jit` and `vmap`.

    Attributes:
        kind: The name under which saved results find the class.
        latent_dims: The latent values that a state holds, each with the names of its dimensions.
            "date", "response" and "variable" get their labels in results.
        regressors: (T, K), in the order of the rows of `State.coefficients`.
        targets: (T, n).
        lags: How many lags.

    Example:
        >>> class Moderation(jsvar.core.Model):
        ...     kind = "moderation"
        ...     latent_dims = {"calm": ()}
        ...
        ...     def scales(self, state, rows):
        ...         return jnp.where(rows < 200, 1.0, state.latent["calm"])
        >>> state = jsvar.core.State(np.zeros((2, 1)), np.eye(1), {"calm": 0.5})
        >>> Moderation().covariances(state, np.array([0, 300])).ravel().tolist()
        [1.0, 0.25]
    """

    kind: ClassVar[str] = "constant"
    latent_dims: ClassVar[Mapping[str, tuple[str, ...]]] = {}

    _: KW_ONLY
    regressors: Float[Held, "T K"] = None
    targets: Float[Held, "T n"] = None
    lags: int = static(default=0)

    def __init_subclass__(cls) -> None:
        _register(cls)

    def lag_matrices(self, state: State) -> Float[Array, "lags n n"]:
        """The matrices `A_l`: all of them, or as many as the state has rows for.

        Args:
            state: One draw.

        Returns:
            (lags, n, n), with a row for each equation.

        Example:
            >>> ones = jnp.ones((5, 3))
            >>> model = jsvar.core.Model(lags=1, regressors=ones, targets=ones[:, :2])
            >>> state = jsvar.core.State(jnp.eye(3, 2) / 2, 2 * jnp.eye(2))
            >>> model.lag_matrices(state).tolist()
            [[[0.5, 0.0], [0.0, 0.5]]]
        """
        rows, n = state.coefficients.shape
        return split_coefficients(state.coefficients, min(self.lags, rows // n))[0]

    def long_run_multiplier(self, state: State) -> Float[Array, "n n"]:
        """The matrix that turns an impact into the responses summed over all horizons.

        Args:
            state: One draw.

        Returns:
            (n, n), which is `inv(I - sum_l A_l)`.

        Example:
            >>> ones = jnp.ones((5, 3))
            >>> model = jsvar.core.Model(lags=1, regressors=ones, targets=ones[:, :2])
            >>> state = jsvar.core.State(jnp.eye(3, 2) / 2, 2 * jnp.eye(2))
            >>> model.long_run_multiplier(state).tolist()
            [[2.0, 0.0], [0.0, 2.0]]
        """
        return long_run_responses(self.lag_matrices(state), jnp.eye(len(state.impact)))

    def scales(self, state: State, rows: Rows) -> Scales | None:
        """S_t at these rows: a number for each, an n by n matrix for each, or None for 1.

        Rows from T on are the forecast's dates. The answer may depend on the covariance `P P'`,
        but not on which root of it P is.

        Args:
            state: One draw.
            rows: Positions among the residuals, as an array of integers.

        Returns:
            (rows,), (rows, n, n), or None.

        Example:
            >>> ones = jnp.ones((5, 3))
            >>> model = jsvar.core.Model(lags=1, regressors=ones, targets=ones[:, :2])
            >>> state = jsvar.core.State(jnp.eye(3, 2) / 2, 2 * jnp.eye(2))
            >>> model.scales(state, np.arange(5)) is None
            True
        """
        return None

    def mixing_scales(self, state: State, key: Array, shape: tuple[int, ...]) -> Array | None:
        """For fat tails, independent draws of m in `e_t = m z_t`. None means normal shocks.

        z_t is standard normal, and m has a mean square of 1.

        Args:
            state: One draw.
            key: A JAX random key.
            shape: How many to draw.

        Returns:
            An array of that shape, or None.

        Example:
            >>> ones = jnp.ones((5, 3))
            >>> model = jsvar.core.Model(lags=1, regressors=ones, targets=ones[:, :2])
            >>> state = jsvar.core.State(jnp.eye(3, 2) / 2, 2 * jnp.eye(2))
            >>> model.mixing_scales(state, jax.random.key(0), (4,)) is None
            True
        """
        return None

    def future_scales(self, state: State, key: Array, steps: int) -> Scales | None:
        """A draw of S_t at the dates after the sample. By default they are those of `scales`.

        Args:
            state: One draw.
            key: A JAX random key.
            steps: How many dates.

        Returns:
            As `scales` does.

        Example:
            >>> model = jsvar.core.Model(lags=1, targets=jnp.ones((5, 2)))
            >>> state = jsvar.core.State(jnp.eye(3, 2) / 2, 2 * jnp.eye(2))
            >>> model.future_scales(state, jax.random.key(0), 4) is None
            True
        """
        return self.scales(state, len(self.targets) + np.arange(steps))

    def observations(self, state: State) -> Float[Array, "rows n"]:
        """The data, with any cells that this draw filled in.

        Args:
            state: One draw.

        Returns:
            (lags + T, n), oldest first.

        Example:
            >>> ones = jnp.ones((5, 3))
            >>> model = jsvar.core.Model(lags=1, regressors=ones, targets=ones[:, :2])
            >>> model.observations(jsvar.core.State(jnp.eye(3, 2), jnp.eye(2))).shape
            (6, 2)
        """
        n = self.targets.shape[1]
        first = self.regressors[0, : self.lags * n].reshape(self.lags, n)[::-1]
        return jnp.vstack([first, self.targets])

    def residuals(self, state: State, rows: Rows) -> Float[Array, "rows n"]:
        """The residuals u_t at these rows.

        Args:
            state: One draw.
            rows: Positions among the residuals, as an array of integers.

        Returns:
            (rows, n).

        Example:
            >>> ones = jnp.ones((5, 3))
            >>> model = jsvar.core.Model(lags=1, regressors=ones, targets=ones[:, :2])
            >>> state = jsvar.core.State(jnp.eye(3, 2) / 2, 2 * jnp.eye(2))
            >>> model.residuals(state, np.array([0])).tolist()
            [[0.5, 0.5]]
        """
        lagged = self.lag_matrices(state).mT.reshape(-1, len(state.impact))
        coefficients = jnp.concatenate([lagged, state.coefficients[len(lagged) :]])
        return _at(self.targets, rows) - _at(self.regressors, rows) @ coefficients

    def standardized_residuals(self, state: State, rows: Rows) -> Float[Array, "rows n"]:
        """`P e_t` at these rows: the residuals, net of any change in volatility.

        Args:
            state: One draw.
            rows: Positions among the residuals, as an array of integers.

        Returns:
            (rows, n).

        Example:
            >>> ones = jnp.ones((5, 3))
            >>> model = jsvar.core.Model(lags=1, regressors=ones, targets=ones[:, :2])
            >>> state = jsvar.core.State(jnp.eye(3, 2) / 2, 2 * jnp.eye(2))
            >>> model.standardized_residuals(state, np.array([0])).tolist()
            [[0.5, 0.5]]
        """
        residuals, scales = self.residuals(state, rows), self.scales(state, rows)
        if scales is None:
            return residuals
        if scales.ndim == 1:
            return residuals / scales[:, None]
        return jax.vmap(solve)(scales, residuals[:, :, None])[:, :, 0]

    def impacts(self, state: State, rows: Rows) -> Float[Array, "rows n n"]:
        """`S_t P` at these rows: what a shock of one standard deviation did then.

        Args:
            state: One draw.
            rows: Positions among the residuals, as an array of integers.

        Returns:
            (rows, n, n), by date, response and shock.

        Example:
            >>> ones = jnp.ones((5, 3))
            >>> model = jsvar.core.Model(lags=1, regressors=ones, targets=ones[:, :2])
            >>> state = jsvar.core.State(jnp.eye(3, 2) / 2, 2 * jnp.eye(2))
            >>> model.impacts(state, np.arange(5)).shape
            (5, 2, 2)
        """
        impacts = jnp.broadcast_to(state.impact, (len(rows), *state.impact.shape))
        return scaled(self.scales(state, rows), impacts)

    def covariances(self, state: State, rows: Rows) -> Float[Array, "rows n n"]:
        """The residuals' covariance at these rows.

        Args:
            state: One draw.
            rows: Positions among the residuals, as an array of integers.

        Returns:
            (rows, n, n).

        Example:
            >>> ones = jnp.ones((5, 3))
            >>> model = jsvar.core.Model(lags=1, regressors=ones, targets=ones[:, :2])
            >>> state = jsvar.core.State(jnp.eye(3, 2) / 2, 2 * jnp.eye(2))
            >>> model.covariances(state, np.array([0])).tolist()
            [[[4.0, 0.0], [0.0, 4.0]]]
        """
        impacts = self.impacts(state, rows)
        return impacts @ impacts.mT

    def simulate(
        self,
        state: State,
        initial: Float[Array, "lags n"],
        exog: Float[Array, "steps m"],
        residuals: Float[Array, "steps n"],
    ) -> Float[Array, "steps n"]:
        """The path that follows the rows `initial`, oldest first, given the coming residuals.

        `exog` holds the constant, the trend and the exogenous columns at each step.

        Args:
            state: One draw.
            initial: (lags, n).
            exog: (steps, m).
            residuals: (steps, n).

        Returns:
            (steps, n), without the initial rows.

        Example:
            >>> ones = jnp.ones((5, 3))
            >>> model = jsvar.core.Model(lags=1, regressors=ones, targets=ones[:, :2])
            >>> state = jsvar.core.State(jnp.eye(3, 2) / 2, 2 * jnp.eye(2))
            >>> model.simulate(state, np.ones((1, 2)), np.ones((1, 1)), np.zeros((1, 2))).tolist()
            [[0.5, 0.5]]
        """
        exog_coefs = split_coefficients(state.coefficients, self.lags)[1]
        return simulate(self.lag_matrices(state), initial, exog @ exog_coefs.T + residuals)


def scaled(scales: Scales | None, columns: Float[Array, "rows n k"]) -> Float[Array, "rows n k"]:
    """Each row's columns, multiplied by that row's S_t."""
    if scales is None:
        return columns
    return scales[:, None, None] * columns if scales.ndim == 1 else scales @ columns


def on_rows(model: Model, rows: Sequence[int]) -> Model | None:
    """The model of these rows alone, renumbered from 0, if its answers there stay the same.

    Programs compiled for it serve samples of any length. A method that a subclass overrides may
    read any date, so that gives None, unless the method is about rows and there are none.
    """
    answers = [name for name, value in vars(Model).items() if callable(value) and name[0] != "_"]
    asked = answers if rows else ["lag_matrices", "long_run_multiplier"]
    if any(getattr(type(model), name) is not getattr(Model, name) for name in asked):
        return None
    shorter = copy.copy(model)
    for name in ("regressors", "targets"):
        vars(shorter)[name] = np.asarray(getattr(model, name))[list(rows)]
    return shorter


def _at(table: Array, rows: Rows) -> Array:
    """`table[rows]`, without a copy where the rows are the whole table."""
    return table if np.array_equal(rows, np.arange(len(table))) else table[np.asarray(rows)]


def _register(cls: type[Model]) -> None:
    """Make the class a pytree. Fields are read on use, since its decorator has not run yet."""

    def names(is_static: bool) -> list[str]:
        return [f.name for f in fields(cls) if f.metadata.get("static", False) == is_static]

    def flatten(model: Model) -> tuple[list[PyTree], tuple[Hashable, ...]]:
        data = [(jax.tree_util.GetAttrKey(name), getattr(model, name)) for name in names(False)]
        return data, tuple(getattr(model, name) for name in names(True))

    def unflatten(settings: tuple[Hashable, ...], data: Iterable[PyTree]) -> Model:
        model = object.__new__(cls)  # with no checks, since JAX also passes placeholders
        vars(model).update(zip(names(True) + names(False), (*settings, *data), strict=True))
        return model

    jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)
    known = KINDS.get(cls.kind)
    # A notebook may define its class again, but none may take the place of one of ours.
    if "kind" in vars(cls) and not (known and known.__module__.startswith("jsvar.")):
        KINDS[cls.kind] = cls


_register(Model)
