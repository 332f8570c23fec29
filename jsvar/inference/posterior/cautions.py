"""What a method that draws reduced forms should say of their posterior before it starts."""

from jsvar._checks import warn
from jsvar.core.posterior import Target
from jsvar.core.tickets import Candidate, tickets_for
from jsvar.errors import IdentificationError
from jsvar.inference.posterior.screening import are_stable
from jsvar.models.stability import DIFFERENCE
from jsvar.restrictions.identification import Identification

_TRIAL_DRAWS = 1000
_NOTABLE_SHARE = 0.01


def review_posterior(
    identified: Identification, target: Target, rotation_prior: str
) -> dict[str, float]:
    """Warn of shrunken impacts and of many explosive draws, and return the share of those."""
    if rotation_prior != "uniform_irf":  # which takes more degrees of freedom than the fit uses
        identified.var._warn_of_shrinkage()
    if not identified.stable:
        return {}
    share = float(1 - are_stable(target, Candidate(tickets_for(0, _TRIAL_DRAWS))).mean())
    if share == 1 and not (identified.var.stable and identified.conditions):
        raise IdentificationError(
            f"All of {_TRIAL_DRAWS:,} posterior draws are explosive, and only stable ones count "
            f"under a long-run restriction or stable=True. {DIFFERENCE}."
        )
    if share > _NOTABLE_SHARE and not identified.var.stable:
        warn(
            f"About {share:.0%} of the posterior's draws are explosive, and are left out: their "
            f"responses have no finite sum for a long-run restriction to hold of. {DIFFERENCE}, "
            "or accept this with fit(..., stable=True)."
        )
    return {"unstable_share": share}
