"""Sample sites: the Minnesota prior and a uniform rotation."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Array, Float
from numpyro.distributions import Normal

from jsvar import _limits
from jsvar._numerics.arrays import AnyArray, Scalar, namespace
from jsvar._numerics.least_squares import triangle
from jsvar._numerics.linalg import cholesky, divide_by_upper
from jsvar._runtime import require_memory
from jsvar.errors import ArgumentError
from jsvar.kernels import NormalInverseWishart, normal_inverse_wishart
from jsvar.kernels.rotations import orthonormalize
from jsvar.models.conjugate import Regression, distribution
from jsvar.models.gibbs import IndependentPrior
from jsvar.models.model import ReducedForm, checked_var
from jsvar.models.priors import Minnesota, Volatility
from jsvar.numpyro._arguments import (
    checked_above,
    checked_array,
    checked_square,
    require_float64,
)
from jsvar.numpyro._distributions import (
    CoefficientMap,
    CovarianceMap,
    Preconditioned,
    gaussian_kernel,
)

_LOG_TWO_PI = math.log(2 * math.pi)


def minnesota(
    var: ReducedForm,
    *,
    covariance: Float[AnyArray, "n n"] | None = None,
    tightness: Scalar | None = None,
) -> tuple[Float[Array, "K n"], Float[AnyArray, "n n"]]:
    """Sample the sites "coefficients" and "covariance" from the Minnesota prior of `var`.

    NUTS explores them in coordinates in which `var`'s Gaussian posterior is standard normal. That
    changes no density, and it serves any likelihood that is not far from the Gaussian one.

    Args:
        var: From `fit(data, lags, prior=Minnesota(...))`, in either form. Hyperparameters that it
            learned are held at their mode, or their median if integrated.
        covariance: Your own (n, n) covariance, in place of the inverse-Wishart site.
        tightness: A site of yours, in place of the prior's number.

    Returns:
        The stacked coefficients (K, n), whose rows are lag 1 of every variable, then lag 2 and so
        on, then the constant, trend and exogenous columns; and the covariance (n, n).

    Raises:
        ArgumentError: `var` has no Minnesota prior, JAX is computing in float32, or `tightness` is
            given for a prior with both `cross` and dummy observations.

    Example:
        >>> from numpyro import handlers
        >>> import jsvar.numpyro as blocks
        >>> data = jsvar.datasets.load("us_monetary_three_variable")
        >>> var = jsvar.fit(data, 2, prior=jsvar.Minnesota(0.2))
        >>> with jax.enable_x64(True), handlers.seed(rng_seed=0):
        ...     coefficients, covariance = blocks.minnesota(var)
        >>> coefficients.shape, covariance.shape
        ((7, 3), (3, 3))
    """
    require_float64()
    if not isinstance(checked_var(var).prior, Minnesota):
        raise ArgumentError(
            "minnesota takes its prior from var, which has another or none. Pass "
            "jsvar.fit(data, lags, prior=jsvar.Minnesota(...))."
        )
    if var._stated_model is not None:
        raise ArgumentError(
            "minnesota is the prior of a constant VAR with complete data and no steady_state. Pass "
            "a fit with the prior alone, and write the rest in your model."
        )
    regression, values, coefficient_map, covariance_map = _reference(var)
    n, dof = regression.n, regression.prior.dof
    if tightness is not None:
        tightness = checked_above(tightness, 0, "tightness", ())
        values = namespace(tightness).concatenate([tightness[None], values[1:]])
    if var.prior.cross is None:
        factor = regression.prior_rows(values)
        if len(factor) > factor.shape[1]:  # without dummy observations it is triangular already
            factor = triangle(factor)
        scale_root = factor[-n:, -n:]
    else:
        prior = IndependentPrior.minnesota(regression, values, var.prior.cross)
        scale_root, dof = prior.scale_rows[:, -n:], dof - len(prior.dummy_rows)
        if len(prior.dummy_rows) and tightness is not None:
            raise ArgumentError(
                "With both cross and dummy observations the prior has no known normalising "
                "constant, so tightness cannot be a site. Drop one of the three."
            )
    if covariance is None:
        covariance = numpyro.sample("covariance", _inverse_wishart(scale_root, dof, covariance_map))
    covariance = checked_square(var, covariance, "covariance")
    if var.prior.cross is None:
        site = _matrix_normal(factor[:-n], covariance, coefficient_map)
        return numpyro.sample("coefficients", site), covariance
    coefficients = numpyro.sample("coefficients", _independent_normal(prior, coefficient_map))
    if count := len(prior.dummy_rows):
        kernel = gaussian_kernel(prior.dummy_rows, coefficients, covariance, count)
        numpyro.factor("dummy_observations", kernel)
    return coefficients, covariance


def rotation(n: int, *, name: str = "rotation") -> Float[Array, "n n"]:
    """A uniformly distributed orthogonal matrix, made from the site `name + "_normals"`.

    Args:
        n: The number of variables.
        name: The site under which the matrix is recorded.

    Returns:
        (n, n), with orthonormal columns.

    Raises:
        ArgumentError: JAX is computing in float32, or `n` is not a positive whole number.

    Example:
        >>> from numpyro import handlers
        >>> import jsvar.numpyro as blocks
        >>> with jax.enable_x64(True), handlers.seed(rng_seed=0):
        ...     q = np.asarray(blocks.rotation(3))
        >>> np.allclose(q.T @ q, np.eye(3))
        True
    """
    require_float64()
    n = _limits.size(n, "n", _limits.VARIABLES, 1)
    normals = numpyro.sample(f"{name}_normals", Normal().expand((n, n)).to_event(2))
    return numpyro.deterministic(name, _orthogonal(normals))


def impact(covariance: Float[AnyArray, "n n"]) -> Float[Array, "n n"]:
    """`chol(covariance) @ rotation(n)`, recorded as "impact". Columns are shocks.

    Args:
        covariance: (n, n), the covariance of the residuals.

    Returns:
        (n, n), a matrix P with `P P' = covariance`.

    Raises:
        ArgumentError: JAX is computing in float32, or `covariance` is not square.

    Example:
        >>> from numpyro import handlers
        >>> import jsvar.numpyro as blocks
        >>> with jax.enable_x64(True), handlers.seed(rng_seed=0):
        ...     p = np.asarray(blocks.impact(4 * np.eye(3)))
        >>> np.allclose(p @ p.T, 4 * np.eye(3))
        True
    """
    n = len(covariance) if np.ndim(covariance) else 1
    root = _cholesky(checked_array(covariance, "covariance", (n, n)))
    return numpyro.deterministic("impact", root @ rotation(n))


@jax.jit
def _orthogonal(normals: Array) -> Array:
    return orthonormalize(normals).T


_cholesky = jax.jit(cholesky)


class _Reference(NamedTuple):
    regression: Regression
    values: np.ndarray
    coefficients: CoefficientMap
    covariance: CovarianceMap


@functools.lru_cache(maxsize=4)  # NumPyro runs a model several times before it samples
def _reference(var: ReducedForm) -> _Reference:
    volatility = None
    if (path := var._volatility) is not None:
        start = var._design.sample.index[int(path.start)]
        volatility = Volatility(start, scales=list(np.ravel(path.levels)), decay=float(path.decay))
    regression = Regression.of(var._design, var.prior, volatility)
    fitted = var.hyperparameters.median()
    values = fitted.reindex(list(regression.settings), fill_value=1.0).to_numpy()
    mean, covariance = var._mean()
    root = np.linalg.cholesky(covariance)
    if var.prior.cross is None:
        factor = regression.update(values)[0]
        left, right = np.asarray(distribution(factor, 0, regression.n).row_factor), root.T
    else:
        require_memory(
            6 * mean.size**2, "Preconditioning these coefficients", "Drop cross, or some lags."
        )
        prior = IndependentPrior.minnesota(regression, values, var.prior.cross)
        regressors = prior.factor(regression.data_rows(values)[0])[: len(mean), : len(mean)]
        rows = [np.diag(1 / prior.deviation.ravel()), np.kron(regressors, np.linalg.inv(root))]
        left, right = np.linalg.inv(triangle(np.vstack(rows))), np.eye(1)
    maps = CoefficientMap(mean, left, right), CovarianceMap(covariance, regression.dof)
    return _Reference(regression, values, *maps)


def _inverse_wishart(scale_root: AnyArray, dof: float, transform: CovarianceMap) -> Preconditioned:
    """`IW(S'S, dof)` for a triangular S."""
    from scipy.special import multigammaln

    n, xp = len(scale_root), namespace(scale_root)
    no_coefficients = np.zeros((0, n))
    constant = dof * (xp.log(xp.abs(xp.diag(scale_root))).sum() - n * math.log(2) / 2)
    constant -= multigammaln(dof / 2, n)
    wishart = (no_coefficients, np.zeros((0, 0)), scale_root.T, dof)
    return Preconditioned(
        lambda value: gaussian_kernel(scale_root, no_coefficients, value, dof + n + 1, constant),
        lambda key: normal_inverse_wishart(key, NormalInverseWishart._make(wishart))[1],
        transform,
    )


def _matrix_normal(
    rows: AnyArray, covariance: AnyArray, transform: CoefficientMap
) -> Preconditioned:
    """The B for which the rows of `Z - R B` are independent N(0, Sigma), given rows [R, Z]."""
    (width, n), xp = transform.shape, namespace(rows)
    constant = n * xp.log(xp.abs(xp.diag(rows))).sum() - width * n * _LOG_TWO_PI / 2

    def draw(key: Array) -> Array:
        right = rows[:, width:] + jax.random.normal(key, (width, n)) @ _cholesky(covariance).T
        # Reversing both axes turns the solve with R into a division by an upper triangle.
        return jnp.flip(divide_by_upper(jnp.flip(right).T, jnp.flip(rows[:, :width]).T).T)

    return Preconditioned(
        lambda value: gaussian_kernel(rows, value, covariance, width, constant), draw, transform
    )


def _independent_normal(prior: IndependentPrior, transform: CoefficientMap) -> Preconditioned:
    return Preconditioned(
        lambda value: _log_normal(value, prior.mean, prior.deviation),
        lambda key: Normal(prior.mean, prior.deviation).sample(key),
        transform,
    )


@jax.jit
def _log_normal(value: Array, mean: Array, deviation: Array) -> Array:
    return Normal(mean, deviation).log_prob(value).sum()
