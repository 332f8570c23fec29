"""A table as Markdown, HTML, plain text, CSV or a workbook. In each, a user's text stays text."""

import datetime
import html
import io
import math
import re
import zipfile
from collections.abc import Mapping

import numpy as np
import pandas as pd

from jsvar.results.tables.layout import Table, joined_titles, keys_of, number_format

_MARKUP = re.compile(r"[\\`*_\[\]<>|&$~]")
_BAND = re.compile(r"\[[-+\de., inf]*\]")
_FORMULA = re.compile(r"\s*[=+@-]\s*\S|=")  # a sign alone is not one
_CONTROL = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f]")  # which a workbook cannot hold
_WIDEST_COLUMN = 50
_UNDATED = datetime.datetime(2000, 1, 1)


def as_markdown(table: Table) -> str:
    def escaped(text: str) -> str:
        bands, rest = _BAND.findall(text), _BAND.split(" ".join(text.splitlines()))
        rest = [_MARKUP.sub(r"\\\g<0>", part) for part in rest]
        return "".join(part + band for part, band in zip(rest, [*bands, ""], strict=False))

    def row(cells: list[str]) -> str:
        return f"| {' | '.join(map(escaped, cells))} |"

    cells = table.cells
    rows = [
        row([*table.stub_titles, *joined_titles(cells.columns)]),
        "|" + ":---|" * len(table.stub_titles) + "---:|" * cells.shape[1],
        *(row([*stub, *own]) for stub, own in zip(table.stubs, cells.to_numpy(), strict=True)),
    ]
    parts = [
        table.caption and f"**{escaped(table.caption)}**",
        "\n".join(rows),
        escaped(table.note),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def as_html(table: Table) -> str:
    titles, text = table.stub_titles, html.escape
    headers, rows = list(table.headers()), []
    for header in headers:
        stub = titles if header is headers[-1] else [""] * len(titles)
        spans = [f'<th scope="col" colspan="{count}">{text(name)}</th>' for name, count in header]
        rows.append("".join([*(f'<th class="stub">{text(name)}</th>' for name in stub), *spans]))
    head = "".join(f"<tr>{row}</tr>" for row in rows)
    body = []
    for number, stub in enumerate(table.stubs):
        cells = [f'<th scope="row" class="stub">{text(name)}</th>' for name in stub]
        for first, *rest in zip(*(line.iloc[number] for line in table.lines), strict=True):
            below = "".join(f" <small>{text(line)}</small>" for line in rest if line)
            cells.append(f"<td>{text(first)}{below}</td>")
        body.append(f"<tr>{''.join(cells)}</tr>")
    caption = table.caption and f"<caption>{text(table.caption)}</caption>"
    note = table.note and f'<p class="note"><small>{text(table.note)}</small></p>'
    # The class keeps a notebook from reading dollar signs as mathematics.
    return (
        f'<div class="table tex2jax_ignore mathjax_ignore"><table>{caption}<thead>{head}</thead>'
        f"<tbody>{''.join(body)}</tbody></table>{note}</div>"
    )


def as_text(table: Table) -> str:
    return "\n".join(filter(None, [table.caption, table.cells.to_string(), table.note]))


def as_csv(frame: pd.DataFrame) -> bytes:
    """With a byte-order mark for Excel, and a quote before text that it would run as a formula."""

    def inert(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    safe = frame.copy()
    for number, (_, column) in enumerate(frame.items()):
        if column.dtype.kind == "O":
            safe.isetitem(number, column.astype(object).map(inert))
    safe.columns = [inert(name) for name in frame.columns]
    return safe.to_csv(index=False, lineterminator="\n").encode("utf-8-sig")


def flat(table: Table) -> pd.DataFrame:
    """The unrounded values under one row of titles, with the names of the rows first."""
    names = pd.DataFrame(keys_of(table.values.index), columns=table.stub_titles)
    values = table.values.set_axis(joined_titles(table.values.columns), axis=1)
    return pd.concat([names, values.reset_index(drop=True)], axis=1)


def as_workbook(sheets: Mapping[str, Table | pd.DataFrame]) -> bytes:
    """A sheet for each table, with titles in the first row. Numbers keep all their digits."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter
    from openpyxl.writer.excel import ExcelWriter

    book, bold = Workbook(write_only=True), Font(bold=True)

    def cell(value: object, form: str = "", *, title: bool = False) -> object:
        if pd.isna(value) is True or (isinstance(value, str) and not value):
            return None
        is_number = isinstance(value, int | float | np.number) and math.isfinite(value)
        if not title and not form and (is_number or isinstance(value, datetime.date)):
            return value
        made = WriteOnlyCell(sheet, value if is_number else _CONTROL.sub(" ", str(value)))
        if is_number:
            made.number_format = form or "General"
        else:
            made.data_type = "s"  # openpyxl takes "=..." for a formula, and "#N/A" for an error
        if title:
            made.font = bold
        return made

    for name, content in sheets.items():
        frame = flat(content) if isinstance(content, Table) else content
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        forms = []
        for number, (title, column) in enumerate(frame.items(), 1):
            texts = column.head(1000).map(str) if column.dtype.kind == "O" else []
            width = max(10, *map(len, [str(title), *texts])) + 2
            sheet.column_dimensions[get_column_letter(number)].width = min(width, _WIDEST_COLUMN)
            is_rounded = isinstance(content, Table) and column.dtype.kind == "f"
            forms.append(
                _excel_format(column.to_numpy(float, na_value=np.nan)) if is_rounded else ""
            )
        sheet.append([cell(title, title=True) for title in frame.columns])
        for row in frame.itertuples(index=False, name=None):
            sheet.append([cell(value, form) for value, form in zip(row, forms, strict=True)])
        if isinstance(content, Table):
            for text in filter(None, [content.caption, content.note]):
                sheet.append([])
                sheet.append([cell(text)])
    # Without the time of writing, the same tables give the same bytes.
    book.properties.created = book.properties.modified = _UNDATED
    ExcelWriter(book, zipfile.ZipFile(dated := io.BytesIO(), "w")).save()
    return _undated(dated)


def _excel_format(values: np.ndarray) -> str:
    """Enough decimals for the column's typical number, since its rows may differ in units."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    form = number_format(np.array([np.median(sizes) if len(sizes) else 1]))
    return "0.00E+00" if form.endswith("e") else f"{0:{form}}"


def _undated(archive: io.BytesIO) -> bytes:
    with zipfile.ZipFile(archive) as old, zipfile.ZipFile(content := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(zipfile.ZipInfo(name), old.read(name), zipfile.ZIP_DEFLATED)
    return content.getvalue()
