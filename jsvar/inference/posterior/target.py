"""`jsvar.core.target`: the posterior that `sample` draws from, for a user's own program."""

from dataclasses import replace

import jax

from jsvar._checks import choice
from jsvar._runtime import float64
from jsvar.core.posterior import Target
from jsvar.errors import ArgumentError
from jsvar.inference.posterior.cautions import review_posterior
from jsvar.inference.posterior.diagnosis import check_zeros, warn_unsigned
from jsvar.models.model import ReducedForm
from jsvar.restrictions.identification import Identification, Restrictions
from jsvar.restrictions.posterior import ROTATION_PRIORS, target_of


@float64
def target(
    var: ReducedForm,
    restrictions: Restrictions,
    *,
    rotation_prior: str = "joint",
) -> Target:
    """Resolve names and dates, and return the posterior as a pytree for `propose`.

    Call it outside `jit`. It makes the same checks, and gives the same warnings, as `sample`.

    Args:
        var: The result of `fit`, or of `with_posterior`.
        restrictions: One restriction or a list. The shocks are the first columns of each impact
            matrix, in the order in which they are first named.
        rotation_prior: "joint" or "uniform_irf", as in `sample`.

    Returns:
        A `Target` whose leaves are NumPy arrays.

    Raises:
        ArgumentError: A name or date is unknown, or an option does not suit the restrictions.
        IdentificationError: The restrictions contradict each other, or give only a point estimate.

    Example:
        >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=2)
        >>> target = jsvar.core.target(var, jsvar.Recursive())
        >>> target.model.targets.shape
        (514, 3)
    """
    if choice(rotation_prior, ROTATION_PRIORS, "rotation_prior") == "conditional":
        raise ArgumentError(
            "rotation_prior='conditional' tries rotations until one fits, which a single proposal "
            "cannot do. Use jsvar.sample, or rotation_prior='joint'."
        )
    identified = Identification.of(var, restrictions).settled()
    found = target_of(identified, 0, rotation_prior)
    check_zeros(identified, found)
    review_posterior(identified, found, rotation_prior)
    warn_unsigned(identified)
    # `propose` takes its randomness from its own key. With no integer leaf, `grad` takes the rest.
    return jax.device_get(replace(found, key=None))  # type: ignore[arg-type]
