"""Identify a US monetary policy shock in two ways, print a table and save a figure."""

import argparse
import tempfile
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import xarray as xr

from jsvar import datasets
from jsvar.errors import ArgumentError
from jsvar.inference.posterior.sampling import sample
from jsvar.models.fitting import fit
from jsvar.plots import plot
from jsvar.restrictions.responses import Sign
from jsvar.results.summary import summary
from jsvar.schemes.recursive import Recursive

_LAGS, _LAST_RESTRICTED, _HORIZON = 12, 6, 48
_TABLE_HORIZONS = [0, 6, 12, 24, 48]
_UNITS = {"output": "Percent", "prices": "Percent", "rate": "Percentage points"}


def run(options: argparse.Namespace) -> None:
    _check_output(options.out)
    var = fit(datasets.load("us_monetary_three_variable"), _LAGS)
    horizons = range(_LAST_RESTRICTED + 1)
    signs = [Sign("monetary", "rate", "+", horizons), Sign("monetary", "prices", "-", horizons)]

    def responses(restrictions: Recursive | list[Sign], shock: str) -> xr.DataArray:
        svar = sample(var, restrictions, draws=options.draws, seed=options.seed)
        # With one shock left in each, the two models share a compiled program.
        return svar.select(shock).irf(_HORIZON).assign_coords(shock=["monetary"])

    # A first run is mostly compilation, which leaves the interpreter free for the other model
    # and for loading matplotlib. No `with`: on Ctrl-C it would wait for both.
    pool = ThreadPoolExecutor(2)
    running: dict[str, Future[xr.DataArray]] = {
        "Recursive": pool.submit(responses, Recursive(), "rate"),
        "Signs": pool.submit(responses, signs, "monetary"),
    }
    pool.shutdown(wait=False)
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    irfs = {label: future.result() for label, future in running.items()}

    figure = plot(irfs)
    figure.suptitle("Responses to a US monetary tightening of one standard deviation", size=10)
    for panel, name in zip(figure.axes, var.variables, strict=True):
        panel.set_ylabel(_UNITS[name], size=8)
    try:
        figure.savefig(options.out, dpi=200)
    except OSError as error:
        raise _unwritable(options.out, error) from error
    finally:
        plt.close(figure)

    print(
        f"{var}\n\n"
        f"A monetary tightening of one standard deviation, from {options.draws:,} draws each:\n"
        "  Recursive  output and prices do not respond within the month\n"
        f"  Signs      the rate rises and prices fall in months 0 to {_LAST_RESTRICTED}\n\n"
        "Median [68% band]; output and prices in percent, the rate in percentage points\n"
        f"{_table(irfs).to_string(col_space=dict.fromkeys(irfs, 23))}\n\n"
        f"Figure saved to {options.out}"
    )


def _table(irfs: dict[str, xr.DataArray]) -> pd.DataFrame:
    shown = {label: x.sel(horizon=_TABLE_HORIZONS).squeeze("shock") for label, x in irfs.items()}
    cells = summary(shown, levels=0.68).apply(
        lambda row: "{:z5.2f} [{:z5.2f}, {:z5.2f}]".format(*row), axis=1
    )
    table = cells.unstack("label").swaplevel().sort_index()
    return table.rename_axis(index=["", "month"], columns=None)


def _check_output(path: Path) -> None:
    """Fail before the work, not after it."""
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ArgumentError(f"--out must name a .png, .pdf or .svg file; got {str(path)!r}.")
    try:
        if not path.exists():
            tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise _unwritable(path, error) from error


def _unwritable(path: Path, error: OSError) -> ArgumentError:
    close = "Close it if it is open, or choose" if isinstance(error, PermissionError) else "Choose"
    return ArgumentError(
        f"Cannot write {str(path)!r}: {error.strerror}. {close} another place with --out."
    )
