"""How a scheme plugs into `estimate`, `bootstrap` and the delta method.

A scheme is one traced function, an `Estimator`, from the `Statistics` of a sample to a `Solution`.
`estimate` calls it on the data, `bootstrap` maps it over resampled data, and the delta method
differentiates it. So a new scheme gets all three at once.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jsvar._checks import warn
from jsvar._numerics.arrays import AnyArray, PyTree
from jsvar._numerics.linalg import cholesky
from jsvar.core.conditions import Condition, PointRule
from jsvar.core.fields import static
from jsvar.core.model import Model
from jsvar.core.state import State
from jsvar.errors import ArgumentError, IdentificationError
from jsvar.kernels import split_coefficients
from jsvar.models.model import ReducedForm, checked_var
from jsvar.models.stability import require_stable_estimate
from jsvar.models.volatility import DrawnErrors
from jsvar.restrictions.base import Context, Restriction
from jsvar.restrictions.identification import (
    Identification,
    Restrictions,
    as_restrictions,
    check_shock_names,
)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Statistics:
    """The least-squares statistics of one sample, real or resampled."""

    coefficients: Float[Array, "K n"]
    covariance: Float[Array, "n n"]
    """`U'U / (T - K)`, as in `ReducedForm.covariance`."""
    row_factor: Any
    """(K, K): some F with `F F' = inv(X'X)`. None unless the estimator `reads_row_factor`."""
    instrument_covariance: Any
    """(m, n + m): the covariance of the instruments with the residuals and then with themselves,
    over the dates that have every instrument. The residuals are scaled as in `covariance`."""
    lags: int = static()
    nobs: int = static()

    @property
    def coefs(self) -> Float[Array, "lags n n"]:
        return split_coefficients(self.coefficients, self.lags)[0]


class Solution(NamedTuple):
    """What a scheme makes of one sample. One that is not finite counts as not converged."""

    coefficients: Float[Array, "K n"]
    impact: Float[Array, "n n"]
    """With the named shocks first."""
    converged: Bool[AnyArray, "*draws"] = np.asarray(True)
    extras: PyTree = None
    """Arrays for `Scheme._report`, in tuples, lists or dicts so that checkpoints can hold them."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Estimator:
    """One traced function from a sample to a solution: `function(parameters, sample, *options)`.

    `function` must be defined at module level. It runs under `vmap`, and in the delta method under
    `jvp`. If it iterates, it should give up at once on a sample of NaNs.
    """

    function: Callable[..., Solution] = static()
    parameters: PyTree  # type: ignore[misc]
    options: tuple = static(default=())
    instruments: Float[AnyArray, "T m"] | None = None
    """(T, m), NaN where missing. The bootstrap resamples them with the residuals."""
    reads_row_factor: bool = static(default=False)
    resamples_own_fit: bool = static(default=False)
    """Whether the bootstrap simulates from the solution's coefficients, not from least squares."""
    reads_long_run: bool = static(default=False)
    """Whether it restricts the sum of the responses, so that only stable solutions count."""

    def __call__(self, sample: Statistics) -> Solution:
        found = self.function(self.parameters, sample, *self.options)
        finite = jnp.isfinite(found.impact).all() & jnp.isfinite(found.coefficients).all()
        return found._replace(converged=finite & found.converged)


class Scheme(Restriction):
    """A scheme that needs more than a `PointRule`: it refits, iterates or has things to report."""

    @abstractmethod
    def _estimator(self, context: Context) -> Estimator:
        """Resolve names, refuse what cannot be met, and return the traced function."""

    def _failure(self, context: Context, solution: Solution) -> str:
        """The cause and a remedy, when the solution for the data did not converge."""
        return f"{self} has no solution for this VAR. Check that it suits these variables."

    def _report(
        self, context: Context, estimate: Solution, replications: Solution | None
    ) -> dict[str, Any]:
        """Entries for `SVAR.diagnostics`, from solutions held in NumPy arrays. It may warn.

        `replications` is None for the point estimate. Otherwise it has a leading axis over the
        replications that converged, in the order of the draws.
        """
        return {}

    def bind(self, context: Context) -> Sequence[Condition | PointRule]:
        raise IdentificationError(
            f"{self} gives a point estimate. Use it alone, in jsvar.estimate or jsvar.bootstrap."
        )


@dataclass(frozen=True, repr=False)
class _RuleScheme(Scheme):
    """Least squares, and the impact matrix that a rule gives for it."""

    restriction: Restriction

    def shock_names(self, variables: Sequence[str]) -> tuple[str, ...]:
        return self.restriction.shock_names(variables)

    def _estimator(self, context: Context) -> Estimator:
        rule = Identification.of(context.var, self.restriction).rule
        assert rule is not None
        return Estimator(_apply_rule, rule, reads_long_run=rule.needs.long_run)

    def __repr__(self) -> str:
        return repr(self.restriction)


def _apply_rule(rule: PointRule, sample: Statistics) -> Solution:
    state = State(sample.coefficients, cholesky(sample.covariance))
    return Solution(sample.coefficients, rule(Model(lags=sample.lags), state))


def bind_scheme(var: ReducedForm, scheme: Restrictions) -> tuple[Scheme, Context]:
    """Bind `scheme`, which holds a restriction that `picks_one_model`, to `var`."""
    var, listed = checked_var(var), as_restrictions(scheme)
    first, *others = sorted(listed, key=lambda restriction: not picks_one_model(restriction))
    if others:
        raise IdentificationError(
            f"A point estimate takes one scheme alone, so {others[0]} cannot be added to {first}. "
            "Drop it, or use jsvar.sample. jsvar.Constrained([...]) fits a recursive VAR under "
            "restrictions."
        )
    shocks = first.shock_names(var.variables)
    check_shock_names(shocks, var)
    require_least_squares(var)
    return first if isinstance(first, Scheme) else _RuleScheme(first), Context(var, shocks)


def picks_one_model(restriction: Restriction) -> bool:
    return restriction._is_scheme or isinstance(restriction, Scheme)


def require_estimate(identified: Identification) -> None:
    """For methods that hold the reduced form at least squares and vary only the rotation."""
    require_least_squares(identified.var)
    if identified.stable:
        require_stable_estimate(identified.var, identified.var._least_squares.coefficients)


def require_least_squares(var: ReducedForm) -> None:
    """Refuse, or warn of, whatever in the fit a method based on least squares would ignore."""
    if var._volatility is not None:
        raise ArgumentError(
            "This method rests on unweighted least squares, but the VAR has a volatility path. "
            "Fit it without one, or draw from the posterior, as jsvar.sample does."
        )
    # Without its latent values NumPyro's model is the plain VAR. A user's own need not be.
    if var._stated_model is not None and var._stated_model.kind != DrawnErrors.kind:
        raise ArgumentError(
            "This method rests on least squares, which says nothing of the model behind this "
            "VAR's draws. Use a plain jsvar.fit(data, lags), or use jsvar.sample."
        )
    if var.prior is not None or var._is_imported:
        warn("This is least squares: it ignores the prior and posterior. For those use sample.")
