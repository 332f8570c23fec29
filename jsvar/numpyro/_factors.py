"""Factors: the likelihood, and restrictions."""

import math
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from jsvar._checks import flag
from jsvar._numerics.arrays import AnyArray, Scalar
from jsvar._numerics.least_squares import triangle
from jsvar._numerics.linalg import cholesky, divide_by_upper
from jsvar._numerics.stability import is_stable
from jsvar.core.conditions import Condition
from jsvar.core.draw import Draw, Needs
from jsvar.core.model import Model
from jsvar.core.state import State
from jsvar.errors import IdentificationError
from jsvar.models.model import ReducedForm
from jsvar.numpyro._arguments import checked_above, checked_coefficients, checked_square
from jsvar.numpyro._distributions import gaussian_kernel
from jsvar.restrictions.base import Restriction
from jsvar.restrictions.identification import Identification


def residuals(var: ReducedForm, coefficients: Float[AnyArray, "K n"]) -> Float[AnyArray, "T n"]:
    """`u_t` at every date of the sample, for a likelihood of your own.

    Args:
        var: The result of `fit`.
        coefficients: (K, n), as `minnesota` returns them.

    Returns:
        (T, n), with a row for each date after the first `lags`.

    Raises:
        ArgumentError: JAX is computing in float32, or an array has the wrong shape.

    Example:
        >>> import jsvar.numpyro as blocks
        >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), 2)
        >>> with jax.enable_x64(True):
        ...     blocks.residuals(var, np.zeros((7, 3))).shape
        (514, 3)
    """
    coefficients = checked_coefficients(var, coefficients)
    return var._design.targets - var._design.regressors @ coefficients


def likelihood(
    var: ReducedForm,
    coefficients: Float[AnyArray, "K n"],
    covariance: Float[AnyArray, "n n"],
    *,
    dof: Scalar | None = None,
    volatility: Float[AnyArray, " T"] | Float[AnyArray, "T n"] | None = None,
    pointwise: bool = False,
) -> None:
    """Add the log likelihood of `var`'s data, given its first rows, as the factor "likelihood".

    The residual is `u_t = chol(covariance) (volatility_t * e_t)`, times any scale that `var` was
    fitted with. e_t has covariance I. Any `dof` and `volatility` are recorded as "likelihood_dof"
    and "likelihood_volatility", from which `with_posterior` and `to_svar` bring them back.

    Args:
        var: The result of `fit`.
        coefficients: (K, n), as `minnesota` returns them.
        covariance: (n, n).
        dof: None for normal errors, or the degrees of freedom, above 2, of a multivariate t.
        volatility: Positive scales: (T,) for all variables alike, or (T, n).
        pointwise: Keep a term for each date, as `arviz.loo` needs. The plain Gaussian likelihood
            is otherwise computed at a cost that does not grow with the sample.

    Raises:
        ArgumentError: JAX is computing in float32, or an array has the wrong shape, or a constant
            `dof` or `volatility` is out of range.

    Example:
        >>> from numpyro import handlers
        >>> import jsvar.numpyro as blocks
        >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), 2)
        >>> with jax.enable_x64(True), handlers.seed(rng_seed=0), handlers.trace() as sites:
        ...     blocks.likelihood(var, np.zeros((7, 3)), np.eye(3), dof=5.0)
        >>> sites["likelihood"]["fn"].log_factor.shape
        (514,)
    """
    coefficients = checked_coefficients(var, coefficients)
    covariance = checked_square(var, covariance, "covariance")
    (nobs, n), scales = var._design.targets.shape, var._scales(np.arange(var.nobs))
    if dof is None and volatility is None and not flag(pointwise, "pointwise"):
        rows = np.hstack([var._design.regressors, var._design.targets]) / scales[:, None]
        constant = n * (nobs * math.log(2 * math.pi) / 2 + np.log(scales).sum())
        total = gaussian_kernel(triangle(rows), coefficients, covariance, nobs, -constant)
        numpyro.factor("likelihood", total)
        return
    if dof is not None:
        dof = numpyro.deterministic("likelihood_dof", checked_above(dof, 2, "dof", ()))
    scales = scales[:, None]
    if volatility is not None:
        volatility = checked_above(volatility, 0, "volatility", (nobs,), (nobs, n))
        numpyro.deterministic("likelihood_volatility", volatility)
        scales = scales * volatility.reshape(nobs, -1)
    terms = _terms(residuals(var, coefficients), covariance, scales, dof)
    with numpyro.plate("date", nobs):
        numpyro.factor("likelihood", terms)


