"""Confidence sets for responses that stay valid however weak the instrument."""

import warnings
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import xarray as xr
from jaxtyping import Array

from jsvar._checks import check_level, warn
from jsvar._runtime import float64, require_memory
from jsvar.core.model import Model
from jsvar.core.state import State
from jsvar.errors import ArgumentError, JsvarWarning
from jsvar.inference.classical.delta import delta_method
from jsvar.models.model import ReducedForm, checked_var
from jsvar.results import outputs
from jsvar.results.scaling import Cumulative, Normalize, cumulated_variables, shock_sizes
from jsvar.schemes.estimator import Estimator, Solution, Statistics
from jsvar.schemes.proxy import Proxy


@float64
def anderson_rubin(
    var: ReducedForm,
    proxy: Proxy,
    *,
    horizon: int,
    normalize: Normalize,
    level: float = 0.9,
    cumulative: Cumulative = False,
) -> xr.Dataset:
    """Pointwise confidence sets for the responses to a shock with one instrument.

    A normalized response is a ratio N / D of terms linear in the instrument's covariance with the
    residuals. The set holds each r for which a robust Wald test accepts `N - r D = 0` (Montiel
    Olea, Stock and Watson 2021). It is bounded exactly when the test rejects `D = 0`.

    Args:
        var: The result of `fit`.
        proxy: A `Proxy` with one instrument. Its `unlisted` says how skipped dates are read.
        horizon: The last horizon.
        normalize: `(variable, size)`: the shock moves that variable by `size` on impact.
        level: The confidence level.
        cumulative: As in `SVAR.irf`.

    Returns:
        A Dataset over (horizon, response, shock). `shape` is "interval", "two rays" or "whole
        line". `lower` and `upper` enclose the set, so they are infinite unless it is an interval.
        Two rays leave out `gap_lower` to `gap_upper`, which are NaN for the other shapes. It also
        has `estimate`, the delta method's `std_error`, and the statistic `wald` for `D = 0`.

    Raises:
        ArgumentError: `proxy` has several instruments, or `normalize` is not such a pair.
        DataError: The instrument is constant, or overlaps the VAR too little.

    Example:
        >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=4)
        >>> proxy = jsvar.Proxy("monetary", np.sign(var.residuals["rate"]))
        >>> sets = jsvar.anderson_rubin(var, proxy, horizon=2, normalize=("rate", 0.25))
        >>> np.unique(sets["shape"]).tolist()
        ['interval']
    """
    if not isinstance(proxy, Proxy) or np.shape(proxy.instruments)[1:] not in ((), (1,)):
        raise ArgumentError(
            f"Anderson-Rubin sets need a Proxy with one instrument; got {proxy!r}. For several, "
            "use jsvar.bootstrap or jsvar.sample."
        )
    level = check_level(level)
    scale = shock_sizes(normalize, checked_var(var).variables, proxy.shocks)[0]
    summed = cumulated_variables(cumulative, var.variables)
    if scale is None:
        raise ArgumentError("Anderson-Rubin sets need normalize, a pair such as ('rate', 0.25).")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A weak instrument", JsvarWarning)
        delta = delta_method(var, proxy)
    point = delta.estimate.irf(horizon, normalize, cumulative).isel(draw=0, drop=True)
    (unit, size), estimate = scale, point.to_numpy().ravel()

    # The scheme's own impact is scaled to one standard deviation, and so is not linear.
    require_memory(4 * point.size**2, f"Sets to horizon {horizon}", "Use fewer horizons.")
    linear = replace(delta, _estimator=Estimator(_covariance_as_impact, None))
    moments = linear._variance(_flat_responses, (int(horizon), summed), point.size, joint=True)
    spread = moments[unit, unit]
    # The variance of N - estimate D, and its covariance with D.
    shared = size * moments[unit] - estimate * spread
    variance = size**2 * np.diag(moments) - 2 * estimate * shared - estimate**2 * spread
    variance = np.where(np.arange(point.size) == unit, 0, np.maximum(variance, 0))
    square = delta._sample.instrument_covariance[0, unit] ** 2

    critical = NormalDist().inv_cdf((1 + level) / 2) ** 2
    sets = _solve(square - critical * spread, critical * shared, critical * variance, estimate)
    for name, value in zip(sets, ("interval", size, size, np.nan, np.nan), strict=True):
        sets[name][unit] = value  # the normalization is known exactly
    if square <= critical * spread:
        warn(
            f"The {100 * level:g}% sets are unbounded, because the instrument is too weak: its "
            f"Wald statistic for {var.variables[unit]!r} is {square / spread:.2f}, below "
            f"{critical:.2f}. See `shape` in the result. Only a lower level or a stronger "
            "instrument bounds them."
        )
    columns = {"estimate": estimate, "std_error": np.sqrt(variance / square), **sets}
    fields = {name: point.copy(data=x.reshape(point.shape)) for name, x in columns.items()}
    attrs = {"figure": "anderson_rubin", "level": level}
    return xr.Dataset({**fields, "wald": square / spread}, attrs=attrs)


def _covariance_as_impact(_: None, sample: Statistics) -> Solution:
    return Solution(sample.coefficients, sample.instrument_covariance[:, :-1].T)


def _flat_responses(
    model: Model, draw: State, shown: int, horizon: int, cumulative: tuple[bool, ...]
) -> Array:
    return outputs.responses(model, draw, shown, horizon, cumulative).ravel()


def _solve(a: float, b: np.ndarray, c: np.ndarray, centre: np.ndarray) -> dict[str, np.ndarray]:
    """Where `a x^2 + 2 b x <= c`, for x about `centre`. With c >= 0 the centre always belongs."""
    discriminant = b**2 + a * c
    with np.errstate(invalid="ignore", divide="ignore"):
        roots = np.sort([centre + (sign * np.sqrt(discriminant) - b) / a for sign in (-1, 1)], 0)
    bounded, gapped = np.full(b.shape, a > 0), (a < 0) & (discriminant > 0)
    return {
        "shape": np.select([bounded, gapped], ["interval", "two rays"], "whole line"),
        "lower": np.where(bounded, roots[0], -np.inf),
        "upper": np.where(bounded, roots[1], np.inf),
        "gap_lower": np.where(gapped, roots[0], np.nan),
        "gap_upper": np.where(gapped, roots[1], np.nan),
    }
