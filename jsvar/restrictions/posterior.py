"""From a VAR and its restrictions to the `Target` that every sampler draws from."""

import jax
import numpy as np
from jaxtyping import Array

from jsvar._numerics.noise import seed_key
from jsvar.core.narrative_weights import dated_shocks, episodes
from jsvar.core.posterior import EVERYTHING, Target
from jsvar.core.tickets import Candidate
from jsvar.errors import ArgumentError, IdentificationError
from jsvar.models.posteriors import PRIOR_REPLACED
from jsvar.restrictions.identification import Identification

ROTATION_PRIORS = ("joint", "conditional", "uniform_irf")


def target_of(
    identified: Identification, seed: int, rotation_prior: str, in_turn: int | None = None
) -> Target:
    """With `in_turn`, every run of that many reduced forms steps evenly through stored draws."""
    posterior, joint = identified.posterior, is_joint(identified, rotation_prior)
    if rotation_prior == "uniform_irf":
        _require_free_prior(identified)
        posterior = posterior.flat_in_responses(identified.var.lags)
    found = Target(
        key=seed_key(seed),
        model=identified.var._model,
        source=posterior.source(weighted=joint, in_turn=in_turn),
        margins=identified.of_kind("margin"),
        zeros=identified.of_kind("zero"),
        log_weights=identified.of_kind("log_weight"),
        rule=identified.rule,
        named=len(identified.shocks),
        order=identified.drawing_order(),
        joint=joint,
        stable=identified.stable,
    )
    found = jax.device_put(found)
    _require_known_chance(found)
    return found


def is_joint(identified: Identification, rotation_prior: str) -> bool:
    """A scheme leaves one rotation, so that the joint and conditional priors agree."""
    return rotation_prior != "conditional" or identified.rule is not None


def _require_free_prior(identified: Identification) -> None:
    if identified.rule is not None:
        raise ArgumentError(
            "rotation_prior='uniform_irf' does not suit a scheme that fixes the rotation. State "
            "its zeros with Zero, and give each shock a Sign."
        )
    if identified.var.prior is not None:
        raise ArgumentError(PRIOR_REPLACED)


def _require_known_chance(target: Target) -> None:
    """A rank's chance is a constant, and can be conditioned on, only if shocks are independent."""
    ranked = {dated.shock for dated in dated_shocks(target) if dated.extreme}
    if not (target.joint and ranked and (len(ranked) > 1 or episodes(target))):
        return

    def mixing(target: Target) -> Array | None:
        state = target.reduced_form(target.noise(Candidate(np.uint64(0)), EVERYTHING))
        return target.model.mixing_scales(state, jax.random.key(0), ())

    if jax.eval_shape(mixing, target) is not None:
        raise IdentificationError(
            "With fat tails the shocks of one date are large together, so the chance of a "
            "ShockRank beside another shock's rank or a Contribution is not known. Use a ShockSign "
            "in its place, or rotation_prior='conditional'."
        )
