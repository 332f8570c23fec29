"""Collects a run's sentences, tables and figures by section, and writes their files."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import replace

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import jsvar
from jsvar.cli.folder import WORKBOOK, Folder
from jsvar.cli.report.exhibits import Exhibit, exhibit
from jsvar.cli.study.display import Display
from jsvar.models.labels import Labels
from jsvar.plots.styles import LARGE, LITERAL
from jsvar.results.centre import history_centre
from jsvar.results.tables.contents import Request
from jsvar.results.tables.formats import as_csv, as_workbook
from jsvar.results.tables.latex import as_latex
from jsvar.results.tables.layout import Table

Result = xr.DataArray | xr.Dataset

_CELLS = ({"horizon", "response", "shock"}, {"horizon", "response", "term"})
FOR_FIGURES = ("figure", "kind", "period", "labels", "shocks", "line")  # among a result's attrs
_MOST_CELLS = 300_000  # of a sheet: more would take minutes to write
_SHEET_NAME = 31  # letters, at most


class Binder:
    def __init__(self, display: Display, labels: Labels, folder: Folder) -> None:
        self.sentences: dict[str, list[tuple[str, str]]] = defaultdict(list)  # whose, and what
        self.tables: dict[str, list[Table]] = defaultdict(list)
        self.exhibits: dict[str, list[Exhibit]] = defaultdict(list)
        self.display, self.labels, self.folder = display, labels, folder
        self.request = Request(levels=display.narrowest, interval=display.interval)
        self._printed: dict[str, Table] = {}
        self._rows: dict[str, list[pd.DataFrame]] = defaultdict(list)

    def labelled(self, result: Result) -> Result:
        """With the study's labels, whose shocks also fix the colours across identifications."""
        attrs = self.labels.attrs
        if isinstance(result, xr.DataArray):
            return result.assign_attrs(attrs)
        return result.assign({name: x.assign_attrs(attrs) for name, x in result.items()})

    def plot(
        self,
        section: str,
        results: Result | Mapping[Hashable, Result],
        name: str,
        caption: str,
        *,
        of: str = "",
        levels: list[float] | None = None,
    ) -> None:
        shown = self.display.levels if levels is None else levels
        figure = jsvar.plot(results, levels=shown, interval=self.display.interval)
        if of:  # a file must say whose it is without the page's caption
            title = ". ".join(filter(None, [of, figure.get_suptitle()]))
            figure.suptitle(title, fontsize=LARGE, wrap="$" not in title, **LITERAL)
        self.show(section, figure, name, caption)

    def show(self, section: str, figure: Figure, name: str, caption: str) -> None:
        self.exhibits[section].append(exhibit(figure, name, caption, self.folder))

    def print(self, section: str, table: Table, name: str, caption: str, note: str = "") -> None:
        """A table for people: on the page, in the workbook and as LaTeX."""
        table = replace(table, caption=caption, note=f"{note} {table.note}".strip())
        self.tables[section].append(table)
        self._printed[name] = table
        self.folder.write(f"tables/{name}.tex", as_latex(table).encode())

    def add_rows(self, name: str, rows: pd.DataFrame) -> None:
        """A table for programs: in a CSV file and in the workbook."""
        self._rows[name].append(rows)

    def tabulate(self, name: str, result: Result, **owner: str) -> None:
        """A row for each cell of a result, after columns that say whose it is."""
        if isinstance(result, xr.Dataset):
            table = result[
                [key for key in result if set(result[key].dims) in _CELLS]
            ].to_dataframe()
            frame = result["estimate" if "estimate" in result else "lower"]
            frame = frame.rename("fevd" if name == "variance-shares" else "irf")
        else:
            frame, display = result, self.display
            table = jsvar.summary(result, levels=display.levels, interval=display.interval)
            table.insert(0, "mean", result.mean("draw").to_numpy().ravel())
            if name == "history":
                table["centre"] = history_centre(result).to_numpy().ravel()
        rows, labels = table.reset_index(), Labels.of([result])
        for number, (column, text) in enumerate(owner.items()):
            rows.insert(number, column, text)
        if "response" in rows and labels.variables:
            rows["label"] = rows["response"].map(labels.variable)
        if "response" in rows and labels.units and name != "variance-shares":
            rows["unit"] = [labels.unit(variable, frame) for variable in rows["response"]]
        self.add_rows(name, rows)

    def finish(self) -> None:
        """Write the CSV files, and the workbook with a list of its sheets in front."""
        sheets: dict[str, Table | pd.DataFrame] = {}
        listed: list[tuple[str, str, str]] = []

        def add(content: Table | pd.DataFrame, name: str, about: str, file: str) -> None:
            title = f"{len(sheets) + 1} {name}"[:_SHEET_NAME]
            sheets[title] = content
            listed.append((title, about, f"tables/{name}.{file}"))

        for name, table in self._printed.items():
            add(table, name, table.caption, "tex")
        for name, parts in self._rows.items():
            rows = pd.concat(parts, ignore_index=True) if len(parts) > 1 else parts[0]
            self.folder.write(f"tables/{name}.csv", as_csv(rows))
            if rows.size <= _MOST_CELLS:
                add(rows, name, "Every value, a row each", "csv")
            else:
                listed.append(("", "Too long for the workbook", f"tables/{name}.csv"))
        contents = pd.DataFrame(listed, columns=["Sheet", "Content", "Also in"])
        self.folder.write(WORKBOOK, as_workbook({"Contents": contents, **sheets}))
