"""A run's figures, written as PDF and PNG and kept as SVG for the page."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import matplotlib.pyplot as plt
import pandas as pd
import xarray as xr
from matplotlib import font_manager
from matplotlib.figure import Figure

from jsvar._checks import warn
from jsvar.cli.folder import Folder
from jsvar.models.labels import Labels
from jsvar.plots import styles
from jsvar.plots.canvas import NewFigure
from jsvar.plots.layout import grid

_DOTS_PER_INCH, _MOST_PIXELS = 200, 8000
# Undated files repeat byte for byte.
_METADATA: dict[str, dict[str, None]] = {
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
    "png": {},
}


class Exhibit(NamedTuple):
    caption: str
    source: str  # a data URL
    inches: float


def exhibit(figure: Figure, name: str, caption: str, folder: Folder) -> Exhibit:
    try:
        content, dots = {}, min(_DOTS_PER_INCH, _MOST_PIXELS / max(figure.get_size_inches()))
        for kind, metadata in _METADATA.items():
            figure.savefig(buffer := io.BytesIO(), format=kind, dpi=dots, metadata=metadata)
            figure.set_layout_engine("none")  # once is enough
            content[kind] = buffer.getvalue()
    finally:
        plt.close(figure)
    for kind in ("pdf", "png"):
        folder.write(f"figures/{name}.{kind}", content[kind])
    source = f"data:image/svg+xml;base64,{base64.b64encode(content['svg']).decode()}"
    return Exhibit(caption, source, figure.get_figwidth())


def data_figure(data: pd.DataFrame, labels: Labels, heading: str = "Data") -> Figure:
    series = xr.DataArray(data, dims=("date", "response"), name="data", attrs=labels.attrs)
    canvas = NewFigure()
    panels = grid(
        canvas,
        {None: series.expand_dims("draw")},
        "response",
        [""],
        heading=heading,
        zero_line=False,
    )
    for panel, name in zip(panels.values(), data, strict=True):
        dates, values = data.index.to_numpy(), data[name].to_numpy()
        panel.plot(dates, values, linewidth=1, **styles.line(0))
        # No line reaches a number whose neighbours are missing, as a slower series' are.
        alone = (data[name].shift(1).isna() & data[name].shift(-1).isna()).to_numpy()
        panel.plot(dates[alone], values[alone], ".", markersize=2, color=styles.line(0)["color"])
    return canvas.figure


@contextmanager
def drawing(names: str) -> Iterator[None]:
    """Draw off screen, with whichever installed fonts the script of `names` needs."""
    plt.switch_backend("agg")
    families, lacking = [], {ord(letter) for letter in names if not letter.isspace()}
    for font in sorted(font_manager.fontManager.ttflist, key=lambda f: f.name != "DejaVu Sans"):
        if lacking and font.style == "normal" and font.weight == 400 and "Last" not in font.name:
            with suppress(OSError, RuntimeError):  # a font that is listed but cannot be opened
                if found := lacking & set(font_manager.get_font(font.fname).get_charmap()):
                    families.append(font.name)
                    lacking -= found
    if lacking:
        warn(
            f"No installed font has {''.join(map(chr, sorted(lacking)))[:10]!r}, so the PNG and "
            "PDF figures show boxes there. Install one, such as Noto Sans, and clear matplotlib's "
            "font cache. The report uses the browser's fonts."
        )
    settings = {
        "font.family": [*families, "sans-serif"],
        "svg.fonttype": "none",  # text stays text
        "svg.hashsalt": "jsvar",
    }
    with plt.rc_context(), warnings.catch_warnings():
        plt.rcParams.update(settings)  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield
