"""Priors on the reduced form, as the user states them."""

import dataclasses
import numbers
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jsvar import _limits
from jsvar._checks import finite_number, position, quoted
from jsvar.data.dates import DateLike
from jsvar.errors import ArgumentError
from jsvar.kernels import NormalInverseWishart

Hyperparameter = float | str
PerVariable = float | Sequence[float] | Mapping[str, float]

LEARNED = ("optimize", "integrate")
# Beyond these the squares of a prior's rows overflow, or swamp the data's last digit.
_LARGEST = 1e12
_LARGEST_SCALE = 1e100  # scales are in the units of the data
_USUAL_PERIODS = 3


class _Settings:
    def __repr__(self) -> str:
        shown = []
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            value = getattr(self, field.name)
            if repr(value) != repr(field.default):
                brief = f"<array {np.shape(value)}>" if np.size(value) > 6 else repr(value)
                shown.append(f"{field.name}={brief}")
        return f"{type(self).__name__}({', '.join(shown)})"


@dataclass(frozen=True, eq=False, repr=False)
class Minnesota(_Settings):
    """Shrink each variable towards a random walk, and distant lags hardest.

    The coefficient on lag l of variable j in equation i has standard deviation

        tightness / l**decay * sqrt(Sigma_ii) / s_j                (conjugate, the default)
        tightness / l**decay * s_i / s_j, times cross if i != j    (with `cross`)

    and `Sigma ~ IW(diag(s**2), n + 2)`. The conjugate form, its dummy observations and its
    hyperpriors are those of Giannone, Lenza and Primiceri (2015).

    Args:
        tightness: Smaller is tighter. In the conjugate form this and the two dummies may be
            "optimize", for the mode of the marginal likelihood times the hyperprior, or
            "integrate", to average over their posterior.
        cross: Extra shrinkage on other variables' lags. Any number, even 1, makes the
            coefficients independent of Sigma, and `fit` runs a Gibbs sampler.
        decay: How fast the prior tightens with the lag.
        own_lag: The prior mean of a variable's own first lag: 1 for levels, 0 for growth rates.
            One number, a list, or a dict by variable in which the others get 1.
        sum_of_coefficients: Pulls towards a unit root in each variable whose `own_lag` is not 0.
            Smaller is tighter; 1 is usual.
        single_unit_root: Pulls towards a common unit root, or else a mean near the first rows.
            Smaller is tighter; 1 is usual.
        scales: The s above, as for `own_lag`. By default, the residual standard deviation of an
            AR(1) for each variable, with a constant and the model's trend and exog.
        exog_tightness: Takes the place of `tightness / l**decay` for the constant, trend and
            exogenous columns, whose s_j is their root mean square.
        steady_state: 95% prior intervals for long-run means, as in `{"inflation": (1.5, 2.5)}`, in
            place of a prior on the constant (Villani 2009). Variables left out get a wide one
            about their sample mean. `fit` then runs a Gibbs sampler, and only stable draws count.

    Raises:
        ArgumentError: A setting is out of range. Names and lengths are checked by `fit`.

    Example:
        >>> Minnesota("optimize", sum_of_coefficients=1.0)
        Minnesota(tightness='optimize', sum_of_coefficients=1.0)
    """

    tightness: Hyperparameter = 0.2
    _: KW_ONLY
    cross: float | None = None
    decay: float = 1.0
    own_lag: PerVariable = 1.0
    sum_of_coefficients: Hyperparameter | None = None
    single_unit_root: Hyperparameter | None = None
    scales: PerVariable | None = None
    exog_tightness: float = 1000.0
    steady_state: Mapping[str, tuple[float, float]] | None = None

    def __post_init__(self) -> None:
        if self.steady_state is not None:
            object.__setattr__(self, "steady_state", _intervals(self.steady_state))
        _positive(self.tightness, "tightness", "0.2", learnable=True)
        _positive(self.exog_tightness, "exog_tightness", "1000")
        if self.cross is not None:
            _positive(self.cross, "cross", "0.5")
        for name in ("sum_of_coefficients", "single_unit_root"):
            if getattr(self, name) is not None:
                _positive(getattr(self, name), name, "1", learnable=True)
        if not 0 <= finite_number(self.decay, "decay") <= 5:
            raise ArgumentError(f"decay must lie between 0 and 5, as 1 does; got {self.decay!r}.")
        for value in _entries(self.own_lag):
            finite_number(value, "own_lag")
        for value in _entries(self.scales) if self.scales is not None else ():
            usual = "the variable's residual standard deviation"
            _positive(value, "Each of scales", usual, largest=_LARGEST_SCALE)
        for name in ("own_lag", "scales"):
            object.__setattr__(self, name, _plain(getattr(self, name)))


