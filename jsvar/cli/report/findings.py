"""The sentences, tables and figures that a study's results give."""

import io
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

import jsvar
from jsvar.cli.folder import Folder, stem
from jsvar.cli.outcomes import Outcome
from jsvar.cli.report import sentences, words
from jsvar.cli.report.binder import FOR_FIGURES, Binder, Result
from jsvar.cli.report.checks import residual_checks
from jsvar.cli.report.exhibits import data_figure
from jsvar.cli.report.forecasts import Forecasts
from jsvar.cli.study.display import History
from jsvar.cli.study.keys import at
from jsvar.cli.study.methods import Method
from jsvar.cli.study.reading import Study
from jsvar.models.model import ReducedForm
from jsvar.restrictions.responses import Sign, Zero
from jsvar.results.diagnostics import Diagnostics
from jsvar.results.overview import peak_table, usual_horizons
from jsvar.results.summary import named_levels, with_errors
from jsvar.results.svar import SVAR
from jsvar.results.tables.contents import of_frame, of_restrictions, of_results

# Histories are the largest output by far, so they come from evenly spaced draws.
_HISTORY_DRAWS, _HISTORY_FLOATS = 1000, 50_000_000


def gather(study: Study, var: ReducedForm, outcomes: list[Outcome], folder: Folder) -> Binder:
    """Write every file but the page, and return what the page shows."""
    labels = study.labels
    shocks = [name for outcome in outcomes for name in outcome.shock_names]
    shocks += study.history.groups if study.history else []
    labels = replace(labels, shocks={name: labels.shock(name) for name in shocks} | labels.shocks)
    binder = Binder(study.display, labels, folder)
    findings = _Findings(study, var, binder)
    forecasts = study.forecast and Forecasts(study.forecast, study.seed, binder)
    findings.add_signs()
    for number, outcome in enumerate(outcomes, 1):
        findings.add(outcome, name := stem(number, outcome.method.name))
        if forecasts and (svar := outcome.svar) is not None:
            forecasts.add(outcome, svar, name, number - 1)
    findings.compare()
    if forecasts:
        forecasts.finish()
    findings.add_data()
    binder.finish()
    return binder


