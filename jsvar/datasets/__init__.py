"""Example data: one set that ships with jsvar, and five that download on first use."""

import os
from importlib import resources

import pandas as pd

from jsvar._checks import choice
from jsvar.datasets._catalogue import SOURCES
from jsvar.datasets._download import fetch

__all__ = ["load"]

_BUNDLED = "us_monetary_three_variable"


def load(
    name: str, *, mirror: str | None = None, cache: str | os.PathLike[str] | None = None
) -> pd.DataFrame:
    """Load an example data set.

    `"us_monetary_three_variable"` ships with jsvar: US output, prices and the federal funds rate,
    1965-01 to 2007-12, assembled from FRED by Thomas Pinder. The others download once from a
    pinned commit and are checked against their SHA-256 on every use. docs/datasets.md gives
    units, credit and terms.

    Args:
        name: `"us_monetary_three_variable"`, `"us_monetary_1965_2007"`, `"optimism"`,
            `"cho_moreno"`, `"gertler_karadi_2015"` or `"mertens_ravn_2013"`.
        mirror: Web address to download from. Defaults to `JSVAR_DATA_MIRROR`, then GitHub.
        cache: Folder of source files. Defaults to `JSVAR_DATA_CACHE`, then the user's cache
            folder. A file already there is used as it is, and nothing is written.

    Returns:
        A DataFrame of floats, indexed by `date`, the first day of each month or quarter.

    Raises:
        ArgumentError: No data set has this name, or the mirror is not a web address.
        DataError: The source file cannot be had, or is not the published one.

    Example:
        >>> jsvar.datasets.load("us_monetary_three_variable").shape
        (516, 3)
    """
    name = choice(name, [_BUNDLED, *SOURCES], "data set")
    if name == _BUNDLED:
        with (resources.files(__name__) / f"{name}.csv").open("rb") as file:
            return pd.read_csv(file, index_col="date", parse_dates=True)
    source = SOURCES[name]
    return source.tidy(fetch(source, mirror, cache))
