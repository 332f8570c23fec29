"""The findings in words. Every number in them is one that a table beside them holds."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from jsvar.cli.report.words import percent
from jsvar.models.labels import Labels, transforms_in_words
from jsvar.results.centre import history_centre
from jsvar.results.summary import bands_of, has_errors
from jsvar.results.tables.contents import Request, dates_in_words
from jsvar.results.tables.layout import number_format, rounded

MOST_NAMED = 6  # variables or shocks in prose; the tables hold the rest


def about_shock(irf: xr.DataArray, size: str, request: Request) -> str:
    """The peak of each response to one shock. `irf` has no shock dimension."""
    labels, cells = Labels.of([irf]), bands_of(irf, request.levels, request.interval)
    period, parts = irf.attrs.get("period", "period"), []
    for name in _named(irf):
        path = cells.sel(response=name)
        peak = path.isel(horizon=int(np.abs(path["median"].to_numpy()).argmax()))
        horizon = int(peak["horizon"])
        when = f"in {period} {horizon}" if horizon else "on impact"
        if 0 < horizon == path["horizon"].max():
            when += ", the last shown"
        remark = ""
        if _has_band(irf, request):
            lower, upper = (path[edge] for edge in list(path)[1:3])
            if ((lower <= 0) & (upper >= 0)).all():
                remark = "; it includes zero at every horizon"
        amount = _amount(peak, labels.unit(name, irf), irf, request, remark)
        parts.append(f"{labels.variable(name)} {when}, at {amount}")
    kind = "median" if irf.sizes.get("draw", 1) > 1 else "estimated"
    return f"After {size}, the {kind} responses are largest in size for {_series(parts)}."


def about_shares(fevd: xr.DataArray) -> str:
    """One shock's shares at the last horizon. `fevd` has no shock dimension."""
    labels, last = Labels.of([fevd]), fevd.isel(horizon=-1)
    shares = bands_of(fevd, (), "equal_tailed")["median"].isel(horizon=-1)
    parts = [
        f"{percent(shares.sel(response=name).item()).lower()} for {labels.variable(name)}"
        for name in _named(fevd)
    ]
    kind = "median" if fevd.sizes.get("draw", 1) > 1 else "estimated"
    when = f"{fevd.attrs.get('period', 'period')} {int(last['horizon'])}"
    return f"In {when} its {kind} share of the forecast error variance is {_series(parts, ',')}."


def about_history(history: xr.DataArray) -> list[str]:
    """For each variable, the split where it is furthest from the baseline, and at the end."""
    labels, centre = Labels.of([history]), history_centre(history)
    dates = dates_in_words(history.get_index("date"), history.attrs.get("period"))
    changes, sentences = transforms_in_words(history), []
    for name in _named(history):
        parts, change = centre.sel(response=name).to_pandas(), changes[name]
        shocks = parts.drop(columns="baseline")
        furthest, form = int(shocks.sum(axis=1).abs().argmax()), number_format(shocks.to_numpy())
        subject = f"the {change} of {labels.variable(name)}" if change else labels.variable(name)
        unit, told = labels.unit(name, history), []
        for row in dict.fromkeys([furthest, len(dates) - 1]):
            split = [f"{x:+{form}} from {labels.shock(s)}" for s, x in shocks.iloc[row].items()]
            note = ", when it was furthest from its baseline," if row == furthest else ""
            told.append(
                f"In {dates[row]}{note} {subject} was {parts.iloc[row].sum():{form}}"
                f"{f' {unit}' if unit and change else ''}: a baseline of "
                f"{parts['baseline'].iloc[row]:{form}}, with {_series(split, ',')}."
            )
        sentences.append(" ".join(told))
    return sentences


def about_forecast(paths: xr.DataArray, request: Request) -> str:
    return f"In {_last_date(paths)} the median forecast is {_at_the_end(paths, request)}."


def about_effect(effect: xr.DataArray, request: Request) -> str:
    amounts = _at_the_end(effect, request)
    return f"In {_last_date(effect)} the median difference from the baseline is {amounts}."


def about_plausibility(measures: Mapping[str, float]) -> str:
    if "plausibility" not in measures:
        return ""
    return (
        f"In the median draw, the largest shock that it needs is "
        f"{rounded(measures['largest_shock'], 1)} standard deviations. The chance of ordinary "
        f"shocks as large as those it needs is {percent(measures['plausibility']).lower()}."
    )


def _at_the_end(paths: xr.DataArray, request: Request) -> str:
    labels = Labels.of([paths])
    cells = bands_of(paths.isel(date=-1), request.levels, request.interval)
    return _series(
        [
            f"{_amount(cells.sel(response=name), labels.unit(name, paths), paths, request)} for "
            f"{labels.variable(name)}"
            for name in _named(paths)
        ]
    )


def _last_date(x: xr.DataArray) -> str:
    return dates_in_words(x.get_index("date"), x.attrs.get("period"))[-1]


def _amount(
    cell: xr.Dataset, unit: str, x: xr.DataArray, request: Request, remark: str = ""
) -> str:
    """A median with its unit and its band, as in "0.25 percent (68% band 0.12 to 0.41)"."""
    numbers = np.array([cell[name].item() for name in cell])
    form = number_format(numbers)
    unit = unit if unit[:1].isalpha() or unit in ("", "%") else f"({unit})"
    text = f"{numbers[0]:{form}} {unit}".strip()
    if not _has_band(x, request):
        return text
    level = str(list(cell)[1]).removeprefix("lower_")
    return f"{text} ({level}% band {numbers[1]:{form}} to {numbers[2]:{form}}{remark})"


def _has_band(x: xr.DataArray, request: Request) -> bool:
    return bool(request.levels) and (x.sizes.get("draw", 1) > 1 or has_errors(x))


def _named(x: xr.DataArray) -> list[str]:
    return list(x.get_index("response")[:MOST_NAMED])


def _series(parts: Sequence[str], mark: str = ";") -> str:
    if len(parts) == 1:
        return parts[0]
    return f"{f'{mark} '.join(parts[:-1])}{mark if mark == ';' else ''} and {parts[-1]}"
