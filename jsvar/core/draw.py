"""One structural draw, as restrictions see it.

A condition declares what it `Needs`, and is given a `Draw` that holds just that. A sampler can then
test a sign on impact before it has drawn any coefficient, or a narrative before it has computed
the responses four years out.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jsvar._numerics.arrays import Held
from jsvar._numerics.linalg import inverse, small_matmul
from jsvar.core.fields import static
from jsvar.core.model import Model, Scales, scaled
from jsvar.core.state import Latent, State
from jsvar.errors import ArgumentError
from jsvar.kernels.dynamics import responses_until

COLUMN_FIELDS = ("responses", "long_run", "equations", "shocks")


@dataclass(frozen=True)
class Needs:
    """What a condition reads from a `Draw`. Methods plan their work from this alone.

    Attributes:
        horizon: The last horizon of `responses`.
        long_run: Whether `long_run` is read. Only stable draws can then be admissible.
        equations: Whether `equations` is read.
        rows: The residuals whose structural shocks are read, in ascending order.
        coefs: Whether `coefs` is read.
        exog_coefs: Whether every coefficient must be drawn, and not only those on lags.
        all_shocks: Whether the unnamed shocks' columns are read as well as the named ones'.

    Example:
        >>> (jsvar.core.Needs(horizon=4) | jsvar.core.Needs(rows=(7,))).horizon
        4
    """

    horizon: int = 0
    long_run: bool = False
    equations: bool = False
    rows: tuple[int, ...] = ()
    coefs: bool = False
    exog_coefs: bool = False
    all_shocks: bool = False

    @staticmethod
    def union(needs: Iterable["Needs"]) -> "Needs":
        """What any of them needs.

        Args:
            needs: Any number of them.

        Returns:
            The least `Needs` that covers them all.

        Example:
            >>> from jsvar.core import Needs
            >>> Needs.union([Needs(horizon=4), Needs(horizon=2, long_run=True)]).horizon
            4
        """
        return functools.reduce(Needs.__or__, needs, Needs())

    def __or__(self, other: "Needs") -> "Needs":
        return Needs(
            max(self.horizon, other.horizon),
            self.long_run or other.long_run,
            self.equations or other.equations,
            tuple(sorted({*self.rows, *other.rows})),
            self.coefs or other.coefs,
            self.exog_coefs or other.exog_coefs,
            self.all_shocks or other.all_shocks,
        )


def regressors_needed(model: Model, needs: Needs) -> int:
    """How many leading rows of the stacked coefficients are read."""
    if needs.rows or needs.exog_coefs:
        return model.regressors.shape[1]
    lags = model.lags if needs.long_run or needs.coefs else min(needs.horizon, model.lags)
    return model.targets.shape[1] * lags


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Draw:
    """What one state implies, as a `Condition` receives it. What nobody needs is None.

    The fields with a last axis of k have a column for each shock, the named ones first. Each
    column is linear in that shock's column of the rotation, so a sampler computes them once for a
    reduced form, and rotates them for every rotation that it tries.

    Attributes:
        responses: (horizon, n, k). Other conditions may have asked for later horizons than yours.
        long_run: (n, k), the responses summed over all horizons.
        equations: (n, k), `inv(P)'`. Column j holds the coefficients on y_t in shock j's equation.
        shocks: (rows, k), the structural shocks at `rows`. Read them with `shocks_at`.
        coefs: (lags, n, n).
        scales: The model's S_t at `rows`.
        latent: The state's latent values.

    Example:
        >>> jsvar.core.Draw(responses=np.array([[[2.0]], [[1.0]]])).impact
        array([[2.]])
    """

    responses: Float[Held, "steps n k"]
    long_run: Float[Held, "n k"] = None
    equations: Float[Held, "n k"] = None
    shocks: Float[Held, "rows k"] = None
    coefs: Float[Held, "lags n n"] = None
    scales: Scales | None = None
    latent: Latent = dataclasses.field(default_factory=dict)
    rows: tuple[int, ...] = static(default=())

    @classmethod
    def of(
        cls,
        needs: Needs,
        model: Model,
        state: State,
        rotation: Float[Array, "n k"] | None = None,
        last: Array | None = None,
    ) -> "Draw":
        """What `needs` asks for, for the state's own shocks or those of `impact @ rotation`.

        Giving the rotation here equals `rotate` afterwards, but propagates only k columns.
        Responses after the horizon `last` are left at zero.
        """

        def rotated(field: Array) -> Array:
            return field if rotation is None else small_matmul(field, rotation)

        coefs, impact, rows = model.lag_matrices(state), rotated(state.impact), np.array(needs.rows)
        fields: dict[str, Held] = {"responses": responses_until(coefs, impact, needs.horizon, last)}
        if needs.long_run:
            fields["long_run"] = model.long_run_multiplier(state) @ impact
        if needs.equations or needs.rows:
            fields["equations"] = rotated(inverse(state.impact).T)
        if needs.rows:
            fields["shocks"] = model.standardized_residuals(state, rows) @ fields["equations"]
            fields["scales"] = model.scales(state, rows)
        if needs.coefs:
            fields["coefs"] = coefs
        return cls(**fields, latent=state.latent, rows=needs.rows)

    @property
    def impact(self) -> Float[Array, "n k"]:
        """The responses at horizon 0."""
        return self.responses[0]

    @property
    def covariance(self) -> Float[Array, "n n"]:
        """The residuals' covariance `P P'`. It needs all the shocks."""
        return self.impact @ self.impact.T

    def shocks_at(self, rows: Sequence[int]) -> Float[Array, "rows k"]:
        """The structural shocks at these rows, which `Needs.rows` must list.

        Args:
            rows: Positions among the residuals.

        Returns:
            (rows, k), with a column for each of the draw's shocks.

        Example:
            >>> def first_shock_sums_above_zero(parameters, draw, rows):  # a `Condition`'s function
            ...     return draw.shocks_at(rows)[:, 0].sum()
            >>> needs = jsvar.core.Needs(rows=(10, 11))
        """
        return self.at_rows(rows).shocks

    def contributions(self, rows: Sequence[int]) -> Float[Array, "n n"]:
        """(response, shock): what each shock over these consecutive rows added by the last.

        It needs those rows, all the shocks, and responses to horizon `len(rows) - 1`.

        Args:
            rows: Consecutive positions among the residuals.

        Returns:
            (n, n), by response and shock.

        Example:
            >>> def first_shock_raised_output(parameters, draw, rows):  # a `Condition`'s function
            ...     return draw.contributions(rows)[0, 0]
            >>> needs = jsvar.core.Needs(horizon=1, rows=(10, 11), all_shocks=True)
        """
        window = self.at_rows(rows)
        latest_last = self.responses[: len(rows)][::-1]
        if window.scales is None or window.scales.ndim == 1:  # a number commutes with responses
            effects = scaled(window.scales, latest_last)
        else:
            impacts = window.scales @ jnp.broadcast_to(self.impact, window.scales.shape)
            effects = jnp.einsum("hij,kj,hkl->hil", latest_last, self.equations, impacts)
        return (effects * window.shocks[:, None, :]).sum(axis=0)

    def at_rows(self, rows: Sequence[int]) -> "Draw":
        """This draw with the shocks at these rows alone."""
        if not np.iterable(rows):
            raise ArgumentError(f"Give a list of rows, such as [{rows}].")
        if tuple(rows) == self.rows:
            return self
        if missing := sorted(set(rows) - set(self.rows)):
            raise ArgumentError(
                f"The shocks at row {missing[0]} are read, but Needs.rows lacks it."
            )
        places = np.searchsorted(self.rows, rows)
        shocks, scales = jax.tree.map(lambda field: field[places], (self.shocks, self.scales))
        return dataclasses.replace(self, shocks=shocks, scales=scales, rows=tuple(rows))

    def rotate(self, rotation: Float[Array, "k m"]) -> "Draw":
        """The draw whose impact matrix is `impact @ rotation`."""

        def rotated(field: Array) -> Array:
            flat = small_matmul(field.reshape(-1, len(rotation)), rotation)
            return flat.reshape(*field.shape[:-1], -1)

        return self.map_columns(rotated)

    def map_columns(self, function: Callable[[Array], Array]) -> "Draw":
        """Apply `function` to each field whose last axis is the shock."""
        fields = jax.tree.map(function, {name: getattr(self, name) for name in COLUMN_FIELDS})
        return dataclasses.replace(self, **fields)
