"""Where `generate_coefficients` gets its numbers."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from numpy.typing import ArrayLike

from jsvar._checks import choice
from jsvar.errors import ArgumentError

Generator = Callable[[np.random.Generator, tuple[int, int]], np.ndarray]

_AGNOSTIC_SHARE = 0.1  # of every adaptive round is drawn by SRC, so no weight exceeds 10
_WIDENING = 1.2  # of the fitted spread, so that a round reaches past what the last one found
_KINDS = (
    "'src', 'abs', 'normal', 'adaptive', a Calibrated, a SciPy distribution with its parameters, "
    "or a function of a JAX key and a shape"
)


def src_probability(coefficients: np.ndarray) -> np.ndarray:
    """The chance that SRC falls below each value, which may be infinite."""
    return 0.5 + np.sign(coefficients) * (0.5 - 0.5 / (1 + np.abs(coefficients)))


def src_of_scores(scores: np.ndarray) -> np.ndarray:
    """`theta / (1 - |theta|)` with theta uniform on (-1, 1), from standard normal scores."""
    from scipy import special

    return np.sign(scores) * (0.5 / special.ndtr(-np.abs(scores)) - 1)


_NAMED: dict[str, Generator] = {
    "src": lambda random, shape: src_of_scores(random.standard_normal(shape)),
    "abs": lambda random, shape: np.abs(src_of_scores(random.standard_normal(shape))),
    "normal": lambda random, shape: random.standard_normal(shape),
}
GENERATORS = (*_NAMED, "adaptive")


@dataclass(frozen=True, eq=False)
class Calibrated:
    """A generator of independent normal coefficients, each with its own mean and spread.

    Each argument is one number, or one for every coefficient above the diagonal, row by row.
    To calibrate on the candidates accepted in an earlier run, as Impavido (2025) does, pass the
    mean and standard deviation over "draw" of its `diagnostics.coefficients`.

    Args:
        mean: The coefficients' means.
        std: Their standard deviations.

    Example:
        >>> generator = jsvar.Calibrated([0.0, -0.5, 0.2], 0.1)
    """

    mean: Any
    std: Any

    def __post_init__(self) -> None:
        for name in ("mean", "std"):
            object.__setattr__(self, name, _numbers(getattr(self, name), name))
        if self.mean.ndim > 1 or self.std.ndim > 1 or (self.std < 0).any():
            raise ArgumentError(f"mean and std must be flat, and std not negative; got {self}.")

    def _draw(self, random: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
        if not {self.mean.size, self.std.size} <= {1, shape[1]}:
            raise ArgumentError(
                f"This VAR generates {shape[1]} coefficients, so mean and std need that many "
                f"values, or one; got {self.mean.size} and {self.std.size}."
            )
        return random.normal(self.mean, self.std, shape)


class Distribution(Protocol):
    """A SciPy distribution with its parameters."""

    def rvs(
        self, *, size: int | tuple[int, int], random_state: np.random.Generator
    ) -> ArrayLike: ...


KeyedGenerator = Callable[[jax.Array, tuple[int, int]], ArrayLike]
GeneratorLike = str | Calibrated | Distribution | KeyedGenerator


def resolve(generator: GeneratorLike) -> tuple[str, Generator | None]:
    """A generator's name and function. The adaptive one has no function until it has run."""
    if isinstance(generator, str):
        name = choice(generator, GENERATORS, "generator")
        return name, _NAMED.get(name)
    if isinstance(generator, Calibrated):
        return "calibrated", generator._draw
    if not (hasattr(generator, "rvs") or callable(generator)):
        raise ArgumentError(f"generator must be {_KINDS}; got {generator!r}.")
    return "custom", functools.partial(_users_own, generator)


def _users_own(
    generator: Distribution | KeyedGenerator, random: np.random.Generator, shape: tuple[int, int]
) -> np.ndarray:
    try:
        if hasattr(generator, "rvs"):
            size = shape[0] if getattr(generator, "dim", 1) > 1 else shape
            values = generator.rvs(size=size, random_state=random)
        else:
            values = generator(jax.random.key(random.integers(2**32)), shape)
    except TypeError as error:
        raise ArgumentError(f"generator must be {_KINDS}. Calling it raised: {error}") from error
    values = _numbers(values, "What the generator returns")
    if values.shape != shape:
        raise ArgumentError(
            f"The generator must return the shape it is given, {shape}: a row for each "
            f"candidate and a column for each coefficient. It returned {values.shape}."
        )
    return values


def _numbers(values: ArrayLike, what: str) -> np.ndarray:
    try:
        numbers = np.array(values, float)
    except (TypeError, ValueError) as error:
        raise ArgumentError(f"{what} must be numbers; got {type(values).__name__}.") from error
    if not np.isfinite(numbers).all():
        raise ArgumentError(f"{what} must be finite, but holds NaN or infinity.")
    return numbers


class Narrowed(NamedTuple):
    """An adaptive round's generator, in the normal scores under which SRC is standard normal.

    It is a normal distribution, mixed with a fixed share of SRC itself.
    """

    mean: np.ndarray
    covariance: np.ndarray

    @classmethod
    def agnostic(cls, size: int) -> "Narrowed":
        return cls(np.zeros(size), np.eye(size))

    def draw(self, random: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Scores, and the density of SRC at each over that of this generator."""
        root = np.linalg.cholesky(self.covariance)
        noise = random.normal(size=(count, len(self.mean)))
        agnostic = random.random((count, 1)) < _AGNOSTIC_SHARE
        scores = np.where(agnostic, noise, self.mean + noise @ root.T)
        whitened = (scores - self.mean) @ np.linalg.inv(root).T
        log_ratio = np.sum(scores**2 - whitened**2, axis=1) / 2 - np.log(np.diag(root)).sum()
        log_mixture = np.logaddexp(np.log(_AGNOSTIC_SHARE), np.log1p(-_AGNOSTIC_SHARE) + log_ratio)
        return scores, np.exp(-log_mixture)

    def refit(self, scores: np.ndarray, weights: np.ndarray) -> "Narrowed":
        """Move to the weighted moments of `scores`, as far as their effective number warrants."""
        # Capped, so that one stray agnostic draw cannot decide the next round (Ionides 2008).
        weights = np.minimum(weights, weights.mean() * len(weights) ** 0.25)
        weights = weights / weights.sum()
        mean = weights @ scores
        spread = _WIDENING**2 * (weights * (scores - mean).T) @ (scores - mean)
        trust = 1 / (1 + len(mean) * weights @ weights)
        return Narrowed(mean, trust * spread + (1 - trust) * self.covariance)
