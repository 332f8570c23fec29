import io
import os
import subprocess
import sys

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from jsvar import ArgumentError, DataError, plot, summary

VARIABLES = ["output", "prices", "rate"]
DATES = pd.date_range("1990-01", periods=30, freq="MS")


def result(name, **coords):
    shape = (40, *map(len, coords.values()))
    values = np.random.default_rng(shape).normal(size=shape)
    attrs = {"period": "month"}
    return xr.DataArray(values, dims=("draw", *coords), coords=coords, name=name, attrs=attrs)


def irf(shocks=("monetary",), responses=VARIABLES, horizon=12):
    return result("irf", horizon=range(horizon + 1), response=list(responses), shock=list(shocks))


def fevd(shocks=("monetary", "other")):
    squares = irf(shocks) ** 2
    return (squares / squares.sum("shock")).rename("fevd")


def history(dates=DATES):
    """Components that sum to 400 in every draw."""
    x = result("history", date=dates, response=VARIABLES, component=["a", "b", "other", "baseline"])
    x[..., -1] = 400 - x[..., :-1].sum("component")
    return x


def legend(figure):
    return [text.get_text() for box in figure.legends for text in box.get_texts()]


def medians(panel):
    return [line.get_ydata() for line in panel.lines if line.get_zorder() == 3]


def edges(area):
    """The lower and upper edge of a filled area."""
    heights = pd.DataFrame(area.get_paths()[0].vertices).groupby(0)[1]
    return np.array([heights.min(), heights.max()])


def shape(figure):
    return figure.axes[0].get_gridspec().get_geometry()


def test_each_panel_shows_the_quantiles_of_its_own_cell():
    x = irf(["supply", "demand"])
    figure = plot(x.transpose())
    assert isinstance(figure, Figure)
    assert shape(figure) == (3, 2)
    assert [panel.get_title() for panel in figure.axes[:2]] == ["supply shock", "demand shock"]
    assert [panel.get_ylabel() for panel in figure.axes[::2]] == VARIABLES
    assert figure.axes[-1].get_xlabel() == "Horizon (months)"
    assert legend(figure) == ["Median", "68% band", "90% band"]
    for panel, (i, j) in zip(figure.axes, np.ndindex(3, 2), strict=True):
        expected = np.quantile(x.to_numpy()[:, :, i, j], [0.5, 0.16, 0.84, 0.05, 0.95], axis=0)
        drawn = np.vstack([*medians(panel), *map(edges, panel.collections)])
        np.testing.assert_allclose(drawn, expected, atol=1e-12)


def test_bands_follow_the_options():
    x = irf().sel(response="rate", shock="monetary")
    figure = plot(x, levels=0.5, interval="hdi")
    (area,) = figure.axes[0].collections
    np.testing.assert_allclose(edges(area).T, summary(x, levels=0.5, interval="hdi").iloc[:, 1:])
    assert legend(figure) == ["Median", "50% HDI"]


@pytest.mark.parametrize("x", [irf()[:1], irf()[0], irf().median("draw")])
def test_a_single_draw_has_no_bands(x):
    figure = plot(x)
    assert not figure.legends
    assert [(len(medians(p)), len(p.collections)) for p in figure.axes] == [(1, 0)] * 3


@pytest.mark.parametrize(("count", "expected"), [(4, (2, 2)), (5, (2, 3)), (6, (2, 3))])
def test_one_shock_wraps(count, expected):
    figure = plot(irf(responses="abcdef"[:count]))
    assert shape(figure) == expected
    assert [panel.get_title() for panel in figure.axes] == list("abcdef"[:count])
    assert "monetary" in figure.get_suptitle()


def test_single_shocks_overlay_whatever_their_names_orders_and_horizons():
    recursive = irf(VARIABLES, VARIABLES[::-1], horizon=20).sel(shock="rate")
    figure = plot({"Signs": irf(), "Recursive": recursive})
    assert legend(figure)[:2] == ["Signs (monetary)", "Recursive (rate)"]
    assert [len(line) for line in medians(figure.axes[0])] == [13, 21]
    assert figure.axes[0].get_xlim() == (0, 20)
    expected = recursive.sel(response="output").median("draw")
    np.testing.assert_allclose(medians(figure.axes[0])[1], expected)
    first, second = figure.legends[0].get_lines()
    assert first.get_linestyle() != second.get_linestyle()


def test_several_shocks_are_matched_by_name():
    figure = plot({"Recursive": irf(VARIABLES), "Signs": irf(["monetary", "prices"])})
    assert shape(figure) == (3, 4)
    assert [len(medians(panel)) for panel in figure.axes[:4]] == [1, 2, 1, 1]


def test_variance_shares_stack_to_one():
    x = fevd(["a", "b", "c", "other"])
    figure = plot(x)
    assert legend(figure) == ["a", "b", "c", "other"]
    areas = figure.axes[1].collections
    tops = np.array([edges(area)[1] for area in areas])
    np.testing.assert_allclose(tops.T, x.sel(response="prices").mean("draw").cumsum("shock"))
    np.testing.assert_allclose(figure.axes[1].get_ylim(), (0, 1), atol=1e-12)
    greys = sorted(np.dot(to_rgb(a.get_facecolor()[0]), [0.3, 0.59, 0.11]) for a in areas)
    assert np.diff(greys).min() > 0.15


