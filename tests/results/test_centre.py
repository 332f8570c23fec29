import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from jsvar.results.centre import additive_centre, history_centre


def parts(seed, draws, count):
    values = np.random.default_rng(seed).lognormal(sigma=2, size=(draws, count, 2))
    return xr.DataArray(values * np.resize([1, -3], (count, 1)), dims=("draw", "part", "date"))


@given(st.integers(0, 99), st.integers(1, 12), st.integers(1, 4), st.sampled_from([1e-14, -1e14]))
def test_the_centre_adds_up_in_any_units(seed, draws, count, unit):
    x = parts(seed, draws, count)
    centre = additive_centre(x, "part")
    assert centre.dims == ("part", "date")
    np.testing.assert_allclose(centre.sum("part"), x.sum("part").median("draw"))
    np.testing.assert_allclose(additive_centre(unit * x, "part"), unit * centre)


def test_no_values_that_add_up_have_a_smaller_absolute_error():
    x = parts(0, 21, 3).isel(date=0)
    draws, each = x.to_numpy().ravel(), np.tile(np.eye(3), (21, 1))
    best = linprog(  # over the three values, and a bound on each absolute error
        np.r_[np.zeros(3), np.ones(63)],
        A_ub=np.block([[each, -np.eye(63)], [-each, -np.eye(63)]]),
        b_ub=np.r_[draws, -draws],
        A_eq=[np.r_[np.ones(3), np.zeros(63)]],
        b_eq=[x.sum("part").median().item()],
        bounds=(None, None),
    )
    assert abs(x - additive_centre(x, "part")).sum().item() == pytest.approx(best.fun)


def test_a_history_keeps_its_median_baseline_and_sums_to_the_data():
    x = parts(1, 30, 3).rename(part="component").assign_coords(component=["a", "baseline", "b"])
    x[:, 1] = 7 - x[:, 0] - x[:, 2]
    centre = history_centre(x)
    np.testing.assert_allclose(centre.sum("component"), 7)
    np.testing.assert_allclose(centre[1], x[:, 1].median("draw"))
