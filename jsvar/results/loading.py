"""The `load` verb."""

import os

from jsvar.results.storage import Record, read
from jsvar.results.svar import SVAR


def load(path: str | os.PathLike[str]) -> SVAR:
    """Open a result written by `SVAR.save`, or by `jsvar run`.

    The file holds numbers and text only, so loading runs none of its content. If it has a model of
    your own, define or import that model's class first.

    Args:
        path: The file.

    Returns:
        An `SVAR` that gives the same outputs as the original. Its `var` can be identified afresh.

    Raises:
        DataError: The file is missing or damaged, comes from a newer format, or holds a kind of
            model that is not defined.

    Example:
        >>> import pathlib, tempfile
        >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=2)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     jsvar.estimate(var, jsvar.Recursive()).save(path := pathlib.Path(folder, "a.nc"))
        ...     jsvar.load(path).shock_names
        ('output', 'prices', 'rate')
    """
    var, draws, point = read(path)

    def svar(record: Record, estimate: SVAR | None = None) -> SVAR:
        states, columns, named, diagnostics, earlier = record
        return SVAR(var, columns[:named], states, diagnostics, estimate, _selected_from=earlier)

    return svar(draws, point and svar(point))
