"""A table as LaTeX that needs no package, and uses the rules of booktabs if that is loaded."""

import re
import textwrap
import unicodedata

from jsvar.results.tables.layout import Table

_SYMBOLS = {
    **{letter: f"\\{letter}" for letter in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",  # the default encoding has it only in this face
    "`": r"\textasciigrave{}",
    "[": "{[}",  # or the \\ before it would take it for an option
    "]": "{]}",
    "*": "{*}",
    "\n": " ",
    "\N{MINUS SIGN}": "$-$",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    "\N{LESS-THAN OR EQUAL TO}": r"$\leq$",
    "\N{GREATER-THAN OR EQUAL TO}": r"$\geq$",
    "\N{ALMOST EQUAL TO}": r"$\approx$",
    "\N{INCREMENT}": r"$\Delta$",
}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lamda mu nu xi pi rho sigma tau"
_GREEK += " upsilon phi chi psi omega"
_CAPITALS = "gamma delta theta lamda xi pi sigma upsilon phi psi omega"
for _case, _names, _spell in [("small", _GREEK, str.lower), ("capital", _CAPITALS, str.title)]:
    for _name in _names.split():
        _command = _spell(_name.replace("lamda", "lambda"))
        _SYMBOLS[unicodedata.lookup(f"greek {_case} letter {_name}")] = f"$\\{_command}$"

_NUMBERS = re.compile(r"[\[(]?-?(\d[\d.e+-]*|inf)(, -?(\d[\d.e+-]*|inf))?[\])]?\**")
_LAST_LATIN = 0x17F
_PUNCTUATION = "\u2013\u2014\u2018\u2019\u201c\u201d\u2026\u2030\u20ac"
_PAGE_LETTERS, _TITLE_LETTERS = 75, 16
_RULES = ("toprule", "midrule", "bottomrule")


def as_latex(table: Table) -> str:
    """A `tabular` with its note, to `\\input`; with a caption, a whole `table`."""
    titles, width = table.stub_titles, table.lines[0].shape[1]
    # To fit a page, the outer names of the rows become headings, and column titles wrap.
    is_wide = _letters_across(table) > _PAGE_LETTERS
    outer = int(is_wide and len(titles) > 1)
    titles, title = titles[outer:], _stacked if is_wide else escaped
    *upper, last = table.headers()
    rows = [r"\toprule"]
    for header in upper:
        spans = [rf"\multicolumn{{{count}}}{{c}}{{{title(text)}}}" for text, count in header]
        rows.append(_row([""] * len(titles) + spans))
    rows += [_row([*map(title, titles), *(title(text) for text, _ in last)]), r"\midrule"]
    lines = [line.to_numpy() for line in table.lines]
    for number, stub in enumerate(table.stubs):
        if number and stub[0] and len(stub) > 1:
            rows.append(r"\noalign{\smallskip}")
        if outer and stub[0]:
            heading = rf"\emph{{{escaped(stub[0])}}}"
            rows.append(_row([rf"\multicolumn{{{len(titles) + width}}}{{l}}{{{heading}}}"]))
        rows.append(_row([*map(escaped, stub[outer:]), *map(_cell, lines[0][number])]))
        below = [line[number] for line in lines[1:] if any(line[number])]
        rows += [_row([""] * len(titles) + list(map(_cell, cells))) for cells in below]
    rows.append(r"\bottomrule")
    body = [
        "".join(rf"\providecommand{{\{rule}}}{{\hline}}" for rule in _RULES) + "%",
        rf"\begin{{tabular}}{{{'l' * len(titles)}{'c' * width}}}",
        *rows,
        r"\end{tabular}",
    ]
    if table.note:
        body.append(rf"\par\smallskip{{\footnotesize {escaped(table.note)}\par}}")
    if table.caption:
        caption = rf"\caption{{{escaped(table.caption)}}}"
        body = [r"\begin{table}", r"\centering", caption, *body, r"\end{table}"]
    text = "\n".join(body) + "\n"
    return f"% {remark}\n{text}" if (remark := about_letters(text)) else text


def about_letters(text: str) -> str:
    """What to do if the text has letters that pdfLaTeX may not know; otherwise nothing."""
    foreign = "".join(sorted({x for x in text if ord(x) > _LAST_LATIN and x not in _PUNCTUATION}))
    return foreign and (
        f"pdfLaTeX may lack the letters {foreign[:10]!r}. Compile the table with XeLaTeX or "
        "LuaLaTeX and a font that has them, or give other labels."
    )


def escaped(text: str) -> str:
    """Text that prints as it was typed."""
    letters = "".join(_SYMBOLS.get(x, x) for x in unicodedata.normalize("NFC", text))
    return re.sub(r"([-'])(?=\1)", r"\1{}", letters)  # or pairs would join into dashes and quotes


def _letters_across(table: Table) -> int:
    *_, titles = table.headers()
    rows = [[*table.stub_titles, *(text for text, _ in titles)]]
    for line in table.lines:
        rows += [[*stub, *cells] for stub, cells in zip(table.stubs, line.to_numpy(), strict=True)]
    return sum(max(map(len, column)) + 2 for column in zip(*rows, strict=True))


def _stacked(text: str) -> str:
    lines = textwrap.wrap(text, _TITLE_LETTERS, break_long_words=False, break_on_hyphens=False)
    stack = r"\\".join(map(escaped, lines))
    return rf"\begin{{tabular}}[b]{{@{{}}c@{{}}}}{stack}\end{{tabular}}" if lines[1:] else stack


def _cell(text: str) -> str:
    if not _NUMBERS.fullmatch(text):
        return escaped(text)
    return escaped(text).replace("-", "$-$").replace("inf", r"$\infty$")


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"
