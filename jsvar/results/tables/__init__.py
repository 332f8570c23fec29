"""Tables fit to print. `contents` decides what a table holds; `formats` and `latex` write it."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from jsvar import _limits
from jsvar._checks import quoted, shown, warn, whole_number
from jsvar._files import as_path, write_atomically
from jsvar.errors import ArgumentError
from jsvar.models.labels import Labels
from jsvar.models.model import ReducedForm
from jsvar.restrictions.base import Restriction
from jsvar.results.summary import Interval, by_label, labelled, with_errors
from jsvar.results.tables import contents
from jsvar.results.tables.formats import as_csv, as_markdown, as_workbook, flat
from jsvar.results.tables.latex import about_letters, as_latex
from jsvar.results.tables.layout import Table


def _latex(table: Table) -> bytes:
    if remark := about_letters(text := as_latex(table)):
        warn(remark)
    return text.encode()


_WRITERS: dict[str, Callable[[Table], bytes]] = {
    ".tex": _latex,
    ".xlsx": lambda table: as_workbook({"Table": table}),
    ".md": lambda table: as_markdown(table).encode(),
    ".csv": lambda table: as_csv(flat(table)),
}
_MOST_DIGITS = 17


def table(
    x: object,
    path: str | os.PathLike[str] | None = None,
    *,
    horizons: int | Iterable[int] | None = None,
    levels: float | Sequence[float] = 0.68,
    interval: Interval = "equal_tailed",
    digits: int | None = None,
    caption: str | None = None,
    labels: ReducedForm | None = None,
) -> pd.DataFrame:
    """Make a table fit to print, and write it as LaTeX, Excel, Markdown or CSV.

    LaTeX and Markdown are rounded, with each band beside or under its median. Excel and CSV hold
    unrounded numbers, with a column for each end of a band.

    Args:
        x: A result such as `svar.irf(48)`, `svar.fevd(48)`, `svar.coefs` or a forecast, under any
            method; a fitted VAR, for its least-squares coefficients; a list of restrictions, for
            their table of signs; or any DataFrame. A dict of results, or of lists of restrictions,
            sets them side by side.
        path: A file that ends in `.tex`, `.xlsx`, `.md` or `.csv`. An earlier one is replaced.
        horizons: Those to show; by default all.
        levels: The probability inside each band. Estimates show standard errors instead.
        interval: `"equal_tailed"` or `"hdi"`, as in `summary`.
        digits: How many decimals. By default, enough for three digits of each variable's largest.
        caption: A title. With one, the LaTeX is a whole `table`, and not only a `tabular`.
        labels: For restrictions, which carry no labels, the fitted VAR whose labels to use.

    Returns:
        The cells as text, indexed by the names of the rows.

    Raises:
        ArgumentError: `x` has no table, a horizon is not in it, or the suffix is unknown.
        ResourceError: The file cannot be written.

    Example:
        >>> import jsvar
        >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=2)
        >>> irf = jsvar.delta_method(var, jsvar.Recursive()).irf(12)
        >>> jsvar.table(irf, horizons=[0, 12]).loc[("output", 0), "rate shock"]
        '0.000 (0.000)'
    """
    file = None if path is None else as_path(path)
    if file is not None and file.suffix.lower() not in _WRITERS:
        raise ArgumentError(f"path must end in one of {quoted(_WRITERS)}; got {shown(file.name)}.")
    if not isinstance(caption, str | None):
        raise ArgumentError(f"caption must be text; got {shown(caption)}.")
    if labels is not None and not isinstance(labels, ReducedForm):
        raise ArgumentError(
            f"labels must be a fitted VAR, as var.with_labels(...) returns; got {shown(labels)}."
        )
    digits = None if digits is None else _limits.size(digits, "digits", _MOST_DIGITS)
    request = contents.Request(_checked(horizons), levels, interval, digits)
    made = replace(_made(x, request, labels), caption=caption or "")
    if file is not None:
        write_atomically(file, _WRITERS[file.suffix.lower()](made))
    return made.cells


def _checked(horizons: int | Iterable[int] | None) -> list[int] | None:
    if horizons is None:
        return None
    listed = horizons if isinstance(horizons, Iterable) else [horizons]
    if isinstance(listed, range) and listed:
        _limits.size(max(listed[0], listed[-1]), "A horizon", _limits.HORIZON)
    if not (checked := [whole_number(horizon, "A horizon") for horizon in listed]):
        raise ArgumentError("horizons is empty. Give some, such as [0, 12, 24], or leave it out.")
    return list(dict.fromkeys(checked))


def _made(x: object, request: contents.Request, var: ReducedForm | None) -> Table:
    results = labelled(with_errors(x))
    are_restrictions = bool(results) and all(map(_are_restrictions, results.values()))
    if var is not None and not are_restrictions:
        raise ArgumentError("labels is for restrictions. Give results theirs with with_labels.")
    if not are_restrictions and not isinstance(x, ReducedForm | pd.DataFrame | pd.Series):
        return contents.of_results(results or by_label(results), request)
    if request.horizons is not None:
        raise ArgumentError("This table has no horizons to choose from. Leave horizons out.")
    if isinstance(x, ReducedForm):
        return contents.of_coefficients(x, request.digits)
    if isinstance(x, pd.DataFrame | pd.Series):
        return contents.of_frame(pd.DataFrame(x), request.digits)
    listed: Mapping = {k: [v] if isinstance(v, Restriction) else v for k, v in results.items()}
    return contents.of_restrictions(listed, var._labels if var else Labels())


def _are_restrictions(x: object) -> bool:
    listed = x if isinstance(x, list | tuple) and x else [x]
    return all(isinstance(item, Restriction) for item in listed)
