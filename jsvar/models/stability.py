"""Which draws are explosive, and what to say where only stable ones count.

The responses of an explosive VAR have no sum. `inv(I - sum_l A_l) P` can still be computed, but it
is not their limit, and often has the opposite sign. So whatever reads the long run admits only
stable models, as does every method after `fit(..., stable=True)`.
"""

import numpy as np
from jaxtyping import Array, Bool, Float

from jsvar._checks import warn
from jsvar._numerics.arrays import AnyArray
from jsvar._numerics.stability import is_stable
from jsvar._runtime import batch_size, float64, map_rows
from jsvar.core.model import Model
from jsvar.core.state import State
from jsvar.errors import IdentificationError
from jsvar.kernels import split_coefficients
from jsvar.models.checks import companion_roots
from jsvar.models.model import ReducedForm

DIFFERENCE = "Difference the variables that trend"


@float64
def stable_draws(model: Model, states: State) -> Bool[np.ndarray, " draws"]:
    """Which of the states have every root inside the unit circle."""
    size = min(batch_size(4 * (model.lags * states.impact.shape[1]) ** 2), 256)
    return map_rows(_is_stable, model, states, size=size)


def _is_stable(model: Model, state: State) -> Bool[Array, ""]:
    return is_stable(model.lag_matrices(state))


def warn_of_no_long_run(model: Model, states: State) -> None:
    if count := int((~stable_draws(model, states)).sum()):
        total = len(states.impact)
        which = f"{count:,} of {total:,} draws are" if total > 1 else "The VAR is"
        warn(
            f"{which} explosive. There the responses have no finite sum, and long_run is not their "
            f"limit: it can even have the wrong sign. {DIFFERENCE}, use irf(..., cumulative=True) "
            "at a distant horizon, or sample after fit(..., stable=True)."
        )


def require_stable_estimate(var: ReducedForm, coefficients: Float[AnyArray, "K n"]) -> None:
    """Refuse an explosive point estimate, where `var.stable` or the long run rules it out."""
    coefs, _ = split_coefficients(np.asarray(coefficients), var.lags)  # type: ignore[arg-type]
    largest = np.abs(companion_roots(coefs)[0])
    if largest >= 1:
        consequence = (
            f"which fit(..., stable=True) rules out. {DIFFERENCE}, or fit without stable=True"
            if var.stable
            else f"so its responses have no finite sum to restrict. {DIFFERENCE}, or restrict "
            "a distant horizon"
        )
        raise IdentificationError(
            f"The estimated VAR has a root of modulus {largest:.4f}, {consequence}. jsvar.sample "
            "can keep the stable draws alone."
        )
