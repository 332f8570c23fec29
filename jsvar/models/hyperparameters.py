"""Learning hyperparameters from the marginal likelihood (Giannone, Lenza and Primiceri 2015).

Given the hyperparameters, a conjugate prior lets the coefficients and the covariance be integrated
out exactly. What is left is a density in a handful of numbers. "optimize" takes its mode, and
"integrate" runs a Metropolis chain on it and draws the parameters afresh at each point.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jsvar._checks import quoted, warn
from jsvar._numerics.arrays import AnyArray, Scalar
from jsvar._numerics.wishart import bartlett_dofs, bartlett_factor, bartlett_noise, covariance_root
from jsvar._runtime import run_compiled
from jsvar.models.chains import Run
from jsvar.models.conjugate import Regression, distribution
from jsvar.models.evidence import log_evidence

_LIMIT = 16.0  # on the unconstrained scale, which is roughly the logarithm
_MOST_STEPS = 500
_STEEPEST_AT_MODE = 0.05
_PROPOSAL_DOF = 5


class Hyperprior(NamedTuple):
    """The density `v**power * exp(-rate v) * (1 - v)**upper_power`, for v above `lower`.

    v also lies below 1 if it is a `share`.
    """

    power: Scalar
    rate: Scalar = 0.0
    upper_power: Scalar = 0.0
    lower: Scalar = 0.0
    share: Scalar = 0.0
    start: Scalar = 0.0
    """Where the search begins, on the unconstrained scale."""


def _gamma(mode: float, deviation: float) -> Hyperprior:
    scale = (math.hypot(mode, 2 * deviation) - mode) / 2
    return Hyperprior(mode / scale, 1 / scale, start=math.log(mode))


_HYPERPRIORS = {
    "tightness": _gamma(0.2, 0.4),
    "sum_of_coefficients": _gamma(1.0, 1.0),
    "single_unit_root": _gamma(1.0, 1.0),
    # Lenza and Primiceri's beta, with mode 0.8 and standard deviation 0.2.
    "volatility_decay": Hyperprior(2.0357, upper_power=0.5089, share=1.0),
}
_PARETO = Hyperprior(-2.0, lower=1.0, start=2.0)  # theirs for each volatility scale


class Search:
    """The posterior of some hyperparameters, on an unconstrained scale, with the rest held."""

    def __init__(self, regression: Regression, names: list[str], values: np.ndarray) -> None:
        self.regression, self.names = regression, names
        self._places = np.array([[name == free for free in names] for name in regression.settings])
        self._held = np.where(self._places.any(axis=1), 0, values)
        self._prior = Hyperprior(*np.array([_HYPERPRIORS.get(name, _PARETO) for name in names]).T)

    def values(self, point: np.ndarray) -> np.ndarray:
        return self._held + self._places.astype(float) @ self._constrained(point)

    def evaluate(self, point: np.ndarray) -> tuple[Scalar, AnyArray]:
        """The log density, and the factor of the parameters' posterior at this point."""
        factor, evidence = self.regression.update(self.values(point))
        return evidence + self._log_prior(point, jacobian=True), factor

    def mode(self, *, jacobian: bool) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """The mode, and the gradient of minus the log density."""
        # With so few numbers, a whole search by differences takes less than compiling a gradient.
        from scipy.optimize import minimize

        evidence = log_evidence(self.regression)
        level = evidence(self.values(np.asarray(self._prior.start)))  # which depends on the units

        def loss(point: np.ndarray) -> float:
            return level - evidence(self.values(point)) - self._log_prior(point, jacobian=jacobian)

        slope = partial(_derivative, loss, step=1e-4)
        found = minimize(
            loss,
            self._prior.start,
            jac=slope,
            method="L-BFGS-B",
            bounds=[(-_LIMIT, _LIMIT)] * len(self.names),
            options={"maxiter": _MOST_STEPS, "ftol": 1e-13},
        )
        if rising := [
            name
            for name, steepness in zip(self.names, found.jac, strict=True)
            if not abs(steepness) < _STEEPEST_AT_MODE
        ]:
            warn(
                f"The search for {quoted(rising)} stopped short of a mode. Look for a variable "
                "that the others fit almost exactly, or give a number instead."
            )
        return found.x, slope

    def _log_prior(self, point: np.ndarray, *, jacobian: bool) -> float:
        prior, free = self._prior, self._constrained(point)
        log_room = np.log1p(-prior.share * free)
        density = prior.power * np.log(free) - prior.rate * free + prior.upper_power * log_room
        return (density + jacobian * (point + 2 * log_room)).sum()

    def _constrained(self, point: np.ndarray) -> np.ndarray:
        growth = np.exp(point)
        return self._prior.lower + growth / (1 + self._prior.share * growth)


