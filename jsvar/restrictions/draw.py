"""One structural draw, as restrictions see it."""

import dataclasses
import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jsvar._numerics.linalg import inverse, small_matmul
from jsvar.kernels import impulse_responses, long_run_responses, split_coefficients
from jsvar.models.instruments import Loadings
from jsvar.models.model import ReducedForm


def static(**options: Any) -> Any:
    """A dataclass field that is part of a pytree's structure: changing it recompiles."""
    return dataclasses.field(metadata={"static": True}, **options)


def traced() -> Any:
    """A required field that is a pytree's data. After a `static` one, mypy needs this spelt out."""
    return dataclasses.field()


@dataclass(frozen=True)
class Needs:
    """What a condition reads from a draw. Methods plan their work from this alone."""

    horizon: int = 0
    """The last horizon of the responses."""
    long_run: bool = False
    equations: bool = False
    rows: tuple[int, ...] = ()
    """The residuals whose structural shocks are read, in ascending order."""
    coefs: bool = False
    """Every lag matrix."""
    exog_coefs: bool = False
    all_shocks: bool = False
    """The unnamed shocks as well as the named ones."""
    instruments: bool = False

    @staticmethod
    def union(needs: Iterable["Needs"]) -> "Needs":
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
            self.instruments or other.instruments,
        )

    def regressors(self, n: int, lags: int, total: int) -> int:
        """How many leading rows of the stacked coefficients are read."""
        if self.rows or self.exog_coefs:
            return total
        return n * (lags if self.long_run or self.coefs else min(self.horizon, lags))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Draw:
    """What a reduced form and an impact matrix P imply. What nobody needs is None.

    The first five fields have a column for each shock, named ones first, and are linear in that
    shock's column of the rotation. So one draw per reduced form, and `rotate`, gives all the rest.
    """

    responses: Float[Array, "steps n k"]
    long_run: Any = None
    """(n, k): the responses summed over all horizons."""
    equations: Any = None
    """(n, k): `inv(P)'`. Column j holds the coefficients on `y_t` in shock j's equation."""
    shocks: Any = None
    """(len(rows), k): the structural shocks at `rows`."""
    instruments: Any = None
    """(instruments, k): each instrument's correlation with each shock."""
    coefs: Any = None
    """(lags, n, n)."""
    loadings: Loadings | None = None
    rows: tuple[int, ...] = static(default=())

    @classmethod
    def of(
        cls,
        needs: Needs,
        coefs: Float[Array, "lags n n"],
        impact: Float[Array, "n n"],
        residuals: Float[Array, "rows n"] | None = None,
        rotation: Float[Array, "n k"] | None = None,
        loadings: Loadings | None = None,
    ) -> "Draw":
        """Compute what `needs` asks for, for the shocks of `impact` or of `impact @ rotation`.

        `residuals` are those at `needs.rows`. Lags beyond `needs.regressors` may be left out. This
        equals `rotate` afterwards, but propagates only k columns.
        """

        def rotated(field: Array) -> Array:
            return field if rotation is None else small_matmul(field, rotation)

        shown = rotated(impact)
        equations = rotated(inverse(impact).T) if needs.equations or needs.rows else None
        return cls(
            responses=impulse_responses(coefs, shown, needs.horizon),
            long_run=long_run_responses(coefs, shown) if needs.long_run else None,
            equations=equations,
            shocks=jnp.matmul(residuals, equations) if needs.rows else None,  # type: ignore[arg-type]
            instruments=rotated(loadings.correlations(impact))
            if loadings and needs.instruments
            else None,
            coefs=coefs if needs.coefs else None,
            loadings=loadings if needs.instruments else None,
            rows=needs.rows,
        )

    @property
    def impact(self) -> Float[Array, "n k"]:
        return self.responses[0]

    def shocks_at(self, rows: tuple[int, ...]) -> Float[Array, "rows k"]:
        return self.shocks if rows == self.rows else self.shocks[np.searchsorted(self.rows, rows)]

    def rotate(self, rotation: Float[Array, "k m"]) -> "Draw":
        """The draw whose impact matrix is `impact @ rotation`."""

        def rotated(field: Array) -> Array:
            flat = small_matmul(field.reshape(-1, len(rotation)), rotation)
            return flat.reshape(*field.shape[:-1], -1)

        return self.map_columns(rotated)

    def map_columns(self, function: Any) -> "Draw":
        """Apply `function` to each field whose last axis is the shock."""
        names = ("responses", "long_run", "equations", "shocks", "instruments")
        fields = jax.tree.map(function, {name: getattr(self, name) for name in names})
        return dataclasses.replace(self, **fields)

    def instrument_covariances(self) -> tuple[Array, Array]:
        """The part of the instruments' covariance that all n shocks explain, and the whole."""
        assert self.loadings is not None
        return self.loadings.covariances(self.impact)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Observations:
    """The data on their way into a traced function."""

    regressors: Float[Array, "T K"]
    targets: Float[Array, "T n"]
    lags: int = static()
    scales: Any = None
    """(T,): the s_t of `u_t = s_t P e_t`, if the fit has any."""

    @classmethod
    def of(cls, var: ReducedForm) -> "Observations":
        scales = None if var._volatility is None else var.volatility.to_numpy()
        return cls(var._design.regressors, var._design.targets, var.lags, scales)  # type: ignore[arg-type]

    def residuals(
        self, coefficients: Float[Array, "K n"], rows: tuple[int, ...] | None = None
    ) -> Float[Array, "rows n"]:
        """`P e_t`: the residuals, net of any change in volatility."""
        chosen = slice(None) if rows is None else np.array(rows)
        residuals = self.targets[chosen] - self.regressors[chosen] @ coefficients
        return residuals if self.scales is None else residuals / self.scales[chosen, None]

    def regressors_needed(self, needs: Needs) -> int:
        return needs.regressors(self.targets.shape[1], self.lags, self.regressors.shape[1])

    def lag_matrices(self, coefficients: Float[Array, "rows n"]) -> Float[Array, "lags n n"]:
        """The lag matrices in the leading rows of the stacked coefficients."""
        lags = min(self.lags, len(coefficients) // self.targets.shape[1])
        return split_coefficients(coefficients, lags)[0]

    def draw(
        self,
        needs: Needs,
        coefficients: Float[Array, "rows n"],
        impact: Float[Array, "n n"],
        rotation: Float[Array, "n k"] | None = None,
        loadings: Loadings | None = None,
    ) -> Draw:
        """`Draw.of` for stacked coefficients, of which `regressors_needed` rows are enough."""
        residuals = self.residuals(coefficients, needs.rows) if needs.rows else None
        return Draw.of(
            needs, self.lag_matrices(coefficients), impact, residuals, rotation, loadings
        )
