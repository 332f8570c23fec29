"""The matching restriction: a prior over rotations built from a theory's impulse responses."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from jsvar import _limits
from jsvar._checks import choice, names, position, warn
from jsvar.core.conditions import Condition
from jsvar.core.draw import Needs
from jsvar.errors import ArgumentError, IdentificationError
from jsvar.restrictions.arguments import LONG_RUN, check_horizons, check_normalize
from jsvar.restrictions.base import Context, Restriction
from jsvar.restrictions.identification import Identification
from jsvar.schemes.matching.density import Density
from jsvar.schemes.matching.moments import Marginals, posterior_moments
from jsvar.schemes.matching.theory import read_paths

_UNITS = (
    "Check that the target is in the data's units (percent goes with logs times 100), for a shock "
    "of the same size and sign. "
)
_SINGULAR = 1e-12  # a correlation matrix's smallest eigenvalue, below which rounding takes over
_REVIEWED_DRAWS = 256
_DRAWS_AT_ONCE = 8192  # their responses take far more memory than the averages that are kept
_SIZE_MISMATCH = 10  # a factor that a slip between percent and fractions exceeds, and theory rarely
_FAR = 5  # standard deviations between target and response, as a root mean square


@dataclass(frozen=True, repr=False, eq=False)
class Match(Restriction):
    """Favour rotations under which the response of `variable` to `shock` is near `target`.

    Given a rotation Q, the responses are about normal, with the mean and variance that the delta
    method gives from the unrestricted posterior of the reduced form. The prior density of Q is
    that normal's density at the target (Kim, Lee and So 2026, equations 10 and C.2):

        log m(Q) = -(distance + penalty) / 2
        distance = sum_h (target_h - mean_h)^2 / variance_h,    penalty = sum_h log variance_h

    Args:
        shock: One name or several.
        variable: One name or several.
        target: The theoretical response from impact on, in the data's units: an array or a Series.
            For several variables, a column each; for several shocks, a dict by shock; or a
            DataArray like those of `SVAR.irf`.
        average: Periods of the VAR in one of the target: 3 for monthly data and a quarterly model.
        normalize: `(variable, size)` if the target's shock moves that variable by `size` on
            impact. None if it is a shock of one standard deviation.
        covariance: "diagonal" compares horizon by horizon. "full" also uses the correlations
            between horizons, variables and shocks.
        horizons: Which of the target's horizons to match. The default is all.

    Raises:
        ArgumentError: The target has gaps, or a shape that does not suit the names.
        IdentificationError: When used, if a `Zero` or a scheme already fixes what is matched.

    Example:
        >>> Match("monetary", "output", [-0.09, -0.14, -0.15], average=3, normalize=("rate", 0.25))
        Match('monetary', 'output', <ndarray 3>, average=3, normalize=['rate', 0.25])
    """

    shock: str | Sequence[str]
    variable: str | Sequence[str]
    target: Any
    average: int = 1
    normalize: tuple[str, float] | None = None
    _: KW_ONLY
    covariance: str = "diagonal"
    horizons: int | Iterable[int] | None = None

    def __post_init__(self) -> None:
        shocks, variables = names(self.shock, "shock"), names(self.variable, "variable")
        paths = read_paths(self.target, variables, shocks)
        paths.flags.writeable = False
        self._set(
            shock=shocks,
            variable=variables,
            target=paths.reshape(len(paths), *(size for size in paths.shape[1:] if size > 1)),
            average=_limits.size(self.average, "average", _limits.LAGS, 1),
            normalize=check_normalize(self.normalize),
            covariance=choice(self.covariance, ("diagonal", "full"), "covariance"),
            horizons=None if self.horizons is None else check_horizons(self.horizons),
        )
        if self.horizons == LONG_RUN:
            raise ArgumentError("A target has no 'long_run' horizon. Match a late one instead.")
        if self._periods[-1] >= len(paths):
            raise ArgumentError(
                f"target has the wrong length: it covers horizons 0 to {len(paths) - 1}, but "
                f"horizons= asks for {self._periods[-1]}. Give a longer target or fewer horizons."
            )
        _limits.size(self._steps - 1, "The target's last horizon", _limits.RESTRICTED_HORIZON)
        if len(gaps := self._periods[~np.isfinite(self._paths).all(axis=(1, 2))]):
            raise ArgumentError(
                f"target has gaps: it is missing or infinite at horizons {gaps.tolist()}. Fill "
                "them in, or leave them out with horizons=."
            )

    @property
    def irf(self) -> xr.DataArray:
        """The target as `plot` takes it: (horizon, response, shock), in the VAR's periods.

        Each value stands in the middle of the periods that it averages.

        Example:
            >>> Match("monetary", "output", [-0.1, -0.2], average=3).irf.horizon.values.tolist()
            [1.0, 4.0]
        """
        middles = self.average * self._periods + (self.average - 1) / 2
        coords = {"horizon": middles, "response": list(self.variable), "shock": list(self.shock)}
        return xr.DataArray(self._paths, coords, name="irf")

    def distance(self, svar: Any) -> xr.DataArray:
        """The Euclidean distance of each draw's own response from the target.

        `summary` of the distances with and without this restriction gives the paper's Tables 1
        and 2.

        Args:
            svar: Any `SVAR` with the shock, whether or not it was sampled with this restriction.

        Returns:
            A DataArray (draw), in the units of the data.

        Raises:
            ArgumentError: `svar` is not an `SVAR`, or lacks the shock or a variable.

        Example:
            >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), 2)
            >>> svar = jsvar.estimate(var, jsvar.Recursive())
            >>> Match("rate", "output", [0.0, -0.1], horizons=1).distance(svar).dims
            ('draw',)
        """
        gaps = self._responses(_checked_svar(svar)) - self._paths[None]
        return svar._labelled(_lengths(gaps), "distance")

    def terms(self, svar: Any) -> xr.DataArray:
        """The two terms of `-2 log m(Q)` at each draw's rotation.

        Args:
            svar: Any `SVAR` with the shock, whether or not it was sampled with this restriction.

        Returns:
            A DataArray (draw, term), whose terms are "distance" and "penalty".

        Raises:
            ArgumentError: `svar` is not an `SVAR`, or lacks the shock or a variable.

        Example:
            >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), 2)
            >>> svar = jsvar.estimate(var, jsvar.Recursive())
            >>> Match("rate", "output", [0.0, -0.1], horizons=1).terms(svar).dims
            ('draw', 'term')
        """
        density = self._density(Context(_checked_svar(svar).var, svar.shock_names))
        values = density.terms_of_draws(svar._parameters.impact, self._columns(svar))
        return svar._labelled(values, "terms", "term", term=["distance", "penalty"])

    @property
    def _periods(self) -> np.ndarray:
        """The target's horizons that are matched."""
        return np.arange(len(self.target)) if self.horizons is None else np.array(self.horizons)

    @property
    def _paths(self) -> Float[np.ndarray, "periods variables shocks"]:
        return self.target.reshape(-1, len(self.variable), len(self.shock))[self._periods]

    @property
    def _steps(self) -> int:
        return self.average * (int(self._periods[-1]) + 1)

    @property
    def _matches_impact(self) -> bool:
        return self.average == 1 and self._periods[0] == 0

    def shock_names(self, variables: Sequence[str]) -> tuple[str, ...]:
        return tuple(self.shock)

    def bind(self, context: Context) -> list[Condition]:
        shocks = tuple(map(context.shock, self.shock))
        condition = Condition(
            Density.log_weight,
            self._density(context),
            (shocks,),
            shocks if self.normalize is None else (),  # a ratio is blind to the shock's sign
            Needs(all_shocks=True),
            "log_weight",
            _concentrates=shocks,
            _hint="A Match target in the wrong units does this. " + _UNITS,
        )
        return [condition]

    def _density(self, context: Context) -> Density:
        cells, values = self._cells(context)
        moments = posterior_moments(context.var, cells)
        size = None if self.normalize is None else self.normalize[1]
        if self.covariance == "diagonal":
            return Density(Marginals.of(moments), size, values)
        density = Density(moments, size, values)
        if density.smallest_eigenvalue() < _SINGULAR:
            raise IdentificationError(
                f"The {values.size} responses in {self} are so nearly dependent that their full "
                "covariance is singular. Match fewer horizons, or use covariance='diagonal'."
            )
        return density

    def _cells(self, context: Context) -> tuple[np.ndarray, np.ndarray]:
        """Weights over (horizon, variable) for each matched value, after any normalising one."""
        if self._steps > context.var.nobs:
            raise ArgumentError(
                f"target has the wrong length: with average={self.average} it spans "
                f"{self._steps:,} periods, and the sample only {context.var.nobs:,}. Give a "
                "response by horizon, such as model.irf(19)['output'], not a time series."
            )
        unit, paths = np.eye(context.n), self._paths
        rows = [context.variable(name) for name in self.variable]
        windows = np.arange(self._steps)[None, :] // self.average == self._periods[:, None]
        cells = np.einsum("ph,vn->pvhn", windows / self.average, unit[rows])
        free = np.ones(paths.shape[:2], bool)
        if self._matches_impact and 0 in rows and not paths[0, rows.index(0)].all():
            # Its mean and standard deviation vanish together, so the density has a pole there.
            raise IdentificationError(
                f"{self} asks for no impact on {context.var.variables[0]!r}, the VAR's first "
                "variable, for which the prior is improper. Impose that with Zero, and match "
                f"horizons=range(1, {len(self.target)})."
            )
        if self.normalize is None:
            return cells[free], paths[free]
        name, size = self.normalize
        first = np.outer(np.arange(self._steps) == 0, unit[context.variable(name)])
        if abs(size) < 1e-12 * context.var.data[name].std():
            raise ArgumentError(
                f"The normalising response is {size:g}, which is near zero in the units of "
                f"{name!r}. Give the size of the impact on a variable that the shock moves."
            )
        if self._matches_impact and name in self.variable:  # which then has no variance
            place = self.variable.index(name)
            free[0, place] = False
            if not np.allclose(paths[0, place], size, rtol=1e-2, atol=0) or not free.any():
                raise ArgumentError(
                    f"normalize fixes the impact on {name!r} at {size:g}, so its target must "
                    f"start there and go on; it starts at {paths[0, place, 0]:g}. {_UNITS}".strip()
                )
        return np.concatenate([first[None], cells[free]]), paths[free]

    def _check_among(self, identified: Identification) -> None:
        if identified.rule is not None:
            raise IdentificationError(
                f"{self} is a prior over rotations, but the scheme leaves only one. Drop either; "
                "Match.distance(svar) measures how near the scheme comes to the target."
            )
        variables = identified.var.variables
        for zero in identified.of_kind("zero"):
            shock = identified.shocks[zero.shocks[0]] if zero.linear == "responses" else None
            if shock not in self.shock:
                continue
            lone = zero.parameters[np.count_nonzero(zero.parameters, axis=(1, 2)) == 1]
            still = [variables[row] for row in np.flatnonzero(lone[:, 0].any(axis=0))]
            if self.normalize is not None and self.normalize[0] in still:
                raise IdentificationError(
                    f"{self} divides by the impact of {shock!r} on {self.normalize[0]!r}, which "
                    "is restricted to zero. Normalize on another variable, or drop the Zero."
                )
            if self._matches_impact and (both := [v for v in self.variable if v in still]):
                raise IdentificationError(
                    f"The impact of {shock!r} on {both[0]!r} is restricted to zero, so it cannot "
                    f"also be matched. Pass horizons=range(1, {len(self.target)}) to {self}."
                )

    def _review(self, svar: Any, conditions: Sequence[Condition]) -> None:
        """An adapted sampler can reach even an absurd target, so good weights prove nothing."""
        some = svar._subset(slice(None, None, -(-svar.draws // _REVIEWED_DRAWS)))
        if problem := self._weak_normalizer(some) or self._misfit(some, conditions[0].parameters):
            warn(problem.strip())

    def _weak_normalizer(self, svar: Any) -> str | None:
        if self.normalize is None:
            return None
        name = self.normalize[0]
        row = svar._parameters.impact[:, svar.var.variables.index(name)]
        shares = np.abs(row[:, self._columns(svar)]) / np.linalg.norm(row, axis=1, keepdims=True)
        share = np.median(shares, axis=0).min()
        if share >= svar.var.nobs**-0.5:  # about its own standard error
            return None
        return (
            f"The normalising response is near zero: under {self}, the median impact on "
            f"{name!r} is {share:.1%} of its residual standard deviation, so dividing by "
            f"it is unreliable. {_UNITS}If it is, normalize on a variable the shock moves."
        )

    def _misfit(self, svar: Any, density: Density) -> str | None:
        size, typical = np.linalg.norm(density.target), density.typical_size()
        reached = np.median(_lengths(self._responses(svar)))
        distances = density.terms_of_draws(svar._parameters.impact, self._columns(svar))[:, 0]
        far = np.sqrt(np.median(distances) / density.target.size)
        if far > _FAR or size > _SIZE_MISMATCH * typical or 0 < size < reached / _SIZE_MISMATCH:
            return (
                f"The target of {self} is out of line with this VAR: it is {size / typical:.2g} "
                f"times the size of a typical response, and {far:.1f} standard deviations from "
                f"the matched ones. {_UNITS}"
            )
        return None

    def _columns(self, svar: Any) -> list[int]:
        return [position(name, svar.shock_names, "shock") for name in self.shock]

    def _responses(self, svar: Any) -> np.ndarray:
        """The draws' own responses, lined up with `_paths`."""
        rows = [position(name, svar.var.variables, "variable") for name in self.variable]
        chosen, parts = svar.select(*self.shock), []
        for first in range(0, svar.draws, _DRAWS_AT_ONCE):
            few = chosen._subset(slice(first, first + _DRAWS_AT_ONCE))
            irf = few.irf(self._steps - 1, self.normalize).to_numpy()[:, :, rows]
            means = irf.reshape(len(irf), -1, self.average, *irf.shape[2:]).mean(axis=2)
            parts.append(means[:, self._periods])
        return np.concatenate(parts)


def _lengths(paths: np.ndarray) -> np.ndarray:
    return np.linalg.norm(paths.reshape(len(paths), -1), axis=1)


def _checked_svar(svar: Any) -> Any:
    if not hasattr(svar, "shock_names") or not hasattr(svar, "var"):
        raise ArgumentError(f"Give the SVAR that sample returns; got {type(svar).__name__}.")
    return svar