def test_stacks_of_several_results_stand_side_by_side():
    figure = plot({"Signs": fevd(), "Recursive": fevd(VARIABLES)})
    assert [panel.get_title() for panel in figure.axes[:2]] == ["Signs", "Recursive"]
    assert legend(figure) == ["monetary", *VARIABLES, "other"]


@pytest.mark.parametrize("dates", [DATES, range(30)])
def test_history_stacks_to_the_data_less_the_baseline(dates):
    x = history(dates)
    figure = plot(x)
    assert legend(figure) == ["a", "b", "other", "Data less baseline"]
    expected = 400 - x.sel(response="rate", component="baseline").median("draw")
    panel = figure.axes[2]
    np.testing.assert_allclose(panel.lines[-1].get_ydata(), expected, atol=1e-10)
    stack = np.vstack([edges(area) for area in panel.collections])
    np.testing.assert_allclose(stack.max(axis=0) + stack.min(axis=0), expected, atol=1e-10)


def test_an_explosive_draw_hardly_moves_a_stacked_history():
    calm = history()
    wild = calm.copy()
    wild[0] += [1e9, -3e9, 0, 2e9]
    figure = plot(wild)
    assert legend(figure)[-1] == "Data less baseline"
    limits = [drawn.axes[0].dataLim.intervaly for drawn in (plot(calm), figure)]
    np.testing.assert_allclose(*limits, atol=0.2)


@pytest.mark.parametrize("components", [["a", "b"], ["a", "baseline"]])
def test_part_of_a_history_is_not_called_the_data(components):
    assert legend(plot(history().sel(component=components)))[-1] == "Sum"


@pytest.mark.parametrize(
    ("x", "heading"),
    [
        (irf(VARIABLES), "Impulse responses"),
        (fevd(), "Variance decomposition"),
        (result("shocks", date=DATES, shock=["a", "b"]), "Structural shocks"),
        (history(), "Historical decomposition"),
    ],
)
def test_lost_names_and_dimensions(x, heading):
    assert plot(x.rename(None)).get_suptitle() == heading
    for selection in [*({dim: 0} for dim in x.dims), dict.fromkeys(x.dims[2:], 0)]:
        figure = plot(x.isel(selection))
        assert figure.get_suptitle().startswith(heading)
        assert all(len(p.lines) > 1 or p.collections or p.patches for p in figure.axes)
    figure.draw_without_rendering()


def test_names_stay_literal_and_settings_stay_put():
    names = ["$\\oil$ in US$", "_a$^$"]  # as mathematics, neither would parse
    before = dict(mpl.rcParams)
    figure = plot({name: irf(names, names) for name in names})
    assert legend(figure)[:2] == names
    for drawn in (figure, plot(irf(names[:1], names)), plot(fevd(names))):
        drawn.savefig(io.BytesIO(), format="pdf")
    assert dict(mpl.rcParams) == before


def test_bad_input_is_refused_and_leaves_no_figure():
    for x, message in [
        ([irf()], "has type list"),
        ({"a": irf(), "b": fevd()}, "'a' is irf, 'b' is fevd"),
        ({"a": irf(), "b": irf().assign_attrs(period="quarter")}, "different periods"),
        ({"a": history(), "b": history(range(30))}, "Dated and undated"),
        (irf().expand_dims(chain=2), "Cannot plot .*'chain'"),
        (irf().sum("horizon"), "neither a horizon nor a date"),
        (irf().sel(response=["rate", "rate"]), "repeats a response"),
    ]:
        with pytest.raises(ArgumentError, match=message):
            plot(x)
    with pytest.raises(ArgumentError, match="Unknown interval"):
        plot(fevd(), interval="widest")
    for x in (irf(), fevd()):
        with pytest.raises(DataError, match="horizon=3"):
            plot(x.where(x.horizon != 3))
    assert not plt.get_fignums()


def test_headless_script_loads_matplotlib_late_and_pyplot_knows_the_figure():
    script = """
import sys, xarray, jsvar.plots
assert "matplotlib" not in sys.modules
figure = jsvar.plots.plot(xarray.DataArray([[0.0, 1.0]], dims=("draw", "horizon")))
import matplotlib.pyplot as plt
assert plt.gcf() is figure
"""
    hidden = ("DISPLAY", "WAYLAND_DISPLAY", "MPLBACKEND")
    environment = {key: value for key, value in os.environ.items() if key not in hidden}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True, timeout=120)


@pytest.mark.slow
def test_a_notebook_shows_each_figure_once(monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    cells = {
        "import xarray; from jsvar.plots import plot": 0,
        "x = xarray.DataArray([[0.0, 1.0]], dims=('draw', 'horizon'))": 0,
        "plot(x)": 1,
        "figure = plot(x)": 1,
        "figure": 1,
        "plot(x);": 1,
        "plot(x)\nplot(x)": 2,
        "import matplotlib.pyplot as plt\nplot(x)\nplt.show()": 1,
    }
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(c) for c in cells])
    nbclient.execute(notebook, timeout=120)
    shown = [sum("image/png" in o.get("data", {}) for o in c.outputs) for c in notebook.cells]
    assert shown == list(cells.values())