@dataclass(frozen=True, eq=False, repr=False)
class AsymmetricMinnesota(_Settings):
    """A Minnesota prior that shrinks other variables' lags apart from own ones, with no chain.

    This is Chan's (2022) asymmetric conjugate prior. Its draws are independent and its marginal
    likelihood is exact, which suits large models. It depends a little on the variables' order. With
    `own == cross` it is `Minnesota(own)`.

    Args:
        own: The tightness on a variable's own lags, or "optimize" for the one with the highest
            marginal likelihood. It is a standard deviation, so Chan's kappa is its square.
        cross: The same for other variables' lags. Unlike Minnesota's, it does not multiply `own`.
        decay: As in `Minnesota`.
        own_lag: As in `Minnesota`.
        scales: As in `Minnesota`.
        exog_tightness: As in `Minnesota`.

    Raises:
        ArgumentError: A setting is out of range. Names and lengths are checked by `fit`.

    Example:
        >>> AsymmetricMinnesota(0.5, "optimize")
        AsymmetricMinnesota(own=0.5)
    """

    own: Hyperparameter = "optimize"
    cross: Hyperparameter = "optimize"
    _: KW_ONLY
    decay: float = 1.0
    own_lag: PerVariable = 1.0
    scales: PerVariable | None = None
    exog_tightness: float = 1000.0

    def __post_init__(self) -> None:
        for name in ("own", "cross"):
            if isinstance(value := getattr(self, name), str):
                position(value, ("optimize",), f"way to learn {name}")
            else:
                _positive(value, name, "0.2")
        checked = self._symmetric(0.2)
        object.__setattr__(self, "own_lag", checked.own_lag)
        object.__setattr__(self, "scales", checked.scales)

    def _symmetric(self, tightness: float) -> Minnesota:
        shared = ("decay", "own_lag", "scales", "exog_tightness")
        return Minnesota(tightness, **{name: getattr(self, name) for name in shared})


@dataclass(frozen=True, eq=False, repr=False)
class ConjugatePrior(_Settings):
    """Any normal-inverse-Wishart prior.

        Sigma ~ IW(scale, dof),    vec(B) | Sigma ~ N(vec(mean), Sigma kron row_covariance)

    B is K by n. Its rows are lag 1 of every variable, then lag 2 and so on, then the constant,
    the trend and the exogenous columns.

    Args:
        mean: (K, n), or one number.
        row_covariance: (K, K), its diagonal, or one number. On a diagonal, `inf` is flat.
        scale: (n, n), its diagonal, or one number. It may be singular, or 0.
        dof: 0 or more. The prior is proper only above n - 1.

    Raises:
        ArgumentError: A value is not a number, or `dof` is negative. `fit` checks the shapes.

    Example:
        >>> prior = jsvar.ConjugatePrior(row_covariance=10.0, scale=1.0, dof=5)
        >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), 2, prior=prior)
    """

    _: KW_ONLY
    mean: ArrayLike = 0.0
    row_covariance: ArrayLike
    scale: ArrayLike
    dof: float

    def __post_init__(self) -> None:
        if finite_number(self.dof, "dof") < 0:
            raise ArgumentError(f"dof must be 0 or more, such as n + 2; got {self.dof!r}.")
        for name in ("mean", "row_covariance", "scale"):
            object.__setattr__(self, name, _numbers(getattr(self, name), name))


