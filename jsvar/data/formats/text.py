"""Delimited text, in any encoding and with any delimiter."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterable

from jsvar._checks import shown, warn
from jsvar.data.grid import Grid, require_few_cells, tidy
from jsvar.data.spellings import any_date
from jsvar.errors import ArgumentError, DataError

_MARKS = {  # UTF-32 first: its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_DELIMITERS = "\t;|, "  # the rarest in ordinary text first
_SNIFFED_CHARACTERS, _SNIFFED_LINES, _SNIFFED_FIELDS = 2_000_000, 200, 50


def decode(content: bytes, encoding: str | None, name: str, remedy: str) -> str:
    marked = next((codec for mark, codec in _MARKS.items() if content.startswith(mark)), None)
    start = content[:1000]
    if not (marked or encoding) and start.count(0) > len(start) / 4:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(marked or encoding or "utf-8")
    except LookupError:
        raise ArgumentError(
            f"Unknown encoding {shown(encoding)}. Try 'cp1252' or 'utf-8'."
        ) from None
    except UnicodeError:
        if marked or encoding:
            raise DataError(f"The text is not {marked or encoding}. Save it as UTF-8.") from None
        text = content.decode("cp1252", errors="replace")
        if "\0" not in text:
            warn(f"{name} is not UTF-8, so it was read as Western European, cp1252. {remedy}")
    if "\0" in text.rstrip("\0"):
        raise DataError("This is not text, or any other format that can be read. Save it as CSV.")
    return text.rstrip("\0\x1a")


def read_text(content: bytes, encoding: str | None, name: str) -> Grid:
    text = decode(content, encoding, name, "If names look wrong, give encoding=.")
    if re.match(r'\s*(<[?!a-z]\w*[ >]|\{\s*"|\[\s*[{[])', text[:1000], re.IGNORECASE):
        raise DataError("This is a web page, XML or JSON. Download or save the table as CSV.")
    start = io.StringIO(text[:_SNIFFED_CHARACTERS], newline=None)
    first_lines = list(itertools.islice(start, _SNIFFED_LINES))
    declared = re.match(r'"?sep=(.)"?\s*$', first_lines[0]) if first_lines else None
    try:
        delimiter = declared[1] if declared else _delimiter(first_lines)
        require_few_cells(text.count(delimiter) + max(text.count("\n"), text.count("\r")))
        return Grid(tidy(_reader(io.StringIO(text, newline=None), delimiter)), delimiter, "line")
    except (csv.Error, ValueError) as error:
        raise DataError(f"The text is not a table ({error}). Look for an open quote.") from None


def _reader(lines: Iterable[str], delimiter: str) -> Iterable[list[str]]:
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _delimiter(lines: list[str]) -> str:
    """The first that sets dates apart on many lines; failing that, the first that splits many."""
    split = {d: [row for row in _reader(lines, d) if len(row) > 1] for d in _DELIMITERS}
    dated = {
        d: sum(any(map(any_date, row[:_SNIFFED_FIELDS])) for row in rows)
        for d, rows in split.items()
    }
    counts = dated if max(dated.values()) > len(lines) / 4 else {d: len(split[d]) for d in split}
    return next(d for d in _DELIMITERS if 2 * counts[d] >= max(counts.values()))
