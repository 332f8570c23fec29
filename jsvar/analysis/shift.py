"""Whether restrictions move the posterior of the reduced form."""

import numpy as np
import pandas as pd

from jsvar import _limits
from jsvar._checks import check_level, flag, warn, whole_number
from jsvar.analysis.joint import expected_loss, inverse_spread
from jsvar.errors import ArgumentError
from jsvar.results.summary import count_for
from jsvar.results.svar import SVAR

_FEWEST_DRAWS = 10


def reduced_form_shift(
    svar: SVAR,
    baseline: SVAR,
    *,
    seed: int,
    level: float = 0.68,
    replications: int = 199,
    standardize: bool = False,
) -> pd.DataFrame:
    """Test whether two posteriors differ in their coefficients and residual covariance.

    The statistics are those of Inoue and Kilian, as in Yang and Zhang (2025, D.4 and D.5). With
    `c` the estimator of `joint_set`, and C the mean absolute distance of the set's members from it,

        location = mean |c - c_baseline|,    concentration = 100 (C / C_baseline - 1).

    Their distribution when nothing has shifted comes from dealing the pooled draws out afresh.

    Args:
        svar: Draws under all the restrictions.
        baseline: Draws of the same VAR under fewer, from another seed.
        seed: For the dealing.
        level: The probability of the joint credible set.
        replications: How many times to deal.
        standardize: Measure each parameter in standard deviations. Otherwise the most uncertain
            ones, usually the constants, dominate.

    Returns:
        A row for each statistic: its `value`, the `lower` and `upper` end of its 95% range when
        nothing has shifted, and a `p_value` (upper tail for location, both for concentration).

    Raises:
        ArgumentError: Either has fewer than ten draws, or their variables or regressors differ.

    Example:
        >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), 2)
        >>> rises = jsvar.Sign("monetary", "rate", "+")
        >>> one, other = (jsvar.sample(var, rises, draws=100, seed=seed) for seed in (0, 1))
        >>> jsvar.reduced_form_shift(one, other, seed=0, replications=19).index.tolist()
        ['location', 'concentration']
    """
    first, second = _parameters(svar, "svar"), _parameters(baseline, "baseline")
    if svar.var.variables != baseline.var.variables or first.shape[1] != second.shape[1]:
        raise ArgumentError(
            f"The two must have the same variables and regressors; got {svar.var} and "
            f"{baseline.var}. Sample both from one fit."
        )
    level = check_level(level)
    replications = _limits.size(replications, "replications", _limits.PERMUTATIONS, 1)
    generator = np.random.default_rng(whole_number(seed, "seed"))
    pooled = np.vstack([first, second])
    # Resampling by importance weights repeats draws. Parting the copies would make the dealt
    # samples more alike than the real ones, and the test would reject too often.
    family = np.unique(pooled, axis=0, return_inverse=True)[1].ravel()
    if np.isin(family[: len(first)], family[len(first) :]).any():
        warn(
            "svar and baseline share draws of the reduced form, so they look more alike than they "
            "are. Sample them with different seeds."
        )
    if flag(standardize, "standardize"):
        pooled *= inverse_spread(pooled)

    def statistics(order: np.ndarray) -> tuple[float, float]:
        (centre, spread), (other_centre, other_spread) = (
            _centre_and_spread(pooled[part], level) for part in np.split(order, [len(first)])
        )
        return np.abs(centre - other_centre).mean(), 100 * (spread / other_spread - 1)

    value = np.array(statistics(np.arange(len(pooled))))
    deals = (np.argsort(generator.permutation(len(pooled))[family]) for _ in range(replications))
    null = np.array([statistics(order) for order in deals])
    above, below = (
        (1 + side.sum(axis=0)) / (1 + replications) for side in (null >= value, null <= value)
    )
    lower, upper = np.quantile(null, [0.025, 0.975], axis=0)
    p_value = [above[0], min(1, 2 * above[1], 2 * below[1])]
    return pd.DataFrame(
        {"value": value, "lower": lower, "upper": upper, "p_value": p_value},
        pd.Index(["location", "concentration"], name="statistic"),
    )


def _parameters(svar: SVAR, what: str) -> np.ndarray:
    """The coefficients and the distinct covariances, as (draw, parameter)."""
    if not isinstance(svar, SVAR) or svar.draws < _FEWEST_DRAWS:
        raise ArgumentError(
            f"{what} must be a result of jsvar.sample with {_FEWEST_DRAWS} draws or more; "
            f"got {type(svar).__name__} with {getattr(svar, 'draws', 'no')} draws."
        )
    if svar.diagnostics.get("method") == "slice":
        warn(
            f"{what} comes from Markov chains, and the test takes draws as independent, so its "
            "p-values may be too small. Sample with method='rejection'."
        )
    rows, columns = np.tril_indices(len(svar.var.variables))
    coefficients = np.reshape(svar._parameters.coefficients, (svar.draws, -1))
    return np.hstack([coefficients, svar.covariance.to_numpy()[:, rows, columns]])


def _centre_and_spread(table: np.ndarray, level: float) -> tuple[np.ndarray, float]:
    members = table[np.argsort(expected_loss(table))[: count_for(level, len(table))]]
    if not (spread := np.abs(members - members[0]).mean()):
        raise ArgumentError(
            "A joint credible set holds only one reduced form, so it has no spread to compare. "
            "Pass results of jsvar.sample with more distinct draws, or raise level."
        )
    return members[0], spread