@dataclass(frozen=True, eq=False, repr=False)
class Volatility(_Settings):
    """Scale the residuals from `start` on, as Lenza and Primiceri (2022) do for 2020.

        u_t = s_t P e_t

    s_t is 1 before `start`, takes a value of its own in each of the next `periods`, and then
    returns to 1: each period keeps the share `decay` of what remains.

    Args:
        start: The first date with its own scale: "2020-03" or "2020Q1" for the pandemic.
        scales: "optimize", "integrate", or a list of known scales, one for each period.
        decay: "optimize", "integrate", or a number from 0 to 1. By default it is learned as
            `scales` are, and is 0.8 when they are known.
        periods: How many scales to learn. Known scales last as long as their list.

    Raises:
        ArgumentError: A scale is not positive, or `decay` is outside 0 to 1. `fit` checks `start`.

    Example:
        >>> Volatility("2020-03")
        Volatility(start='2020-03')
    """

    start: DateLike
    _: KW_ONLY
    scales: str | Sequence[float] = "optimize"
    decay: Hyperparameter | None = None
    periods: int = _USUAL_PERIODS

    def __post_init__(self) -> None:
        if hasattr(self.scales, "items") or not _entries(self.scales):
            raise ArgumentError(
                "scales must be a list with one for each period from start on, or 'optimize'; "
                f"got {self.scales!r:.80}."
            )
        for value in _entries(self.scales):
            _positive(value, "Each of scales", "10", learnable=isinstance(self.scales, str))
        if isinstance(self.decay, str):
            position(self.decay, LEARNED, "way to learn decay")
        elif self.decay is not None and not 0 <= finite_number(self.decay, "decay") <= 1:
            raise ArgumentError(f"decay must lie between 0 and 1, as 0.8 does; got {self.decay!r}.")
        periods, known = _limits.size(self.periods, "periods", _limits.LAGS, 1), self.scales
        if not isinstance(known, str) and periods not in (_USUAL_PERIODS, len(_entries(known))):
            raise ArgumentError(
                f"periods={periods} counts scales to learn, but {len(_entries(known))} known "
                "scales are given. Drop periods, and list a scale for each period."
            )

    def _settings(self) -> dict[str, Hyperparameter]:
        """The decay, then the scales, under the names that `hyperparameters` gives them."""
        learned = isinstance(self.scales, str)
        scales = _entries(self.scales) * (self.periods if learned else 1)
        default = scales[0] if learned else 0.8
        return {
            "volatility_decay": default if self.decay is None else self.decay,
            **{f"volatility_{period}": scale for period, scale in enumerate(scales)},
        }


Prior = Minnesota | ConjugatePrior | NormalInverseWishart | None


def per_variable(value: Any, variables: Sequence[str], default: float, what: str) -> np.ndarray:
    """One number for each variable, from a number, a list or a dict by name."""
    values = np.full(len(variables), default)
    if hasattr(value, "items"):
        for name, entry in value.items():
            values[position(name, variables, f"variable in {what}")] = entry
    elif value is not None:
        if np.ndim(value) and len(value) != len(variables):
            raise ArgumentError(
                f"{what} has {len(value)} entries, but the variables are {quoted(variables)}. "
                "Give one for each, one for all, or a dict by name."
            )
        values[:] = value
    return values


def _intervals(value: Any) -> dict[str, tuple[float, float]]:
    pairs = dict(value.items()) if hasattr(value, "items") else {}
    if not pairs or any(len(_entries(pair)) != 2 for pair in pairs.values()):
        raise ArgumentError(
            "steady_state must give an interval for some variables, as in "
            f"{{'inflation': (1.5, 2.5)}}; got {value!r:.80}."
        )
    intervals = {}
    for name, pair in pairs.items():
        lower, upper = (finite_number(end, f"steady_state[{name!r}]") for end in _entries(pair))
        if not lower < upper:
            raise ArgumentError(
                f"steady_state[{name!r}] must have its lower end first; got {pair}."
            )
        intervals[name] = lower, upper
    return intervals


def _entries(value: Any) -> list:
    if isinstance(value, Mapping):
        return list(value.values())
    return list(value) if isinstance(value, list | tuple) or np.ndim(value) else [value]


def _plain(value: Any) -> Any:
    """A copy in built-in types, which prints on one line and cannot change behind our back."""
    if hasattr(value, "items"):
        return {name: float(entry) for name, entry in value.items()}
    return value if value is None else np.asarray(value).tolist()


def _numbers(value: ArrayLike, what: str) -> float | list:
    """As `_plain`, for a matrix: a DataFrame counts by position."""
    with suppress(TypeError, ValueError):
        if not np.isnan(array := np.asarray(value, float)).any():
            return array.tolist()
    raise ArgumentError(
        f"The prior's {what} must be a number or an array of numbers; got {value!r:.80}."
    )


def _positive(
    value: Any, what: str, usual: str, *, learnable: bool = False, largest: float = _LARGEST
) -> None:
    if learnable and isinstance(value, str) and value in LEARNED:
        return
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and 1 / largest <= value <= largest):
        words = ", or else 'optimize' or 'integrate'" if learnable else ""
        raise ArgumentError(
            f"{what} must be a positive number from {1 / largest:g} to {largest:g}, such as "
            f"{usual}{words}; got {value!r}."
        )
