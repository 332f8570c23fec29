"""What a figure needs to go into a paper: labels, steady colours, the user's axes and fonts."""

import io
import pickle

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.colors import to_hex
from matplotlib.text import Text

import jsvar


@pytest.fixture(scope="module")
def var():
    fitted = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), 2)
    return fitted.with_labels({"rate": "Funds rate"}, units={"rate": ("percent", "points")})


@pytest.fixture(scope="module")
def svar(var):
    return jsvar.sample(var, jsvar.Recursive(), draws=200, seed=0)


def words(figure):
    return " ".join(" ".join(text.get_text().split()) for text in figure.findobj(Text))


def fills(figure):
    box = figure.legends[0]
    pairs = zip(box.get_texts(), box.get_patches(), strict=False)
    return {text.get_text(): to_hex(patch.get_facecolor()) for text, patch in pairs}


def test_labels_and_units_reach_every_figure(var, svar):
    irf, delta = svar.irf(12), jsvar.delta_method(var, jsvar.Recursive()).irf(12)
    for result, unit in [
        (irf, "points"),
        (irf.sel(shock="output"), "points"),
        (delta, "points"),
        (jsvar.sup_t_band(irf), "points"),
        (svar.history(), "points"),
        (svar.forecast(2), "percent"),
        (svar.fevd(12), None),
        (svar.shocks(), None),
    ]:
        text = words(jsvar.plot(result))
        assert "Funds rate" in text
        assert [u for u in ("points", "percent") if u in text] == ([unit] if unit else [])


def test_a_shock_keeps_its_colour(var, svar):
    colour = fills(jsvar.plot(svar.fevd(12)))["Funds rate"]
    reordered = jsvar.estimate(var, jsvar.Recursive(["rate", "output", "prices"]))
    for result in (svar.history().sel(component=["rate", "output"]), svar.select("rate").fevd(12)):
        assert fills(jsvar.plot(result))["Funds rate"] == colour
    assert fills(jsvar.plot(reordered.fevd(12)))["Funds rate"] == colour
    for result in (svar.irf(12), svar.irf(12).sel(shock="rate"), svar.shocks()):
        assert to_hex(jsvar.plot(result).axes[-1].lines[-1].get_color()) == colour
    assert len(set(fills(jsvar.plot(svar.fevd(12))).values())) == 3


def test_drawing_into_the_users_axes(var, svar):
    figure, axes = plt.subplots(2, 3, figsize=(9, 4))
    figure.suptitle("Mine")
    irf = svar.irf(12).sel(shock="rate")
    assert jsvar.plot(irf, ax=axes[0]) is figure
    jsvar.plot(svar.fevd(12).sel(response="rate"), ax=axes[1, 0])
    jsvar.plot(var.roots, ax=axes[1, 1])
    jsvar.plot(jsvar.sup_t_band(irf.sel(response="rate")), ax=[axes[1, 2]])
    np.testing.assert_allclose(axes[0, 1].lines[-1].get_ydata(), irf[..., 1].median("draw"))
    assert all(panel.get_legend() for panel in (axes[0, 0], *axes[1]))
    assert (len(plt.get_fignums()), len(figure.axes), figure.get_suptitle()) == (1, 6, "Mine")
    assert figure.get_size_inches().tolist() == [9, 4]
    for wrong, message in [(axes, "3 panels, but ax holds 6"), (figure, "must be matplotlib Axes")]:
        with pytest.raises(jsvar.ArgumentError, match=message):
            jsvar.plot(irf, ax=wrong)


def test_no_way_of_saving_embeds_type_3_fonts(svar):
    irf, before = svar.irf(12).sel(shock="rate", response="rate"), dict(mpl.rcParams)
    own = jsvar.plot(irf, ax=plt.subplots()[1])

    def several_pages(file, **_):
        with PdfPages(file) as pages:
            pages.savefig(own)

    copy = pickle.loads(pickle.dumps(own))
    for save in (jsvar.plot(irf).savefig, plt.savefig, own.savefig, copy.savefig, several_pages):
        save(file := io.BytesIO(), format="pdf")
        assert b"/Type3" not in file.getvalue()
        assert (b"/FontFile2" in file.getvalue()) == (save is not several_pages)
    assert dict(mpl.rcParams) == before


def test_robust_bounds_that_an_explosive_draw_rules_show_medians(svar):
    irf = svar.irf(12).sel(shock="rate", response="rate").copy()
    attrs = {"figure": "sets", "kind": "robust_bounds", "quantity": "irf", "bounds": "exact"}
    for wild, centre in [(irf[0, -1].item(), "means"), (1e6, "medians")]:
        irf[0, -1] = wild
        bounds = jsvar.robust_summary(xr.Dataset({"lower": irf - 1, "upper": irf + 1}, attrs=attrs))
        figure = jsvar.plot(bounds)
        assert f"Set of posterior {centre}" in words(figure)
        assert figure.axes[0].dataLim.ymax < 3
