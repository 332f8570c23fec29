"""The tables and figures that a study's results give."""

import io
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import jsvar
from jsvar.cli.folder import Folder, as_csv, stem
from jsvar.cli.outcomes import Outcome
from jsvar.cli.report import words
from jsvar.cli.report.exhibits import Exhibit, data_figure, exhibit
from jsvar.cli.study.keys import at
from jsvar.cli.study.methods import Method
from jsvar.cli.study.reading import Study
from jsvar.models.labels import Labels
from jsvar.plots.styles import LARGE, LITERAL
from jsvar.results.centre import history_centre
from jsvar.results.summary import named_levels
from jsvar.results.svar import SVAR

# Histories are the largest output by far, so they come from evenly spaced draws.
_HISTORY_DRAWS, _HISTORY_FLOATS = 1000, 50_000_000
_CELL = {"horizon", "response", "shock"}


class Findings:
    """Writes the files as it goes, and keeps the page's figures by section."""

    def __init__(self, study: Study, folder: Folder) -> None:
        self.exhibits: dict[str, list[Exhibit]] = defaultdict(list)
        self._study, self._folder = study, folder
        self._bands: Any = {"levels": study.display.levels, "interval": study.display.interval}
        self._tables: dict[str, list[pd.DataFrame]] = defaultdict(list)
        self._responses: list[tuple[Method, xr.DataArray | xr.Dataset]] = []
        self._forecasts: dict[str, xr.DataArray] = {}

    def add_data(self) -> None:
        series = self._study.series
        roles = {
            "variable": series.variables,
            "exog": series.exog,
            "instrument": series.instruments,
        }
        for role, frame in roles.items():
            if not frame.empty:
                tidy = frame.rename_axis(columns="series").unstack().rename("value").reset_index()
                self._tables["data"].append(tidy.assign(role=role))
        shown = pd.concat(
            [series.variables, series.instruments.add_suffix(" (instrument)")], axis=1
        )
        self._show(
            "data", data_figure(shown, Labels()), "data", "The series as they enter the model."
        )

    def add(self, number: int, outcome: Outcome) -> None:
        label, display = outcome.method.name, self._study.display
        name = stem(number, label)
        self._save(outcome, name)
        self._add_diagnostics(outcome, name)
        self._add_responses(outcome, name)
        if (svar := outcome.svar) is not None:
            self._add_decompositions(outcome, svar, name)
            if display.forecast and svar.draws > 1:
                past = min(2 * display.forecast, svar.var.nobs)
                paths = svar.forecast(display.forecast, past=past, seed=self._study.seed)
                self._tabulate("forecasts", outcome, paths.isel(date=slice(past, None)))
                self._forecasts[label] = paths

    def finish(self) -> None:
        """Compare the identifications, a shock at a time, and write the tables."""
        shocks = dict.fromkeys(s for _, x in self._responses for s in x.indexes["shock"])
        groups = {shock: [shock] for shock in shocks}
        if shocks and all(x.sizes["shock"] == 1 for _, x in self._responses):
            groups = {" ".join(shocks): list(shocks)}
        for number, (title, names) in enumerate(groups.items(), 1):
            found = [(method, x.isel(shock=x.shock.isin(names))) for method, x in self._responses]
            found = [(method, x) for method, x in found if x.sizes["shock"]]
            overlaid = {method.name: x for method, x in found}
            caption = words.about_units([method for method, _ in found])
            self._plot("responses", overlaid, f"responses-{stem(number, title)}", caption)
        if self._forecasts:
            self._plot("forecasts", self._forecasts, "forecasts", "With predictive bands.")
        for name, parts in self._tables.items():
            self._folder.write(f"tables/{name}.csv", as_csv(pd.concat(parts, ignore_index=True)))

    def _save(self, outcome: Outcome, name: str) -> None:
        if isinstance(outcome.whole, SVAR):
            outcome.whole.save(self._folder.new(f"draws/{name}.nc"))
        else:
            outcome.whole.to_netcdf(content := io.BytesIO(), engine="h5netcdf")  # type: ignore[call-overload]
            self._folder.write(f"draws/{name}-sets.nc", content.getvalue())

    def _add_diagnostics(self, outcome: Outcome, name: str) -> None:
        rows = [(outcome.method.name, key, value) for key, value in scalars(outcome).items()]
        self._tables["diagnostics"].append(
            pd.DataFrame(rows, columns=["identification", "diagnostic", "value"], dtype=object)
        )
        for key, table in tables(outcome).items():
            self._folder.write(f"tables/{key}-{name}.csv", as_csv(table))

    def _add_responses(self, outcome: Outcome, name: str) -> None:
        method, display = outcome.method, self._study.display
        responses, units = outcome.responses(display.horizon), words.about_units([method])
        shares = method.options.get("quantity") == "fevd"
        self._tabulate("variance-shares" if shares else "responses", outcome, responses)
        if outcome.svar is None:  # sets, which cannot be overlaid on bands
            section = "shares" if shares else "sets"
            self._plot(section, responses, f"bands-{name}", units, method.name)
            return
        self._responses.append((method, responses))
        if display.joint and responses.sizes.get("draw", 1) > 1:
            level = max(named_levels(display.levels).values())
            joint = getattr(jsvar, display.joint)(responses, level=level)
            self._tabulate("joint-bands", outcome, joint)
            caption = f"{units} The band holds whole paths."
            self._plot("sets", joint, f"joint-{name}", caption, method.name)

    def _add_decompositions(self, outcome: Outcome, svar: SVAR, name: str) -> None:
        label, shares = outcome.method.name, outcome.variance_shares(self._study.display.horizon)
        self._tabulate("variance-shares", outcome, shares)
        caption = f"{label}: how much of each variable's forecast error comes from each shock."
        self._plot("shares", shares, f"variance-shares-{name}", caption, label)

        floats = svar.var.nobs * len(svar.var.variables) * (len(svar.shock_names) + 2)
        count = max(1, min(svar.draws, _HISTORY_DRAWS, _HISTORY_FLOATS // floats))
        rows = np.arange(count) * svar.draws // count
        fewer = svar._subset(rows)
        with at(outcome.method.key):
            history = fewer.history()
            self._tabulate("shocks", outcome, fewer.shocks())
        self._tabulate("history", outcome, history)
        basis = f", at the centre of {count:,} draws" if count > 1 else ""
        caption = f"{label}: what each shock added to each variable{basis}."
        self._plot("history", history, f"history-{name}", caption, label)

    def _tabulate(self, name: str, outcome: Outcome, result: xr.DataArray | xr.Dataset) -> None:
        if isinstance(result, xr.Dataset):
            table = result[[key for key in result if set(result[key].dims) == _CELL]].to_dataframe()
        else:
            table = jsvar.summary(result, **self._bands)
            table.insert(0, "mean", result.mean("draw").to_numpy().ravel())
            if name == "history":
                table["centre"] = history_centre(result).to_numpy().ravel()
        self._tables[name].append(
            pd.concat({outcome.method.name: table}, names=["identification"]).reset_index()
        )

    def _plot(self, section: str, result: Any, name: str, caption: str, of: str = "") -> None:
        figure = jsvar.plot(result, **self._bands)
        if of:  # a file must say whose it is without the page's caption
            title = ". ".join(filter(None, [of, figure.get_suptitle()]))
            figure.suptitle(title, fontsize=LARGE, **LITERAL)
        self._show(section, figure, name, caption)

    def _show(self, section: str, figure: Any, name: str, caption: str) -> None:
        self.exhibits[section].append(exhibit(figure, name, caption, self._folder))


def scalars(outcome: Outcome) -> dict[str, Any]:
    """Without the attributes that only tell `plot` what to draw."""
    return {
        key: value
        for key, value in outcome.diagnostics.items()
        if np.isscalar(value) and key not in ("figure", "kind", "period", "labels", "shocks")
    }


def tables(outcome: Outcome) -> dict[str, pd.DataFrame]:
    found = {}
    for key, value in outcome.diagnostics.items():
        if key in ("angles", "loss_of_fit"):
            value = jsvar.summary(value) if "draw" in value.dims else value.to_dataframe()
        if isinstance(value, pd.DataFrame) and len(value):
            numbered = value.index.names == [None] and value.index.dtype.kind == "i"
            found[key] = value.reset_index(drop=numbered, allow_duplicates=True)
    return found