@jax.jit
def _terms(errors: Array, covariance: Array, scales: Array, dof: Array | None) -> Array:
    n, root = len(covariance), cholesky(covariance)
    squares = ((divide_by_upper(errors, root.T) / scales) ** 2).sum(axis=1)
    log_det = jnp.log(jnp.diag(root)).sum() + n * (
        jnp.log(scales).mean(axis=1) + math.log(math.pi) / 2
    )
    if dof is None:
        return -log_det - (n * math.log(2) + squares) / 2
    constant = gammaln((dof + n) / 2) - gammaln(dof / 2) - n * jnp.log(dof - 2) / 2
    return constant - log_det - (dof + n) * jnp.log1p(squares / (dof - 2)) / 2


def restrict(
    var: ReducedForm,
    restrictions: Restriction | Iterable[Restriction],
    coefficients: Float[AnyArray, "K n"],
    impact: Float[AnyArray, "n n"],
    *,
    softness: Scalar | None = None,
) -> None:
    """Add restrictions as the factor "restrictions", and record whether they hold as "admissible".

    A hard restriction gives a draw that breaks it no density, which NUTS reports as a divergence.
    A softened one charges `(shortfall / softness)**2 / 2`, and nothing where it holds. So the
    admissible draws of a softened model follow the exact posterior, and `to_svar` keeps those.
    `Match` adds its kernel, whatever the softness. `Zero` can only be softened, and is then only
    approximate.

    Args:
        var: The result of `fit`.
        restrictions: One restriction or a list. Call `restrict` once, with all of them.
        coefficients: (K, n).
        impact: (n, n). Its first columns are the shocks, in the order first named.
        softness: None for hard restrictions, or the size of a tolerable shortfall, in the units of
            the restricted quantities.

    Raises:
        ArgumentError: JAX is computing in float32, or an array has the wrong shape.
        IdentificationError: A restriction is a `Proxy` or a scheme, or a zero has no softness.

    Example:
        >>> from numpyro import handlers
        >>> import jsvar.numpyro as blocks
        >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), 2)
        >>> rises = jsvar.Sign("monetary", "rate", "+")
        >>> with jax.enable_x64(True), handlers.seed(rng_seed=0), handlers.trace() as sites:
        ...     blocks.restrict(var, rises, np.zeros((7, 3)), np.tri(3), softness=0.01)
        >>> bool(sites["admissible"]["value"])
        True
    """
    coefficients = checked_coefficients(var, coefficients)
    impact = checked_square(var, impact, "impact")
    with jax.core.eval_context():  # binding computes constants, even while the model is traced
        identified = Identification.of(var, restrictions)
    if identified.rule is not None or identified.instruments or not identified.conditions:
        raise IdentificationError(
            "A factor cannot stand for a Proxy, or for a scheme such as Recursive that computes "
            "the impact matrix. Leave it out, and use jsvar.sample(var.with_posterior(mcmc), ...)."
        )
    if softness is not None:
        softness = checked_above(softness, 0, "softness", ())
    elif zeros := identified.owners_of_kind("zero"):
        raise IdentificationError(
            f"No draw meets {zeros[0]} exactly, so it cannot be a hard factor. Give a softness, or "
            "impose it afterwards with jsvar.sample(var.with_posterior(mcmc), ...)."
        )
    log_factor, admissible = _penalty(
        identified.conditions, var._model, coefficients, impact, softness
    )
    numpyro.factor("restrictions", log_factor)
    numpyro.deterministic("admissible", admissible)


@jax.jit
def _penalty(
    conditions: tuple[Condition, ...],
    model: Model,
    coefficients: Array,
    impact: Array,
    softness: Array | None,
) -> tuple[Array, Array]:
    needs = Needs.union(c.needs for c in conditions)
    state = State(coefficients, impact)
    draw = Draw.of(needs, model, state)
    margins, zeros, log_weights = (
        jnp.concatenate([jnp.zeros(0), *(c(draw) for c in conditions if c.kind == kind)])
        for kind in ("margin", "zero", "log_weight")
    )
    admissible = jnp.all(margins > 0)
    if needs.long_run:  # the responses of an explosive draw have no sum to restrict
        admissible &= is_stable(model.lag_matrices(jax.lax.stop_gradient(state)))
    if softness is None:
        return jnp.where(admissible, log_weights.sum(), -jnp.inf), admissible
    shortfalls = jnp.concatenate([jnp.minimum(margins, 0), zeros]) / softness
    return log_weights.sum() - (shortfalls**2).sum() / 2, admissible
