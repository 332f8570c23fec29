"""A study's forecasts: the baseline, each scenario, and the difference that each makes."""

import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
import xarray as xr

from jsvar._checks import warn
from jsvar.cli.outcomes import Outcome
from jsvar.cli.report import sentences
from jsvar.cli.report.binder import FOR_FIGURES, Binder
from jsvar.cli.study.forecasts import BASELINE, Forecast, Scenario
from jsvar.cli.study.keys import Value, at
from jsvar.data.future import continuation
from jsvar.errors import JsvarWarning
from jsvar.models.labels import TRANSFORM_WORDS, Labels
from jsvar.results.forecast.conditions import conditions_on
from jsvar.results.forecast.measures import Measure
from jsvar.results.svar import SVAR
from jsvar.results.tables.contents import of_results

_POINT_PATHS = 1000  # from a point estimate, which has no draws of its own
_MOST_DATES = 4  # in a printed table
_TITLES = {
    "difference": "Change in {}",
    "year_on_year": "{} year on year",
    "moving_average": "Yearly average of {}",
}


class Forecasts:
    def __init__(self, forecast: Forecast, seed: int, binder: Binder) -> None:
        self._forecast, self._seed, self._binder = forecast, seed, binder
        self._plain: dict[Hashable, xr.DataArray] = {}  # of identifications with no scenario
        names = [BASELINE, *(scenario.name for scenario in forecast.scenarios)]
        self._lines = {name: number for number, name in enumerate(names)}
        self._labels = _as_shown(binder.labels, forecast.transform)

    def add(self, outcome: Outcome, svar: SVAR, name: str, line: int) -> None:
        label, exog = outcome.method.name, self._forecast.exog
        baseline = Scenario(BASELINE, {"exog": exog} if exog else {})
        scenarios = [one for one in self._forecast.scenarios if one.suits(svar.shock_names)]
        paths: dict[Hashable, xr.DataArray] = {}
        for scenario in [baseline, *scenarios]:
            with _blaming(f"{label}, {scenario.name}"):
                x = self._paths(svar, scenario)
            paths[scenario.name] = x.assign_attrs(line=self._lines[scenario.name])
            owner = {"scenario": scenario.name} if self._forecast.scenarios else {}
            self._binder.tabulate("forecasts", self._future(x), identification=label, **owner)
        told = sentences.about_forecast(paths[BASELINE], self._binder.request)
        if svar.draws == 1:
            told += " The bands leave out the uncertainty about the estimate."
        self._binder.sentences["forecasts"].append((f"{label}, baseline", told))
        if not scenarios:
            self._plain[label] = paths[BASELINE].assign_attrs(line=line)
            return
        caption = f"{label}: the baseline and the scenarios, with predictive bands."
        self._compare(paths, f"scenarios-{name}", caption, label)
        self._add_effects(svar, [baseline, *scenarios], paths, label, name)

    def finish(self) -> None:
        if self._plain:
            self._binder.plot("forecasts", self._plain, "forecasts", "With predictive bands.")
            self._print(self._plain, "forecasts", "Forecasts")

    def _add_effects(
        self,
        svar: SVAR,
        scenarios: list[Scenario],
        paths: dict[Hashable, xr.DataArray],
        label: str,
        name: str,
    ) -> None:
        """Expected paths are compared where they exist. Otherwise, paths with the same noise."""
        binder, remarks = self._binder, []
        effects: dict[Hashable, xr.DataArray] = {}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", JsvarWarning)  # the paths have given them already
            expected = {
                one.name: self._paths(svar, one, noise=False)
                for one in scenarios
                if not self._has_range(svar, one)
            }
        for scenario in scenarios[1:]:
            own = paths[scenario.name]
            pair = expected if scenario.name in expected else paths
            if pair is paths:
                remarks.append(f"{scenario.name} has a range, so its band includes future shocks.")
            effect = self._future(pair[scenario.name] - pair[BASELINE]).rename("effect")
            effect = effects[scenario.name] = effect.drop_attrs().assign_attrs(
                paths[BASELINE].attrs, line=own.attrs["line"]
            )
            owner = {"identification": label, "scenario": scenario.name}
            binder.tabulate("scenario-effects", effect, **owner)
            if measures := {k: v for k, v in own.attrs.items() if k not in FOR_FIGURES}:
                binder.add_rows("plausibility", pd.DataFrame([owner | measures]))
            told = [
                sentences.about_effect(effect, binder.request),
                sentences.about_plausibility(measures),
            ]
            binder.sentences["forecasts"].append(
                (f"{label}, {scenario.name}", " ".join(told).strip())
            )
        caption = " ".join([f"{label}: the expected difference from the baseline.", *remarks])
        self._compare(effects, f"scenario-effects-{name}", caption, label)

    def _compare(
        self, paths: dict[Hashable, xr.DataArray], name: str, caption: str, of: str
    ) -> None:
        levels = self._binder.display.narrowest  # several fans would hide each other
        self._binder.plot("forecasts", paths, name, caption, of=of, levels=levels)
        self._print(paths, name, caption)

    def _print(self, paths: dict[Hashable, xr.DataArray], name: str, caption: str) -> None:
        """Variables and dates in rows, and a column for each of `paths`."""
        steps = self._forecast.steps
        stride = next((k for k in (1, 2, 3, 4, 6, 12) if steps <= k * _MOST_DATES), steps // 4)
        dates = np.arange(steps)[::-stride][::-1]
        columns = {label: self._future(x).isel(date=dates) for label, x in paths.items()}
        table = of_results(columns, self._binder.request)
        self._binder.print("forecasts", table, name, caption)

    def _future(self, paths: xr.DataArray) -> xr.DataArray:
        return paths.isel(date=slice(-self._forecast.steps, None))

    def _has_range(self, svar: SVAR, scenario: Scenario) -> bool:
        design = svar.var._design
        future = continuation(design.calendar, self._forecast.steps)
        return bool(
            conditions_on(future, scenario.arguments.get("conditions"), design).is_range.any()
        )

    def _paths(self, svar: SVAR, scenario: Scenario, *, noise: bool = True) -> xr.DataArray:
        """The variables as the study shows them, after some observed periods."""
        forecast, calendar = self._forecast, svar.var._design.calendar
        future = continuation(calendar, forecast.steps)
        windows = {
            name: Measure.named(measure, calendar, future).window
            for name, measure in forecast.transform.items()
        }
        reach = max(map(len, windows.values()), default=1) - 1
        options: dict[str, Value] = {
            "past": min(forecast.past + reach, len(calendar)),
            "draws": (forecast.draws or (_POINT_PATHS if svar.draws == 1 else None))
            if noise
            else None,
        }
        with at("forecast" if scenario.name == BASELINE else scenario.key):
            levels = svar.forecast(
                forecast.steps, noise=noise, seed=self._seed, **options, **scenario.arguments
            )
        shown = levels.isel(date=slice(reach, None)).copy()
        for name, window in windows.items():
            series = levels.sel(response=name).to_numpy()
            spans = np.lib.stride_tricks.sliding_window_view(series, len(window), axis=1)
            shown.loc[{"response": name}] = (spans @ window)[:, -shown.sizes["date"] :]
        return shown.sel(response=list(forecast.variables)).assign_attrs(self._labels.attrs)


def _as_shown(labels: Labels, transforms: dict[str, str]) -> Labels:
    """A variable that is shown as a change says so, and has the unit of a change."""
    changes = [name for name, how in transforms.items() if how in TRANSFORM_WORDS]
    return labels | Labels(
        {name: _TITLES[how].format(labels.variable(name)) for name, how in transforms.items()},
        {name: [labels.units[name][1]] * 2 for name in changes if name in labels.units},
    )


@contextmanager
def _blaming(owner: str) -> Iterator[None]:
    """Put the name of the forecast in front of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", JsvarWarning)
        yield
    for found in caught:
        if issubclass(found.category, JsvarWarning):
            warn(f"{owner}: {found.message}")
        else:
            warnings.warn_explicit(found.message, found.category, found.filename, found.lineno)
