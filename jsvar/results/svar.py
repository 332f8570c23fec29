"""The identified model."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np
import xarray as xr

from jsvar._checks import names, position
from jsvar._runtime import float64, require_memory
from jsvar.core.state import State
from jsvar.data.dates import DateLike
from jsvar.errors import ArgumentError, IdentificationError
from jsvar.kernels import split_coefficients
from jsvar.models.labels import Unit
from jsvar.models.latent import lag_matrices
from jsvar.models.model import ReducedForm
from jsvar.results import outputs, overview, requests, scaling, storage
from jsvar.results.diagnostics import Diagnostics
from jsvar.results.forecast import forecast
from jsvar.results.history import Groups, Transform
from jsvar.results.inference_data import for_arviz
from jsvar.results.scaling import Cumulative, Normalize, ShockSizes


class NoEstimate(ArgumentError, AttributeError):
    """Also an AttributeError, so that `hasattr(svar, "estimate")` answers."""


@dataclass(frozen=True, eq=False, repr=False)
class SVAR:
    """Equally weighted draws of a structural VAR, `y_t = c + sum_l A_l y_(t-l) + P e_t`.

    Outputs are float64 `xarray.DataArray`s whose first dimension is the draw.

    Attributes:
        var: The reduced form that was identified.
        shock_names: The named shocks, which are the first columns of each impact matrix.
        diagnostics: How the draws were made, and how far to trust them.

    Example:
        >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), 2)
        >>> svar = jsvar.estimate(var, jsvar.Recursive())
        >>> svar.impact.dims
        ('draw', 'response', 'shock')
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
        return self._labelled(
            lag_matrices(self.var._model, self._parameters), "coefs", "lag", "response", "variable"
        )

    @property
    def exog_coefs(self) -> xr.DataArray:
        """Coefficients on the constant, trend and exogenous columns: (draw, response, term)."""
        _, values = split_coefficients(self._parameters.coefficients, self.var.lags)
        return self._labelled(values, "exog_coefs", "response", "term")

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
        self, horizon: int, normalize: Normalize = None, cumulative: Cumulative = False
    ) -> xr.DataArray:
        """Impulse responses, from impact to `horizon`.

        Args:
            horizon: The last horizon.
            normalize: None for shocks of one standard deviation, or `(variable, size)` to scale
                each shock, in each draw, so that it moves `variable` by `size` on impact. A dict
                gives shocks their own pairs, and leaves the others at one standard deviation.
            cumulative: True, or the names of some variables, to sum responses up to each horizon.
                For a variable in differences, that is the response of its level.

        Returns:
            The responses by (draw, horizon, response, shock).

        Raises:
            ArgumentError: A variable or shock is unknown, or a size is zero.
            IdentificationError: A shock does not move its normalising variable on impact.

        Example:
            >>> data = jsvar.datasets.load("us_monetary_three_variable")
            >>> svar = jsvar.estimate(jsvar.fit(data, lags=2), jsvar.Recursive())
            >>> irf = svar.irf(12, normalize={"rate": ("rate", 0.25)}, cumulative=["output"])
            >>> round(irf.sel(horizon=0, response="rate", shock="rate").item(), 6)
            0.25
        """
        return self._output(*requests.irf(self, horizon, normalize, cumulative))

    def multipliers(self, horizon: int, cumulative: Cumulative = False) -> xr.DataArray:
        """Responses to each exogenous column's rising by one unit, for one period.

        Args:
            horizon: The last horizon.
            cumulative: As in `irf`. The sums are also the responses to a permanent rise.

        Returns:
            The responses by (draw, horizon, response, term), without the constant and trend.

        Raises:
            ArgumentError: The VAR was fitted without `exog`.

        Example:
            >>> data = jsvar.datasets.load("us_monetary_three_variable")
            >>> var = jsvar.fit(data[["output", "prices"]], lags=2, exog=data["rate"])
            >>> jsvar.estimate(var, jsvar.Recursive()).multipliers(12).shape
            (1, 13, 2, 1)
        """
        return self._output(*requests.multipliers(self, horizon, cumulative))

    def long_run(self) -> xr.DataArray:
        """The responses summed over all horizons, `inv(I - sum_l A_l) P`.

        Returns:
            The sums by (draw, response, shock).

        Warns:
            JsvarWarning: Some draws are explosive, so that this formula is not their sum.

        Example:
            >>> data = jsvar.datasets.load("us_monetary_three_variable")
            >>> svar = jsvar.estimate(jsvar.fit(data, lags=2), jsvar.Recursive())
            >>> svar.long_run().shape
            (1, 3, 3)
        """
        return self._output(*requests.long_run(self))

    def fevd(self, horizon: int, cumulative: Cumulative = False) -> xr.DataArray:
        """Each shock's share of each variable's forecast-error variance.

        Args:
            horizon: The last horizon. Horizon 0 is the one-step error.
            cumulative: True, or the names of some variables, to decompose the error in their
                running sums. For a variable in differences, that is the error in its level.

        Returns:
            Shares from 0 to 1 by (draw, horizon, response, shock). Unnamed shocks are summed as
            "other".

        Raises:
            ArgumentError: `horizon` is not a whole number, or a variable is unknown.

        Example:
            >>> data = jsvar.datasets.load("us_monetary_three_variable")
            >>> svar = jsvar.estimate(jsvar.fit(data, lags=2), jsvar.Recursive())
            >>> svar.fevd(12).sum("shock").round(6).min().item()
            1.0
        """
        return self._output(*requests.fevd(self, horizon, cumulative))

    def shocks(self) -> xr.DataArray:
        """The structural shocks, in standard deviations: (draw, date, shock).

        Returns:
            The named shocks at every date after the first `lags`.

        Example:
            >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), 2)
            >>> svar = jsvar.estimate(var, jsvar.Recursive())
            >>> svar.shocks().shape
            (1, 514, 3)
        """
        shape = {"date": self.var._design.sample.index, "shock": self.shock_names}
        return self._output("shocks", outputs.shocks, (), shape)

    def filled(self) -> xr.DataArray:
        """The data, with each draw's own values where `fit(..., missing="draw")` had none.

        Returns:
            (draw, date, response). At a ragged edge these are the nowcasts.

        Example:
            >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), 2)
            >>> jsvar.estimate(var, jsvar.Recursive()).filled().shape
            (1, 516, 3)
        """
        shape = {"date": self.var._design.data.index, "response": self.var.variables}
        return self._output("filled", outputs.filled, (), shape)

    def history(
        self,
        start: DateLike | None = None,
        end: DateLike | None = None,
        groups: Groups = None,
        transform: Transform = None,
    ) -> xr.DataArray:
        """The historical decomposition: what each shock has added to each variable.

        Args:
            start: Count the shocks from this date on. The baseline is then the forecast made just
                before it, which holds the effects of all earlier shocks.
            end: The last date.
            groups: Lists of shocks to sum, by the name of each sum. The others stay as they are.
            transform: Decompose the "difference" from the period before, the "year_on_year"
                change, or the "annual_sum" of a variable that is a change already. A dict gives
                variables their own, and leaves the others as they are.

        Returns:
            An array by (draw, date, response, component), whose components sum in every draw to
            the data under `transform`. They are the groups and named shocks, "other" for any
            unnamed ones, and "baseline": the path with no shocks, given the exogenous columns.

        Raises:
            ArgumentError: A date is outside the sample, a shock is unknown or in two groups, or
                `transform` does not suit the dates.

        Example:
            >>> data = jsvar.datasets.load("us_monetary_three_variable")
            >>> svar = jsvar.estimate(jsvar.fit(data, lags=2), jsvar.Recursive())
            >>> groups = {"economy": ["output", "prices"]}
            >>> parts = svar.history("2000", "2003", groups, transform="year_on_year")
            >>> parts.sizes["date"], parts.component.values.tolist()
            (48, ['economy', 'rate', 'baseline'])
        """
        return self._output(*requests.history(self, start, end, groups, transform))

    def reaction(self, shock: str, policy: str) -> xr.DataArray:
        """How `policy` reacts within the period to the other variables.

        Args:
            shock: The shock whose equation is the policy rule.
            policy: The variable for which the equation is solved.

        Returns:
            The psi in `policy_t = sum_v psi_v v_t + lags + sigma e_t`, by (draw, variable).

        Raises:
            ArgumentError: A name is unknown.

        Example:
            >>> data = jsvar.datasets.load("us_monetary_three_variable")
            >>> svar = jsvar.estimate(jsvar.fit(data, lags=2), jsvar.Recursive())
            >>> svar.reaction("rate", "rate").shape
            (1, 2)
        """
        variables = self.var.variables
        options = (
            position(shock, self.shock_names, "shock"),
            position(policy, variables, "variable"),
        )
        shape = {"variable": [name for name in variables if name != policy]}
        return self._output("reaction", outputs.reaction, options, shape)

    forecast = forecast

    def to_arviz(self, horizon: int | None = None) -> Any:
        """The draws for ArviZ. Draws from Markov chains keep their chains; others form one.

        Args:
            horizon: If given, the responses up to it are included as `irf`.

        Returns:
            `InferenceData` on ArviZ 0.x, and a `DataTree` from 1.0 on. Its posterior group holds
            `coefs`, `exog_coefs`, `covariance`, `impact` and any `latent` values.

        Example:
            >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=2)
            >>> svar = jsvar.sample(var, jsvar.Recursive(), draws=400, seed=0)
            >>> svar.to_arviz().posterior["impact"].shape
            (1, 400, 3, 3)
        """
        arrays = [self.coefs, self.exog_coefs, self.covariance, self.impact, *self.latent.values()]
        if horizon is not None:  # `impact` has the unnamed shocks too, so the dimensions differ
            arrays.append(self.irf(horizon).rename(shock="named_shock"))
        return for_arviz(arrays, self.diagnostics, self.var._design.observed)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the draws, diagnostics, data and reduced form to a netCDF file, for `jsvar.load`.

        A file already at `path` is replaced, but only once the new one is whole.

        Args:
            path: Where to write.

        Raises:
            ResourceError: The file cannot be written.

        Example:
            >>> svar.save("monetary.nc")  # doctest: +SKIP
        """
        point = self._estimate._record() if self._estimate else None
        storage.write(path, self.var, self._record(), point)

    def _record(self) -> storage.Record:
        columns, named = tuple(self.impact.indexes["shock"]), len(self.shock_names)
        return storage.Record(
            self._parameters, columns, named, self.diagnostics, self._selected_from
        )

    def select(self, *shocks: str) -> "SVAR":
        """The same draws with only these shocks named; the rest join "other".

        Args:
            *shocks: The shocks to keep, in the order wanted.

        Returns:
            A new `SVAR`.

        Raises:
            ArgumentError: A shock is unknown or repeated.

        Example:
            >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), 2)
            >>> svar = jsvar.estimate(var, jsvar.Recursive())
            >>> svar.select("rate").shock_names
            ('rate',)
        """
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

    def _normalized(self, normalize: Normalize, remedy: str = scaling.SELECT_OTHERS) -> ShockSizes:
        """The size of each shock, once every draw is seen to allow it."""
        known = self.var.variables, self.shock_names
        sizes = scaling.shock_sizes(normalize, *known)
        scaling.require_impacts(np.asarray(self._parameters.impact), sizes, *known, remedy)
        return sizes

    @float64
    def _output(
        self,
        name: str,
        function: Callable[..., Any],
        options: tuple,
        labels: dict[str, Any],
        attrs: Mapping[str, str] | None = None,
    ) -> xr.DataArray:
        floats = math.prod(map(len, labels.values()))
        require_memory(
            self.draws * floats, f"{name} of {self.draws:,} draws", "Use fewer draws or horizons."
        )
        output = outputs.Output(name, function, options, labels)
        values = output.of_draws(self.var._model, self._parameters, len(self.shock_names))
        if not np.isfinite([values.min(initial=0), values.max(initial=0)]).all():
            failed = (~np.isfinite(values.reshape(self.draws, -1))).any(axis=1).sum()
            raise IdentificationError(
                f"{name} is not finite in {failed:,} of {self.draws:,} draws: they are explosive "
                "enough to overflow, or divide by a coefficient that is zero. Use a shorter "
                "horizon, a longer sample, or another variable."
            )
        coords = {dim: list(v) if isinstance(v, tuple) else v for dim, v in labels.items()}
        return self._labelled(values, name, *labels, **coords).assign_attrs(attrs or {})

    def _labelled(self, values: Any, name: str, *dims: str, **labels: Any) -> xr.DataArray:
        x = self.var._labelled(values, name, "draw", *dims, draw=np.arange(self.draws), **labels)
        if {"shock", "component"} & set(dims):
            x.attrs["shocks"] = "\n".join(sorted(self._selected_from or self.shock_names))
        return x
