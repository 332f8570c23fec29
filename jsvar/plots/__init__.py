"""Figures of results. Only the modules that `plot` loads when called import matplotlib."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from jsvar.results.summary import Interval, by_label, labelled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["plot"]


def plot(
    x: Any,
    *,
    levels: float | Sequence[float] = (0.68, 0.90),
    interval: Interval = "equal_tailed",
) -> "Figure":
    """Draw a result, or compare several.

    Impulse responses and shock series show the median and pointwise bands. Variance shares are
    stacked as means, and a history as values near the medians that add up to the data; a single
    selected part gets bands instead.

    Args:
        x: A result of `irf`, `fevd`, `shocks`, `history` or `forecast`, whole or selected from,
            or a dict of them by label. Shocks are matched by name, except that results with one
            shock each are overlaid whatever it is called. Delta-method results may be among
            them. Bounds, joint bands, Anderson-Rubin sets and roots have figures of their own.
        levels: The probability inside each band; `()` draws none.
        interval: `"equal_tailed"` or `"hdi"`, as in `summary`.

    Returns:
        A matplotlib Figure, known to pyplot. Its `axes` run row by row.

    Example:
        >>> figure = plot({"Signs": irf, "Recursive": other})  # doctest: +SKIP
        >>> figure.savefig("responses.pdf")  # doctest: +SKIP
    """
    from jsvar.plots.banded import Bands
    from jsvar.plots.figures import own_figure
    from jsvar.plots.kinds import delta_as_array, recognise

    wanted = Bands.checked(levels, interval)
    results = {label: delta_as_array(result) for label, result in labelled(x).items()}
    if draw := own_figure(results):
        return draw(results)
    kind, results = recognise(by_label(results))
    return kind.draw(results, wanted)
