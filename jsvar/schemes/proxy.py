"""Identification by external instruments."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jsvar import _limits
from jsvar._checks import (
    choice,
    finite_number,
    names,
    one_name,
    position,
    quoted,
    warn,
)
from jsvar._numerics.linalg import cholesky, solve
from jsvar.core.conditions import Condition, Kind, linear_condition
from jsvar.core.draw import Draw, Needs
from jsvar.data.events import SeriesLike, Unlisted, check_unlisted
from jsvar.data.frames import numeric_frame
from jsvar.errors import ArgumentError, IdentificationError
from jsvar.kernels.rotations import reflect
from jsvar.models.first_stage import Report, warn_if_weak
from jsvar.models.instrumented import InstrumentedPosterior, correlations, covariances
from jsvar.models.instruments import Instruments
from jsvar.models.model import ReducedForm, checked_var
from jsvar.models.posteriors import Posterior
from jsvar.restrictions.arguments import check_sign, direction
from jsvar.restrictions.base import Context, Restriction
from jsvar.restrictions.identification import Identification
from jsvar.schemes.estimator import Estimator, Scheme, Solution, Statistics
from jsvar.schemes.proxy_signs import oriented

_NO_VARIATION = 1e-10  # share of an instrument's variance that a replication must keep


@dataclass(frozen=True, repr=False, eq=False)
class Proxy(Scheme):
    """`instruments` are correlated with `shocks`, and with no other shock.

    In `sample` this is the model of Arias, Rubio-Ramírez and Waggoner (2021). With several shocks
    the instruments identify only the space they span, so add restrictions that tell them apart.

    In `estimate`, `bootstrap` and `delta_method` one shock's impact is proportional to the
    instrument's covariance with the residuals. Several are told apart as in Mertens and Ravn
    (2013): a shock's equation leaves out the `variables` of the shocks after it.

    Args:
        shocks: One name, or several in the order of their instruments.
        instruments: A Series or DataFrame, matched to the data by date. NaN is missing.
        variables: For each shock, the variable that it moves directly, whose first stage is
            reported. By default these are the variables that the shocks are named after, or else
            those the instruments explain best. The Mertens-Ravn scheme takes the VAR's first ones.
        reliability: In `sample`, the least share of the instruments' variance that the shocks
            must explain, in every direction.
        lags: In `sample`, how many of their own lags the instruments' equations hold, beside the
            VAR's regressors.
        signs: "+" or "-", or one for each shock: the sign of its correlation with its instrument,
            which is the same in every draw. By default it is positive, unless the other
            restrictions fit only the opposite shock.
        unlisted: Whether a date that `instruments` does not list is "missing" or "zero". By
            default it is missing, with a warning if the series looks like a list of events.

    Raises:
        ArgumentError: An option is out of range, or does not give one value for each shock.
        IdentificationError: There are fewer instruments than shocks.
        DataError: The instruments are not numbers. A verb also raises it if they are constant or
            collinear, or overlap the VAR too little.

    Example:
        >>> data = jsvar.datasets.load("us_monetary_three_variable")
        >>> var = jsvar.fit(data, lags=4)
        >>> surprises = var.residuals["rate"][lambda change: change.abs() > 0.5]
        >>> proxy = jsvar.Proxy("monetary", surprises, unlisted="zero")
        >>> jsvar.estimate(var, proxy).diagnostics.instrumented
        'rate'
    """

    shocks: str | Sequence[str]
    instruments: SeriesLike
    _: KW_ONLY
    variables: str | Sequence[str] | None = None
    reliability: float = 0.0
    lags: int = 0
    signs: str | Sequence[str] | None = None
    unlisted: Unlisted = None

    def __post_init__(self) -> None:
        self._set(
            shocks=names(self.shocks, "shocks"),
            variables=None if self.variables is None else names(self.variables, "variables"),
            reliability=finite_number(self.reliability, "reliability"),
            lags=_limits.size(self.lags, "lags", _limits.LAGS),
        )
        if not 0 <= self.reliability < 1:
            raise ArgumentError(
                f"reliability is a share, from 0 to below 1; got {self.reliability}."
            )
        if self.variables is not None and len(self.variables) != len(self.shocks):
            raise ArgumentError(
                f"Give one variable for each of {quoted(self.shocks)}; got "
                f"{quoted(self.variables)}."
            )
        check_unlisted(self.unlisted)
        if self.signs is not None:
            self._set(signs=_one_sign_each(self.signs, self.shocks))
        count = numeric_frame(self.instruments, "instruments", "instrument").shape[1]
        if count < len(self.shocks):
            raise IdentificationError(
                f"Fewer instruments than shocks: {count} for {quoted(self.shocks)}. Each shock "
                "needs one. Add instruments, or identify the other shocks by signs."
            )

    @property
    def _directions(self) -> np.ndarray:
        return np.array([direction(sign) for sign in self.signs or "+" * len(self.shocks)], float)

    def shock_names(self, variables: Sequence[str]) -> tuple[str, ...]:
        return tuple(self.shocks)

    def _instruments(self, var: ReducedForm) -> tuple[Instruments, int]:
        aligned = Instruments.of(var, self.instruments, self.lags, self.unlisted)
        return replace(self._with_variables(aligned), floor=self.reliability), len(self.shocks)

    def _with_variables(self, aligned: Instruments, default: Sequence[str] = ()) -> Instruments:
        known = aligned.var.variables
        namesakes = self.shocks if set(self.shocks) <= set(known) else ()
        chosen = self.variables or namesakes or default
        chosen = chosen or aligned.first_stage.best_explained(len(self.shocks))
        return replace(aligned, variables=tuple(choice(v, known, "variable") for v in chosen))

    def bind(self, context: Context) -> list[Condition]:
        own, unit = [context.shock(name) for name in self.shocks], np.eye(len(self.shocks))
        conditions = [
            linear_condition(correlations, shock, unit, "zero")
            for shock in range(context.n)
            if shock not in own
        ]
        for shock, row in zip(own, unit * self._directions, strict=True):
            correlation = linear_condition(correlations, shock, row[None])
            conditions.append(replace(correlation, _default_sign=self.signs is None))
        if self.reliability:
            needs = Needs(all_shocks=True)
            conditions.append(Condition(_reliability_margins, self.reliability, (), (), needs))
        return conditions

    def _extend(self, posterior: Posterior, identified: Identification) -> Posterior:
        aligned = identified.instruments
        assert aligned is not None
        return InstrumentedPosterior(posterior, aligned, aligned.posterior(len(self.shocks)))

    def _settle(self, identified: Identification, like: Identification | None) -> Identification:
        return oriented(identified, like)

    def _check_among(self, identified: Identification) -> None:
        if not identified.var._has_one_scale:
            raise IdentificationError(
                "Where each shock has a volatility of its own, the instruments' slopes on the "
                "residuals change over time, which Proxy does not model. Use one volatility for "
                "all, or identify the shock by signs and narratives."
            )
        aligned = identified.instruments
        assert aligned is not None
        aligned.warn_if_overlap_is_short()
        warn_if_weak(
            aligned.report(),
            "The posterior then leans on its prior, which favours irrelevant instruments. Set a "
            "floor with Proxy(..., reliability=), or add other restrictions.",
        )

    def _for_estimate(self, var: ReducedForm) -> Instruments:
        first = var.variables[: len(self.shocks)] if len(self.shocks) > 1 else ()
        aligned = Instruments.of(var, self.instruments, unlisted=self.unlisted)
        return self._with_variables(aligned, first)

    def _estimator(self, context: Context) -> Estimator:
        aligned = self._for_estimate(context.var)
        if self.reliability or self.lags:
            warn("reliability and lags belong to the posterior. A point estimate ignores them.")
        warn_if_weak(
            aligned.report(posterior=False),
            "Estimates are then biased, and bootstrap and delta-method bands too narrow. For one "
            "instrument, use jsvar.anderson_rubin.",
        )
        pick = np.eye(context.n)[:, [context.variable(name) for name in aligned.variables]]
        variances = aligned.first_stage.instruments.var().to_numpy()
        parameters = pick, variances, self._directions
        return Estimator(_mertens_ravn, parameters, instruments=aligned.values.to_numpy())

    def _failure(self, context: Context, solution: Solution) -> str:
        return (
            f"The instruments of {self} are uncorrelated with the residuals of its variables, or "
            "with a combination of them. Choose other variables or instruments."
        )

    def _report(
        self, context: Context, estimate: Solution, replications: Solution | None
    ) -> Report:
        return self._for_estimate(context.var).report(posterior=False)


def _one_sign_each(signs: str | Sequence[str], shocks: Sequence[str]) -> tuple[str, ...]:
    listed = tuple(signs) if isinstance(signs, list | tuple) else (signs,) * len(shocks)
    if len(listed) != len(shocks) or not all(
        isinstance(s, str) and s in ("+", "-") for s in listed
    ):
        raise ArgumentError(
            f"signs must be '+' or '-', or a list with one for each of {quoted(shocks)}; got "
            f"{signs!r}."
        )
    return tuple(map(str, listed))


def _mertens_ravn(parameters: tuple[Array, Array, Array], sample: Statistics) -> Solution:
    """The impact matrix whose first equations are spanned by `cov(m, u) inv(Sigma)`.

    Each is solved for its own variable, and then made orthogonal to those before it. That is the
    Cholesky factor that Mertens and Ravn take of the policy equations' covariance.
    """
    pick, variances, directions = parameters
    (n, k), whole = pick.shape, cholesky(sample.covariance)
    with_residuals, with_own = jnp.split(sample.instrument_covariance, [n], axis=1)
    # The first stage's fitted values: with more instruments than shocks, two-stage least squares.
    combined = solve(with_own, with_residuals @ pick).T @ with_residuals
    spanning = solve(sample.covariance, combined.T).T
    for j, equation in enumerate(solve(spanning @ pick, spanning)):
        whole = whole.at[:, j:].set(reflect(whole[:, j:], equation @ whole[:, j:]))
    agreement = directions * jnp.diag(solve(whole, with_residuals[:k].T))
    signs = jnp.where(jnp.pad(agreement, (0, n - k)) < 0, -1, 1)
    # A replication can miss every event of a sparse instrument, which leaves rounding error.
    varies = jnp.all(jnp.diag(cholesky(with_own)) ** 2 > _NO_VARIATION * variances)
    return Solution(sample.coefficients, whole * signs[None, :], varies)


@dataclass(frozen=True, repr=False)
class ProxyCorrelation(Restriction):
    """The correlation of `instrument` with `shock` is positive ("+"), negative ("-") or zero ("0").

    It needs a `Proxy` with as many instruments as shocks. Correlations are those of the part of
    the instrument that the lags do not predict. A "+" or "-" says which way round the shock is, in
    place of the convention that it is positively correlated with its own instrument.

    Args:
        shock: One of the `Proxy`'s shocks.
        instrument: The name of one of its instruments.
        sign: "+", "-" or "0".
        exceeds: Another shock. The correlation is further in the direction of `sign` than the
            instrument's correlation with that one (Piffer and Podstawski 2018).
        by: The least gap between the two or, without `exceeds`, a floor on the correlation's size.

    Raises:
        ArgumentError: `sign` or `by` is out of range, or a zero is given `exceeds` or `by`.

    Example:
        >>> jsvar.ProxyCorrelation("news", "patents", "+", exceeds="surprise", by=0.1)
        ProxyCorrelation('news', 'patents', '+', exceeds='surprise', by=0.1)
    """

    shock: str
    instrument: str
    sign: str
    _: KW_ONLY
    exceeds: str | None = None
    by: float = 0.0

    def __post_init__(self) -> None:
        names([self.shock] if self.exceeds is None else [self.shock, self.exceeds], "The shocks")
        one_name(self.instrument, "instrument")
        check_sign(self.sign, ("+", "-", "0"))
        what, limit = ("gap between correlations", 2) if self.exceeds else ("correlation", 1)
        if not 0 <= finite_number(self.by, "by") < limit:
            raise ArgumentError(f"by is a {what}, from 0 to below {limit}; got {self.by}.")
        if self.sign == "0" and (self.exceeds or self.by):
            raise ArgumentError("A zero correlation takes neither `exceeds` nor `by`.")

    def bind(self, context: Context) -> list[Condition]:
        if not context._instruments:
            raise IdentificationError(
                f"{self} needs a Proxy among the restrictions, with as many instruments as shocks."
            )
        place = position(self.instrument, context._instruments, "instrument")
        pick = direction(self.sign) * np.eye(len(context._instruments))[[place]]
        kind: Kind = "zero" if self.sign == "0" else "margin"
        own = linear_condition(correlations, context.shock(self.shock), pick, kind)
        if self.exceeds is None and not self.by:
            return [own]
        rivals = [self.exceeds] if self.exceeds else []
        others = [linear_condition(correlations, context.shock(name), pick) for name in rivals]
        shocks = tuple(part.shocks[0] for part in [own, *others])
        return [own, Condition(_excess, (own, others, float(self.by)), (), shocks, own.needs)]


def _excess(parameters: tuple[Condition, list[Condition], float], draw: Draw) -> Array:
    own, others, by = parameters
    return own(draw) - sum(other(draw) for other in others) - by


def _reliability_margins(floor: Array, draw: Draw) -> Array:
    """Leading minors of `explained - floor * total`: all positive if each eigenvalue clears it."""
    explained, total = covariances(draw.latent, draw.impact)
    spread = jnp.sqrt(jnp.diag(total))
    rest, pivots = (explained - floor * total) / jnp.outer(spread, spread), []
    for _ in range(len(total)):
        pivots.append(rest[0, 0])
        rest = rest[1:, 1:] - jnp.outer(rest[1:, 0], rest[0, 1:]) / rest[0, 0]
    return jnp.cumprod(jnp.stack(pivots))


def first_stage(
    var: ReducedForm, instruments: SeriesLike, *, unlisted: Unlisted = None
) -> pd.DataFrame:
    """How well instruments explain each of the VAR's residuals, on the dates that have them all.

    Args:
        var: The result of `fit`.
        instruments: A Series or DataFrame, matched to the data by date. NaN is missing.
        unlisted: Whether a date that they do not list is "missing" or "zero", as in `Proxy`.

    Returns:
        `f`, `robust_f` (White's, scaled by T / (T - K)) and `r_squared`, indexed by instrument and
        variable. Several instruments are taken one at a time, and then as "all".

    Raises:
        DataError: The instruments are constant or collinear, or overlap the VAR too little.

    Example:
        >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=4)
        >>> direction = np.sign(var.residuals["rate"]).rename("direction")
        >>> jsvar.first_stage(var, direction)["f"].idxmax()
        ('direction', 'rate')
    """
    aligned = Instruments.of(checked_var(var), instruments, unlisted=unlisted)
    return aligned.first_stage.table(var.variables)
