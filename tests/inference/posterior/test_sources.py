"""Reduced forms that are given as draws, or kept only if stable."""

from dataclasses import replace

import numpy as np
import pytest

import jsvar
from jsvar.models.draws import PosteriorDraws
from tests.inference import cases
from tests.inference.cases import ONE_SHOCK, PRICES, RATE
from tests.inference.compare import LIMIT, assert_admissible, largest_gap, models_of

STORED = 300
CORRELATIONS = np.array([-0.8, 0.0, 0.9])
SET_SIZES = np.arccos(CORRELATIONS) / np.pi
"""The chance that a rotation, or its mirror image, moves the rate and prices apart."""


def sample_stored(ess=STORED, **options):
    """Stored draw i has every coefficient equal to i / STORED, and a correlation from the three."""
    coefficients = np.arange(STORED)[:, None, None] / STORED * np.ones((7, 3))
    covariance = np.tile(np.eye(3), (STORED, 1, 1))
    covariance[:, RATE, PRICES] = covariance[:, PRICES, RATE] = np.repeat(CORRELATIONS, STORED // 3)
    var = replace(ONE_SHOCK.var, posterior=PosteriorDraws(coefficients, covariance, 1, ess))
    svar = jsvar.sample(var, cases.tightening(), seed=0, **options)
    picks = np.rint(svar.exog_coefs.values[:, 0, 0] * STORED).astype(int)
    np.testing.assert_array_equal(models_of(svar).slopes, coefficients[picks])
    np.testing.assert_allclose(svar.covariance, covariance[picks], atol=1e-12)
    return svar, picks


def test_the_joint_prior_picks_stored_draws_by_the_size_of_their_sets():
    svar, picks = sample_stored(draws=20_000)
    shares = np.bincount(picks * 3 // STORED) / svar.draws
    assert shares == pytest.approx(SET_SIZES / SET_SIZES.sum(), abs=4 * 0.5 / np.sqrt(svar.draws))
    # Reusing draws cannot say more than they hold, unequally weighted as they now are.
    kish = STORED * SET_SIZES.mean() ** 2 / np.mean(SET_SIZES**2)
    assert svar.diagnostics.ess == pytest.approx(1 / (1 / kish + 1 / svar.draws), rel=0.03)


@pytest.mark.parametrize("draws", [STORED // 2, STORED, 4 * STORED])
def test_the_conditional_prior_uses_stored_draws_evenly(draws):
    svar, picks = sample_stored(draws=draws, rotation_prior="conditional")
    assert np.ptp(np.bincount(picks, minlength=STORED)) <= (draws < STORED)
    assert np.ptp(np.bincount(picks * 3 // STORED)) == 0
    assert svar.diagnostics.ess == pytest.approx(min(draws, STORED))


def test_the_effective_size_is_no_more_than_that_of_the_stored_chains():
    svar, _ = sample_stored(ess=120, draws=4 * STORED, rotation_prior="conditional")
    assert svar.diagnostics.ess == pytest.approx(120)


def are_stable(models):
    companion = np.tile(np.eye(6, k=-3), (len(models), 1, 1))
    companion[:, :3] = models.slopes[:, :6].mT
    return np.abs(np.linalg.eigvals(companion)).max(axis=1) < 1


@pytest.mark.parametrize("method", ["rejection", pytest.param("slice", marks=pytest.mark.slow)])
def test_stable_draws_are_the_stable_part_of_the_posterior(method):
    var = jsvar.fit(ONE_SHOCK.data, cases.LAGS, stable=True)
    svar = jsvar.sample(var, ONE_SHOCK.restrictions, draws=5000, seed=0, method=method)
    models = cases.plain_joint(ONE_SHOCK)[0]
    stable = are_stable(models)
    assert 0.1 < stable.mean() < 0.9
    assert are_stable(models_of(svar)).all()
    assert_admissible(svar, ONE_SHOCK)
    assert largest_gap(svar, models[stable]) < LIMIT
    if method == "rejection":
        error = 0.5 * np.sqrt(1 / len(models) + 1 / svar.draws)
        assert svar.diagnostics.unstable_share == pytest.approx(1 - stable.mean(), abs=4 * error)
