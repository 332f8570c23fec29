"""The main facts about an identified model, for a terminal or a notebook."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from jsvar.results.diagnostics import brief
from jsvar.results.summary import bands_of, has_errors
from jsvar.results.tables.contents import Request, of_results
from jsvar.results.tables.formats import as_html, as_text
from jsvar.results.tables.layout import Table

_USUAL_HORIZONS = {"month": 48, "quarter": 20, "year": 10}
_PER_YEAR = {"month": 12, "quarter": 4}
_MOST_IMPACTS = 100  # a larger table would flood the screen whenever a result is shown
_MOST_SHOWN_DRAWS = 20_000_000  # values, so that showing a result never takes long
_DIAGNOSTICS = {
    "method": "method",
    "acceptance_rate": "acceptance rate",
    "ess": "effective draws",
    "rhat": "R-hat",
    "first_stage_f": "first-stage F",
    "failed": "failed replications",
}


@dataclass(frozen=True, repr=False)
class Overview:
    """Some lines and tables, which print as text and show as HTML in a notebook."""

    lines: Sequence[str]
    tables: Sequence[Table] = ()

    def __repr__(self) -> str:
        return "\n\n".join(["\n".join(self.lines), *map(as_text, self.tables)])

    def _repr_html_(self) -> str:
        title, *others = map(html.escape, self.lines)
        head = "<br>".join([f"<strong>{title}</strong>", *others])
        tables = "".join(map(as_html, self.tables))
        return f'<p class="tex2jax_ignore mathjax_ignore">{head}</p>{tables}'


def at_a_glance(title: str, diagnostics: Mapping[str, object], impact: xr.DataArray) -> Overview:
    """What needs no computing: the model, how it was drawn, and the responses on impact."""
    facts = [
        f"{words} {brief(diagnostics[name])}"
        for name, words in _DIAGNOSTICS.items()
        if np.isscalar(diagnostics.get(name))
    ]
    lines = [*title.splitlines(), *filter(None, ["; ".join(facts)])]
    if impact[0].size > _MOST_IMPACTS or impact.size > _MOST_SHOWN_DRAWS:
        return Overview(lines)
    caption = "Responses on impact to shocks of one standard deviation"
    return Overview(lines, [replace(of_results({None: impact}, Request()), caption=caption)])


def in_full(lines: Sequence[str], irf: xr.DataArray, fevd: xr.DataArray) -> Overview:
    """Peak responses, and variance shares at a few horizons."""
    horizons = usual_horizons(int(fevd["horizon"][-1]), fevd.attrs.get("period"))
    shares = of_results({None: fevd}, Request([*dict.fromkeys([0, *horizons[-2:]])]))
    peak = peak_table({None: irf}, Request())
    return Overview(
        lines,
        [
            replace(peak, caption="Peak responses to shocks of one standard deviation"),
            replace(shares, caption="Shares of forecast error variance"),
        ],
    )


def usual_horizon(period: str) -> int:
    return _USUAL_HORIZONS.get(period, 24)


def usual_horizons(last: int, period: str | None) -> list[int]:
    """Impact, the last horizon, and a few round ones between."""
    year = _PER_YEAR.get(period or "")
    steps = [year // 2, year, 2 * year] if year else [last // 4, last // 2]
    if year and last <= year // 2:
        steps = [last // 2]
    return sorted({0, last, *(step for step in steps if step < last)})


def at_peak(irf: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Each response at the horizon where its median is largest in size, and that horizon."""
    where = abs(bands_of(irf, (), "equal_tailed")["median"]).argmax("horizon")
    peak = irf.isel(horizon=where)
    horizon = peak["horizon"].reset_coords(drop=True)
    return peak.drop_vars("horizon"), horizon


def peak_table(responses: Mapping, request: Request) -> Table:
    """Responses by shocks: each at its peak, with the band there and then the horizon."""
    peaks = {label: at_peak(irf) for label, irf in responses.items()}
    table = of_results({label: peak for label, (peak, _) in peaks.items()}, request)
    horizons = of_results({label: when for label, (_, when) in peaks.items()}, Request(digits=0))
    first = next(iter(responses.values()))
    period = first.attrs.get("period") or "period"
    text = horizons.lines[0].map(lambda h: h and ("on impact" if h == "0" else f"{period} {h}"))
    when = text.set_axis(table.lines[0].index).set_axis(table.lines[0].columns, axis=1)
    numbers = horizons.values.set_axis(when.index).set_axis(
        pd.MultiIndex.from_tuples([(*np.atleast_1d(key).tolist(), "horizon") for key in when]),
        axis=1,
    )
    is_point = all(has_errors(x) or x.sizes.get("draw", 1) == 1 for x in responses.values())
    note = (
        f"The peak is where the {'estimate' if is_point else 'median'} is largest in size, up to "
        f"{period} {int(first['horizon'].max())}. {table.note}"
    )
    return Table([*table.lines, when], pd.concat([table.values, numbers], axis=1), note.strip())
