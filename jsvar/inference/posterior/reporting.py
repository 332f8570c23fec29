"""What `sample` reports about draws that rest on instruments, or on a stored posterior."""

from typing import Any

import numpy as np
from jaxtyping import Array

from jsvar._checks import warn
from jsvar._runtime import map_rows
from jsvar.core.draw import Needs
from jsvar.inference.posterior.sources import Stored
from jsvar.inference.posterior.target import Seed, Target
from jsvar.models.draws import PosteriorDraws
from jsvar.models.instruments import Loadings
from jsvar.restrictions.identification import Identification

_FEW_REDUCED_FORMS = 50


def instrument_report(
    identified: Identification, impact: np.ndarray, loadings: Loadings | None
) -> dict[str, Any]:
    """Each draw's correlations and reliability, the smallest eigenvalue of explained over total."""
    if identified.instruments is None or loadings is None:
        return {}
    correlations, (explained, total) = map_rows(_relevance, None, (loadings, impact), size=1024)
    root = np.linalg.inv(np.linalg.cholesky(total))
    reliability = np.linalg.eigvalsh(root @ explained @ root.mT)[:, 0]
    names = list(identified.instruments.names)
    if len(names) > identified.instrumented:
        names = [f"combination {number + 1}" for number in range(identified.instrumented)]
    labels = {"draw": np.arange(len(impact)), "instrument": names, "shock": list(identified.shocks)}
    labelled = identified.var._labelled
    return {
        **identified.instruments.report(),
        "reliability": labelled(reliability, "reliability", "draw", **labels),
        "instrument_correlation": labelled(
            correlations[..., : len(identified.shocks)], "instrument_correlation", *labels, **labels
        ),
    }


def _relevance(_: None, draw: tuple[Loadings, Array]) -> tuple[Array, tuple[Array, Array]]:
    loadings, impact = draw
    return loadings.correlations(impact), loadings.covariances(impact)


def stored_report(
    identified: Identification, target: Target, seeds: Seed, ess: float
) -> dict[str, Any]:
    """Lower the effective sample size for reduced forms that are reused, or autocorrelated."""
    stored = identified.var.posterior
    if not isinstance(stored, PosteriorDraws):
        return {}
    picks, count = map_rows(_pick, target, seeds, size=4096), len(stored.covariance)
    shares = np.bincount(picks) / len(picks)
    # Variances add: that of reusing draws, and the excess that their chains carry.
    ess = min(ess, 1 / (np.sum(shares**2) + max(1 / stored.ess - 1 / count, 0)))
    used = int(np.count_nonzero(shares))
    if ess < min(_FEW_REDUCED_FORMS, len(picks) / 4):
        warn(
            f"The draws rest on {used:,} distinct reduced forms, and are worth about {ess:,.0f} "
            "independent ones. Supply more posterior draws of the reduced form."
        )
    report = {"ess": float(ess), "distinct_reduced_forms": used}
    chain_after_chain = np.repeat(np.arange(stored.chains), len(picks) // stored.chains)
    in_order = (np.diff(picks) >= 0).all()
    if in_order and np.array_equal(picks * stored.chains // count, chain_after_chain):
        report["chains"] = stored.chains
    return report


def _pick(target: Target, seed: Seed) -> Array:
    assert isinstance(target.source, Stored)
    return target.source.index(target.noise(seed, Needs()).covariance)
