"""Whether two samples come from one distribution, in simulation standard errors."""

import numpy as np

from tests.oracles.sampler import Models

LIMIT = 4.5
"""Of the 150 or so gaps in a comparison, one exceeds this by chance about once in 1,000."""


def models_of(svar):
    """A result's draws, read from its public outputs."""
    lags = svar.coefs.values.mT.reshape(svar.draws, -1, len(svar.var.variables))
    slopes = np.concatenate([lags, svar.exog_coefs.values.mT], axis=1)
    return Models(svar.var.data.to_numpy(), slopes, svar.impact.values)


def features(models, named):
    """Responses to the named shocks, the reduced form, and an unnamed shock if there is one."""
    parts = [
        models.irf(2)[..., :named],
        models.impact[..., -1],
        (models.impact @ models.impact.mT)[:, *np.tril_indices(models.n)],
        models.slopes,
    ]
    return np.hstack([part.reshape(len(models), -1) for part in parts])


def effective_draws(svar):
    """Resampling adds its own noise to that of the weights or the chains."""
    if "distinct_reduced_forms" in svar.diagnostics:
        return svar.diagnostics.ess
    if (
        svar.diagnostics.method == "rejection"
        and svar.diagnostics.weights_ess == svar.diagnostics.proposals
    ):
        return min(svar.draws, svar.diagnostics.weights_ess)
    return 1 / (1 / svar.diagnostics.weights_ess + 1 / svar.draws)


def largest_gap(svar, models, log_weights=None):
    """The largest difference in the chance of lying below a feature's 10, 50 or 90% quantile."""
    named = len(svar.shock_names)
    ours, theirs = features(models_of(svar), named), features(models, named)
    varies = ours.std(axis=0) > 1e-9
    ours, theirs = ours[:, varies], theirs[:, varies]
    weights = (
        np.ones(len(models)) if log_weights is None else np.exp(log_weights - log_weights.max())
    )
    weights /= weights.sum()
    gaps = []
    for level in (0.1, 0.5, 0.9):
        below = theirs < np.quantile(ours, level, axis=0)
        share = weights @ below
        variance = weights**2 @ (below - share) ** 2 + level * (1 - level) / effective_draws(svar)
        gaps.append((share - level) / np.sqrt(variance))
    return np.abs(gaps).max()


def assert_admissible(svar, case):
    models = models_of(svar)
    assert case.admissible(models).all()
    for shock, rows in case.zeros.items():
        for row in rows:
            np.testing.assert_allclose(row(models)[:, shock], 0, atol=1e-10)


def assert_same_draws(first, second):
    for name in ("impact", "coefs", "exog_coefs"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))
