"""The identified model."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np
import xarray as xr

from jsvar import _limits
from jsvar._checks import flag, names, position
from jsvar._runtime import batch_size, float64, map_rows, require_memory
from jsvar.core.state import State
from jsvar.errors import ArgumentError, IdentificationError
from jsvar.kernels import split_coefficients
from jsvar.models.labels import Unit
from jsvar.models.model import ReducedForm
from jsvar.models.stability import warn_of_no_long_run
from jsvar.restrictions.arguments import check_normalize
from jsvar.results import outputs, overview
from jsvar.results.diagnostics import Diagnostics
from jsvar.results.forecast import forecast
from jsvar.results.inference_data import to_arviz

_ROUNDING = 1e-10  # an impact this small, in standard deviations of its variable, is a zero
_SELECT_OTHERS = "Use another variable, or leave that shock out with svar.select(...).irf(...)."


class NoEstimate(ArgumentError, AttributeError):
    """Also an AttributeError, so that `hasattr(svar, "estimate")` answers."""


@dataclass(frozen=True, eq=False, repr=False)
class SVAR:
    """Equally weighted draws of a structural VAR, `y_t = c + sum_l A_l y_(t-l) + P e_t`.

    Outputs are float64 `xarray.DataArray`s whose first dimension is the draw.
    """

    var: ReducedForm
    shock_names: tuple[str, ...]
    _parameters: State
    diagnostics: Diagnostics
    _estimate: "SVAR | None" = None
    _selected_from: tuple[str, ...] = field(default=(), kw_only=True)
    """The shocks before any `select`, so that each keeps its colour in figures."""

    def __post_init__(self) -> None:
        for array in jax.tree.leaves(self._parameters):
            array.flags.writeable = False

    @property
    def draws(self) -> int:
        return len(self._parameters.impact)

    @property
    def estimate(self) -> "SVAR":
        """The point estimate behind a bootstrap, as an `SVAR` with one draw."""
        if self._estimate is None and self.diagnostics.get("method") != "estimate":
            raise NoEstimate(
                "Only the results of jsvar.bootstrap and jsvar.estimate have a point estimate. "
                "For the median of these draws, use jsvar.summary."
            )
        return self._estimate or self

    @property
    def coefs(self) -> xr.DataArray:
        """The lag matrices `A_l`: (draw, lag, response, variable)."""
        return self._labelled(self._split()[0], "coefs", "lag", "response", "variable")

    @property
    def exog_coefs(self) -> xr.DataArray:
        """Coefficients on the constant, trend and exogenous columns: (draw, response, term)."""
        return self._labelled(self._split()[1], "exog_coefs", "response", "term")

    @property
    def covariance(self) -> xr.DataArray:
        """The residual covariance `P P'`: (draw, response, variable)."""
        impact = self._parameters.impact
        return self._labelled(impact @ impact.mT, "covariance", "response", "variable")

    @property
    def impact(self) -> xr.DataArray:
        """The whole of P: (draw, response, shock). Unnamed shocks are "other 1", "other 2", ..."""
        unnamed = range(1, len(self.var.variables) - len(self.shock_names) + 1)
        labels = [*self.shock_names, *(f"other {number}" for number in unnamed)]
        return self._labelled(self._parameters.impact, "impact", "response", "shock", shock=labels)

    @property
    def latent(self) -> xr.Dataset:
        """Whatever else each draw holds, such as a volatility path or an instrument's loadings."""
        arrays = {}
        for name, values in self._parameters.latent.items():
            numbered = (f"{name}_dim_{axis}" for axis in range(values.ndim - 1))
            dims = (*self.var._model.latent_dims.get(name, numbered),)[: values.ndim - 1]
            arrays[name] = self._labelled(values, name, *dims)
        return xr.Dataset(arrays)

    def irf(
        self, horizon: int, normalize: tuple[str, float] | None = None, cumulative: bool = False
    ) -> xr.DataArray:
        """Impulse responses: (draw, horizon, response, shock), from impact to `horizon`.

        Args:
            horizon: The last horizon.
            normalize: None for shocks of one standard deviation, or `(variable, size)` to scale
                each shock, in each draw, so that it moves `variable` by `size` on impact. If a
                shock cannot move that variable on impact, `select` the others first.
            cumulative: Sum the responses up to each horizon.
        """
        horizon = _limits.size(horizon, "horizon", _limits.HORIZON)
        shape = {
            "horizon": range(horizon + 1),
            "response": self.var.variables,
            "shock": self.shock_names,
        }
        unit = check_normalize(normalize)
        scaled = self._parameters if unit is None else self._normalized(unit)
        options = (horizon, flag(cumulative, "cumulative"))
        return self._output("irf", outputs.responses, options, shape, scaled)

    def long_run(self) -> xr.DataArray:
        """The sum over all horizons, `inv(I - sum_l A_l) P`: (draw, response, shock)."""
        shape = {"response": self.var.variables, "shock": self.shock_names}
        warn_of_no_long_run(self._parameters.coefficients, self.var.lags)
        return self._output("long_run", outputs.long_run, (), shape)

    def fevd(self, horizon: int) -> xr.DataArray:
        """Shares of forecast-error variance: (draw, horizon, response, shock).

        Horizon 0 is the one-step error. Unnamed shocks are summed as "other".
        """
        horizon = _limits.size(horizon, "horizon", _limits.HORIZON)
        shape = {
            "horizon": range(horizon + 1),
            "response": self.var.variables,
            "shock": self._parts,
        }
        return self._output("fevd", outputs.variance_shares, (horizon,), shape)

    def shocks(self) -> xr.DataArray:
        """The structural shocks, in standard deviations: (draw, date, shock)."""
        shape = {"date": self.var._design.sample.index, "shock": self.shock_names}
        return self._output("shocks", outputs.shocks, (), shape)

    def history(self) -> xr.DataArray:
        """The historical decomposition: (draw, date, response, component).

        The components sum to the data. They are the named shocks, "other" for any unnamed ones,
        and "baseline": the path from the initial rows, constant, trend and exogenous columns.
        """
        shape = {
            "date": self.var._design.sample.index,
            "response": self.var.variables,
            "component": (*self._parts, "baseline"),
        }
        return self._output("history", outputs.history, (), shape)

    def reaction(self, shock: str, policy: str) -> xr.DataArray:
        """How `policy` reacts within the period to the other variables: (draw, variable).

        These are the psi in `policy_t = sum_v psi_v v_t + lags + sigma e_t`, the shock's equation.
        """
        variables = self.var.variables
        options = (
            position(shock, self.shock_names, "shock"),
            position(policy, variables, "variable"),
        )
        shape = {"variable": [name for name in variables if name != policy]}
        return self._output("reaction", outputs.reaction, options, shape)

    forecast = forecast
    to_arviz = to_arviz

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the draws, diagnostics, data and reduced form to a netCDF file, for `jsvar.load`.

        A file already at `path` is replaced, but only once the new one is whole.
        """
        from jsvar.results.storage import save

        save(self, path)

    def select(self, *shocks: str) -> "SVAR":
        """The same draws with only these shocks named; the rest join "other"."""
        chosen = [position(name, self.shock_names, "shock") for name in names(shocks, "shocks")]
        order = chosen + [j for j in range(len(self.var.variables)) if j not in chosen]
        parameters = self._parameters._replace(impact=self._parameters.impact[..., order])
        point = self._estimate and self._estimate.select(*shocks)
        fewer = replace(self, shock_names=shocks, _parameters=parameters, _estimate=point)
        return replace(fewer, _selected_from=self._selected_from or self.shock_names)

    def with_labels(
        self,
        variables: Mapping[str, str] | None = None,
        *,
        units: Mapping[str, Unit] | None = None,
        shocks: Mapping[str, str] | None = None,
    ) -> "SVAR":
        """The same draws with labels and units for every table and figure made from them.

        Args:
            variables: What to call variables and exogenous columns.
            units: The unit of each variable, or a pair: that of its level and that of a change.
            shocks: What to call shocks, and groups of them. Their order fixes their colours.

        Returns:
            An `SVAR` whose `var` has the labels.

        Raises:
            ArgumentError: A variable is unknown, or a label is not one line of text.

        Example:
            >>> import jsvar
            >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=2)
            >>> point = jsvar.estimate(var, jsvar.Recursive())
            >>> jsvar.table(point.with_labels(shocks={"rate": "Policy"}).impact).columns[-1]
            'Policy shock'
        """
        var = self.var.with_labels(variables, units=units, shocks=shocks)
        return replace(self, var=var, _estimate=self._estimate and replace(self._estimate, var=var))

    def summary(self, horizon: int | None = None) -> overview.Overview:
        """Peak responses and variance shares, with 68% bands.

        Args:
            horizon: How far to look. By default 48 months, 20 quarters, 10 years or 24 periods.

        Returns:
            A summary that prints as text, and shows as tables in a notebook.

        Raises:
            ArgumentError: `horizon` is not a whole number.

        Example:
            >>> import jsvar
            >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=2)
            >>> "Peak responses" in str(jsvar.estimate(var, jsvar.Recursive()).summary(12))
            True
        """
        if horizon is None:
            horizon = overview.usual_horizon(self.var._design.calendar.period_name)
        return overview.in_full(self._at_a_glance().lines, self.irf(horizon), self.fevd(horizon))

    def __repr__(self) -> str:
        return repr(self._at_a_glance())

    def _repr_html_(self) -> str:
        return self._at_a_glance()._repr_html_()

    def _at_a_glance(self) -> overview.Overview:
        count = "1 draw" if self.draws == 1 else f"{self.draws:,} draws"
        title = f"SVAR with {count}; shocks: {', '.join(self.shock_names)}\n{self.var}"
        named = self.impact.isel(shock=slice(len(self.shock_names)))
        return overview.at_a_glance(title, self.diagnostics, named)

    @property
    def _parts(self) -> tuple[str, ...]:
        complete = len(self.shock_names) == len(self.var.variables)
        return self.shock_names if complete else (*self.shock_names, "other")

    def _subset(self, draws: slice | np.ndarray) -> "SVAR":
        return replace(self, _parameters=self._parameters.take(draws))

    def _split(self) -> tuple[np.ndarray, np.ndarray]:
        return split_coefficients(self._parameters.coefficients, self.var.lags)  # type: ignore[return-value]

    def _normalized(self, normalize: tuple[str, float], remedy: str = _SELECT_OTHERS) -> State:
        name, size = normalize
        variable, shown = position(name, self.var.variables, "variable"), len(self.shock_names)
        row = self._parameters.impact[:, variable]
        still = np.abs(row[:, :shown]) <= _ROUNDING * np.linalg.norm(row, axis=1, keepdims=True)
        if still.any():
            shock = self.shock_names[still.any(axis=0).argmax()]
            raise IdentificationError(
                f"Cannot normalize on {name!r}: it does not respond on impact to {shock!r}. "
                + remedy
            )
        return outputs.normalized(self._parameters, shown, variable, size)

    @float64
    def _output(
        self,
        name: str,
        function: Callable[..., Any],
        options: tuple,
        labels: dict[str, Any],
        parameters: State | None = None,
    ) -> xr.DataArray:
        floats = math.prod(map(len, labels.values()))
        require_memory(
            self.draws * floats, f"{name} of {self.draws:,} draws", "Use fewer draws or horizons."
        )
        values = map_rows(
            function,
            jax.device_put(self.var._model),
            parameters or self._parameters,
            len(self.shock_names),
            *options,
            size=batch_size(floats + 2 * self._parameters.coefficients[0].size),
        )
        if not np.isfinite([values.min(initial=0), values.max(initial=0)]).all():
            failed = (~np.isfinite(values.reshape(self.draws, -1))).any(axis=1).sum()
            raise IdentificationError(
                f"{name} is not finite in {failed:,} of {self.draws:,} draws: they are explosive "
                "enough to overflow, or divide by a coefficient that is zero. Use a shorter "
                "horizon, a longer sample, or another variable."
            )
        coords = {dim: list(v) if isinstance(v, tuple) else v for dim, v in labels.items()}
        return self._labelled(values, name, *labels, **coords)

    def _labelled(self, values: Any, name: str, *dims: str, **labels: Any) -> xr.DataArray:
        x = self.var._labelled(values, name, "draw", *dims, draw=np.arange(self.draws), **labels)
        if {"shock", "component"} & set(dims):
            x.attrs["shocks"] = "\n".join(sorted(self._selected_from or self.shock_names))
        return x
