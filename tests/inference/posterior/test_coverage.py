"""Bands cover a planted answer at their stated rate."""

from dataclasses import replace

import numpy as np
import pytest

from tests.inference import cases
from tests.inference.compare import models_of
from tests.oracles import sampler as reference


@pytest.mark.parametrize(("method", "samples"), [("rejection", 300), ("slice", 150)])
@pytest.mark.slow
def test_bands_cover_the_planted_responses(method, samples):
    """Bands on a set can only cover if the planted rotation is a draw from its prior."""
    case, random = cases.ONE_SHOCK, np.random.default_rng(0)
    slopes = np.vstack([cases.COEFS.T, np.full((1, 3), 0.3)])
    model = reference.Models(case.data.to_numpy(), slopes[None], cases.IMPACT[None])
    rotated = reference.rotate(model[np.zeros(100 * samples, int)], {}, random)
    planted = rotated[case.admissible(rotated)][:samples]
    ranks = []
    for seed, (impact, truth) in enumerate(zip(planted.impact, planted.irf(4), strict=True)):
        data = cases.simulate(random.standard_normal((400, 3)), impact)
        svar = replace(case, data=data, lags=1).sample(draws=200, seed=seed, method=method)
        ranks.append((models_of(svar).irf(4)[..., 0] < truth[..., 0]).mean(axis=0))
    assert len(ranks) == samples
    for level in (0.68, 0.9):
        covered = (np.abs(np.array(ranks) - 0.5) < level / 2).mean(axis=0)
        assert np.abs(covered - level).max() < 4 * np.sqrt(level * (1 - level) / samples)