def optimize(regression: Regression) -> np.ndarray:
    """Every hyperparameter's value, with those to be optimised at the joint mode."""
    if "optimize" not in regression.settings.values():
        return regression.fixed_values()
    return joint_mode(regression)


def joint_mode(regression: Regression) -> np.ndarray:
    """Every hyperparameter's value, with all that are learned at their joint mode."""
    search = Search(regression, regression.learned, regression.fixed_values())
    return np.asarray(search.values(search.mode(jacobian=False)[0]))


def integrate(
    regression: Regression,
    values: np.ndarray,
    random: np.random.Generator,
    run: Run,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draw the coefficients, the covariance and the hyperparameters, each (chain, draw, ...)."""
    names = [name for name, setting in regression.settings.items() if setting == "integrate"]
    search, n = Search(regression, names, values), regression.n
    chains, length, warmup = run[:3]
    centre, slope = search.mode(jacobian=True)
    spread = _laplace_root(centre, slope)
    # Standard noise, which becomes each draw in place.
    coefficients = random.standard_normal((chains, length, len(regression.calm) - n, n))
    noise = bartlett_noise(random, bartlett_dofs(regression.dof, n), chains * length)
    roots = np.array(run_compiled(_standard_roots, *noise)).reshape(chains, length, n, n)
    drawn = np.empty((chains, length, len(values)))
    for chain in range(chains):
        states = _metropolis(search, centre, spread, random, warmup + length)
        for step, (point, factor) in enumerate(itertools.islice(states, warmup, None)):
            mean, row_factor, scale_factor, _ = distribution(factor, regression.dof, n)
            at = (chain, step)
            roots[at] = scale_factor @ roots[at]
            coefficients[at] = mean + row_factor @ coefficients[at] @ roots[at].T
            drawn[at] = search.values(point)
    return coefficients, roots @ roots.mT, drawn


def _standard_roots(chi_squares: Array, normals: Array) -> Array:
    factors = jax.vmap(bartlett_factor)(chi_squares, normals)
    return jax.vmap(covariance_root, (None, 0))(jax.numpy.eye(normals.shape[1]), factors)


def _metropolis(
    search: Search, centre: np.ndarray, spread: np.ndarray, random: np.random.Generator, steps: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """A chain of points `centre + spread @ white`, each with the parameters' posterior factor.

    Each step makes two moves: an independent Student-t proposal fitted at the mode, which mixes at
    once where the fit is good, and a random walk for where it is not.
    """
    size = len(centre)

    def evaluate(white: np.ndarray) -> tuple[Scalar, Any]:
        point = centre + spread @ white
        inside = np.abs(point).max() <= _LIMIT
        return search.evaluate(point) if inside else (-np.inf, None)

    def log_proposal(white: np.ndarray) -> float:
        return -(_PROPOSAL_DOF + size) / 2 * math.log1p(white @ white / _PROPOSAL_DOF)

    white = np.zeros(size)
    density, factor = evaluate(white)
    for _ in range(steps):
        fresh = random.standard_normal(size)
        fresh *= math.sqrt(_PROPOSAL_DOF / random.chisquare(_PROPOSAL_DOF))
        for independent in (True, False):
            stride = 2.4 / math.sqrt(size) * random.standard_normal(size)
            proposal = fresh if independent else white + stride
            correction = log_proposal(white) - log_proposal(proposal) if independent else 0
            new_density, new_factor = evaluate(proposal)
            if new_density - density + correction > -random.exponential():
                white, density, factor = proposal, new_density, new_factor
        yield centre + spread @ white, factor


def _laplace_root(centre: np.ndarray, slope: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """A root of the inverse Hessian. It only shapes proposals, so differences are good enough."""
    hessian = _derivative(slope, centre, step=1e-2)
    curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    return axes / np.sqrt(np.maximum(curvatures, 0.1))


def _derivative(function: Callable[..., Scalar], point: np.ndarray, step: float) -> np.ndarray:
    moves = step * np.eye(len(point))
    return np.array([function(point + move) - function(point - move) for move in moves]) / (
        2 * step
    )