class _Findings:
    def __init__(self, study: Study, var: ReducedForm, binder: Binder) -> None:
        self._study, self._var, self._binder = study, var, binder
        self._responses: list[tuple[Method, xr.DataArray, xr.DataArray]] = []  # with the shares
        period = var._design.calendar.period_name
        self._horizons = study.display.horizons or usual_horizons(study.display.horizon, period)

    def add_signs(self) -> None:
        listed: dict[Hashable, list] = {
            method.name: [_as_shown(one, method) for one in method.restrictions]
            for method in self._study.methods
        }
        if any(isinstance(one, Sign | Zero) for each in listed.values() for one in each):
            table = of_restrictions(listed, self._binder.labels)
            self._binder.print("signs", table, "signs", "The identifying restrictions")

    def add_data(self) -> None:
        series, binder = self._study.series, self._binder
        roles = {
            "variable": series.variables,
            "exog": series.exog,
            "instrument": series.instruments,
        }
        for role, frame in roles.items():
            if not frame.empty:
                tidy = frame.rename_axis(columns="series").unstack().rename("value").reset_index()
                binder.add_rows("data", tidy.assign(role=role))
        named = {
            name: f"{binder.labels.variable(name)} (instrument)" for name in series.instruments
        }
        shown = pd.concat([series.variables, series.instruments.rename(columns=named)], axis=1)
        figure = data_figure(shown, binder.labels)
        binder.show("data", figure, "data", "The series as they enter the model.")
        if self._var._stated_model is not None:
            self._add_latent_paths()
        if len(checks := residual_checks(self._var)):
            note = "A small p-value speaks against the hypothesis."
            caption = "Tests of the least-squares fit"
            binder.print("checks", of_frame(checks, 3), "checks", caption, note)

    def _add_latent_paths(self) -> None:
        """What the reduced form drew beside its parameters, before any restriction."""
        var, binder = self._var, self._binder
        if {"volatility", "date_scale"} & set(var._latent):
            paths = pd.DataFrame(var.volatility).rename(columns={0: "All residuals"})
            figure = data_figure(paths, replace(binder.labels, units={}), "Volatility")
            what = "The residuals' scale" if var._has_one_scale else "Each residual's deviation"
            binder.show("data", figure, "volatility", f"{what} at each date: its posterior median.")
            tidy = paths.rename_axis(index="date", columns="series").unstack().rename("median")
            binder.add_rows("volatility", tidy.reset_index())
        if (gaps := var._design.gaps) is not None:
            step = -(-len(var._states.impact) // _HISTORY_DRAWS)
            draws = SVAR(var, (), var._states.take(slice(None, None, step)), Diagnostics())
            filled = binder.labelled(
                draws.filled().isel(response=gaps.table("unknown").any(axis=0))
            )
            binder.plot(
                "data", filled, "filled", "At the end of the sample these are the nowcasts."
            )
            binder.tabulate("filled", filled)

    def add(self, outcome: Outcome, name: str) -> None:
        self._save(outcome, name)
        rows = [(outcome.method.name, key, value) for key, value in scalars(outcome).items()]
        columns = ["identification", "diagnostic", "value"]
        self._binder.add_rows("diagnostics", pd.DataFrame(rows, columns=columns, dtype=object))
        for key, table in tables(outcome).items():
            self._binder.add_rows(f"{key}-{name}", table)
        if (svar := outcome.svar) is None:
            self._add_sets(outcome, name)
            return
        self._add_responses(outcome, name)
        self._add_history(outcome, svar, name)
        if self._study.display.multipliers:
            self._add_multipliers(outcome, name)

    def compare(self) -> None:
        """Set the identifications side by side, a shock at a time."""
        if not self._responses:
            return
        binder, methods = self._binder, [method for method, _, _ in self._responses]
        named = {method.name: list(x.indexes["shock"]) for method, x, _ in self._responses}
        shocks = list(dict.fromkeys(shock for own in named.values() for shock in own))
        groups = {shock: [shock] for shock in shocks}
        if all(len(own) == 1 for own in named.values()):
            groups = {" ".join(shocks): shocks}
        for number, (title, names) in enumerate(groups.items(), 1):
            found = [(m, x.isel(shock=x.shock.isin(names))) for m, x, _ in self._responses]
            found = [(method, x) for method, x in found if x.sizes["shock"]]
            overlaid: dict[Hashable, xr.DataArray] = {method.name: x for method, x in found}
            sizes = {method: x.indexes["shock"] for method, x in found}
            units, name = (
                words.about_units(sizes, binder.labels),
                f"responses-{stem(number, title)}",
            )
            binder.plot("responses", overlaid, name, units)
            table = of_results(overlaid, replace(binder.request, horizons=self._horizons))
            binder.print("responses", table, name, "Responses at chosen horizons", units)

        irfs = {method.name: x for method, x, _ in self._responses}
        units = words.about_units({method: named[method.name] for method in methods}, binder.labels)
        binder.print("findings", peak_table(irfs, binder.request), "peaks", "Peak responses", units)
        shares: dict[Hashable, xr.DataArray] = {
            method.name: x.sel(shock=named[method.name]) for method, _, x in self._responses
        }
        caption, chosen = "Shares of forecast error variance", self._study.display.horizons
        if self._study.display.cumulative_shares:
            caption += ", of the variables cumulated as their responses are"
        horizons = chosen or sorted({0, self._study.display.horizon})
        table = of_results(shares, replace(binder.request, horizons=horizons))
        binder.print("findings", table, "variance-shares", caption)

    def _save(self, outcome: Outcome, name: str) -> None:
        folder = self._binder.folder
        if isinstance(outcome.whole, SVAR):
            outcome.whole.save(folder.new(f"draws/{name}.nc"))
        else:
            outcome.whole.to_netcdf(content := io.BytesIO(), engine="h5netcdf")  # type: ignore[call-overload]
            folder.write(f"draws/{name}-sets.nc", content.getvalue())

    def _add_sets(self, outcome: Outcome, name: str) -> None:
        """Sets cannot be overlaid on bands, so they have a figure and a table of their own."""
        method, binder = outcome.method, self._binder
        sets = binder.labelled(outcome.responses(self._study.display.horizon))
        units = words.about_units({method: outcome.shock_names}, binder.labels)
        shares = method.options.get("quantity") == "fevd"
        binder.tabulate(
            "variance-shares" if shares else "responses", sets, identification=method.name
        )
        binder.plot("shares" if shares else "sets", sets, f"bands-{name}", units, of=method.name)
        last = int(sets["horizon"].max())  # which may be the method's own
        horizons = sorted({min(horizon, last) for horizon in self._horizons})
        table = of_results({None: sets}, replace(binder.request, horizons=horizons))
        binder.print("findings", table, f"bands-{name}", method.name, units)

    def _add_responses(self, outcome: Outcome, name: str) -> None:
        method, display, binder = outcome.method, self._study.display, self._binder
        responses = binder.labelled(outcome.responses(display.horizon))
        shares = binder.labelled(
            outcome.variance_shares(display.horizon, display.cumulative_shares)
        )
        binder.tabulate("responses", responses, identification=method.name)
        binder.tabulate("variance-shares", shares, identification=method.name)
        caption = (
            f"{method.name}: how much of each variable's forecast error comes from each shock."
        )
        binder.plot("shares", shares, f"variance-shares-{name}", caption, of=method.name)

        irf, fevd = _as_array(responses), _as_array(shares)
        self._responses.append(
            (method, irf.assign_attrs(line=self._study.methods.index(method)), fevd)
        )
        for shock in outcome.shock_names[: sentences.MOST_NAMED]:
            size = words.about_size(method, shock, binder.labels)
            told = sentences.about_shock(irf.sel(shock=shock), size, binder.request)
            share = sentences.about_shares(fevd.sel(shock=shock))
            told = " ".join(
                filter(None, [told, words.about_cumulation(method, binder.labels), share])
            )
            lead = f"{method.name}, {binder.labels.shock_title(shock)}"
            binder.sentences["responses"].append((lead, told))
        if outcome.explosive_share:
            binder.sentences["responses"].append((method.name, words.about_stability(outcome)[0]))
        if display.joint and irf.sizes.get("draw", 1) > 1:
            level = max(named_levels(display.levels).values())
            joint = getattr(jsvar, display.joint)(irf, level=level)
            binder.tabulate("joint-bands", joint, identification=method.name)
            units = words.about_units({method: outcome.shock_names}, binder.labels)
            caption = f"{units} The band holds whole paths."
            binder.plot("sets", joint, f"joint-{name}", caption, of=method.name)

    def _add_history(self, outcome: Outcome, svar: SVAR, name: str) -> None:
        label, binder, asked = outcome.method.name, self._binder, self._study.history
        floats = svar.var.nobs * len(svar.var.variables) * (len(svar.shock_names) + 2)
        count = max(1, min(svar.draws, _HISTORY_DRAWS, _HISTORY_FLOATS // floats))
        fewer = svar._subset(np.arange(count) * svar.draws // count)
        with at("history" if asked else outcome.method.key):
            history = fewer.history(**(asked or History()).arguments(svar.shock_names))
            binder.tabulate("shocks", fewer.shocks(), identification=label)
        history = history.assign_attrs(binder.labels.attrs)
        binder.tabulate("history", history, identification=label)
        if asked:
            history = history.sel(response=list(asked.variables))
            binder.sentences["history"] += [(label, s) for s in sentences.about_history(history)]
        basis = f", at the centre of {count:,} draws" if count > 1 else ""
        caption = f"{label}: what each shock added to each variable{basis}."
        if asked and asked.start is not None:
            caption += " The baseline holds the effects of earlier shocks."
        binder.plot(
            "findings" if asked else "history", history, f"history-{name}", caption, of=label
        )

    def _add_multipliers(self, outcome: Outcome, name: str) -> None:
        label, binder = outcome.method.name, self._binder
        found = binder.labelled(outcome.multipliers(self._study.display.horizon))
        binder.tabulate("multipliers", found, identification=label)
        caption = (
            f"{label}: responses to a rise of one unit, for one period, in an exogenous column."
        )
        binder.plot("multipliers", found, f"multipliers-{name}", caption, of=label)
        table = of_results({None: found}, replace(binder.request, horizons=self._horizons))
        binder.print("multipliers", table, f"multipliers-{name}", caption)


def _as_array(result: Result) -> xr.DataArray:
    array = with_errors(result)
    assert isinstance(array, xr.DataArray)
    return array


def _as_shown(restriction: object, method: Method) -> object:
    """A sign or a zero under the name that the report gives its shock."""
    if not isinstance(restriction, Sign | Zero):
        return restriction
    return replace(restriction, shock=method.shocks.get(restriction.shock, restriction.shock))


def scalars(outcome: Outcome) -> dict[str, object]:
    """Without the attributes that only tell `plot` what to draw."""
    entries = outcome.diagnostics.items()
    return {key: value for key, value in entries if np.isscalar(value) and key not in FOR_FIGURES}


def tables(outcome: Outcome) -> dict[str, pd.DataFrame]:
    found = {}
    for key, value in outcome.diagnostics.items():
        if key in ("angles", "loss_of_fit"):
            value = jsvar.summary(value) if "draw" in value.dims else value.to_dataframe()
        if isinstance(value, pd.DataFrame) and len(value):
            numbered = value.index.names == [None] and value.index.dtype.kind == "i"
            found[key] = value.reset_index(drop=numbered, allow_duplicates=True)
    return found
