"""Figures of results. Only the modules that `plot` loads when called import matplotlib."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import xarray as xr

from jsvar.results.summary import Interval, Label, by_label, labelled, with_errors

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["plot"]


def plot(
    x: xr.DataArray | xr.Dataset | Mapping[Label, xr.DataArray | xr.Dataset],
    *,
    levels: float | Sequence[float] = (0.68, 0.90),
    interval: Interval = "equal_tailed",
    ax: "Axes | Iterable[Axes] | None" = None,
) -> "Figure":
    """Draw a result, or compare several.

    Impulse responses and shock series show the median and pointwise bands. Variance shares are
    stacked as means, and a history as values near the medians that add up to the data; a single
    selected part gets bands instead. Labels and units are those given to `with_labels`.

    Args:
        x: A result of `irf`, `fevd`, `shocks`, `history`, `multipliers` or `forecast`, whole or
            selected from, or a dict of them by label. Shocks are matched by name, except that
            results with one shock each are overlaid whatever it is called. Delta-method results
            may be among them. Bounds, joint bands, Anderson-Rubin sets and roots have figures of
            their own.
        levels: The probability inside each band; `()` draws none.
        interval: `"equal_tailed"` or `"hdi"`, as in `summary`.
        ax: Your own axes to draw into, one for each panel, row by row. The legend goes in the
            first. By default a new figure is made.

    Returns:
        The matplotlib Figure. A new one is known to pyplot, and its `axes` run row by row. Its
        `savefig` embeds no Type 3 fonts.

    Raises:
        ArgumentError: The results cannot share a figure, or `ax` has too few or too many axes.
        DataError: A value is NaN or infinite.

    Example:
        >>> import jsvar
        >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=2)
        >>> figure = jsvar.plot(jsvar.estimate(var, jsvar.Recursive()).irf(12).sel(shock="rate"))
        >>> [panel.get_title() for panel in figure.axes]
        ['output', 'prices', 'rate']
    """
    from jsvar.plots.banded import Bands
    from jsvar.plots.canvas import NewFigure, OwnAxes
    from jsvar.plots.figures import own_figure
    from jsvar.plots.kinds import recognise

    wanted, canvas = Bands.checked(levels, interval), NewFigure() if ax is None else OwnAxes(ax)
    results = {label: with_errors(result) for label, result in labelled(with_errors(x)).items()}
    if draw := own_figure(results):
        draw(canvas, results)
    else:
        kind, arrays = recognise(by_label(results))
        kind.draw(canvas, arrays, wanted)
    return canvas.figure
