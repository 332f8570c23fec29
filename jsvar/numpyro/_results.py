"""From a model that identifies its own shocks to an `SVAR`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from jsvar import _checks
from jsvar._runtime import float64
from jsvar.core.model import Model
from jsvar.core.state import State
from jsvar.errors import ArgumentError, IdentificationError
from jsvar.models.draws import PosteriorDraws, checked_convergence
from jsvar.models.external import Sites
from jsvar.models.latent import check_model, read_model
from jsvar.models.model import ReducedForm, checked_var
from jsvar.models.stability import stable_draws
from jsvar.restrictions.identification import RESERVED_NAMES
from jsvar.results.diagnostics import Diagnostics
from jsvar.results.svar import SVAR


@float64
def to_svar(
    var: ReducedForm,
    source: object,
    shocks: str | Iterable[str],
    *,
    names: Mapping[str, str] | None = None,
    chains: int | None = None,
    model: Model | None = None,
) -> SVAR:
    """Draws of "coefficients" and "impact" as an `SVAR`, less any that are not "admissible".

    Dropping those turns a softened posterior into the exact one. `diagnostics.acceptance_rate` is
    the share kept, and `diagnostics.ess` the smallest bulk ESS times that share.

    Args:
        var: The VAR that the model was built on.
        source: The draws, in any form that `ReducedForm.with_posterior` takes.
        shocks: Names for the first columns of the impact matrix.
        names: As for `with_posterior`.
        chains: As for `with_posterior`.
        model: As for `with_posterior`. Without it, any `volatility` and `dof` come back too.

    Returns:
        An `SVAR` of the admissible draws, with the chains one after another.

    Raises:
        ArgumentError: A site is missing or has the wrong shape, or there are too many `shocks`.
        IdentificationError: No draw is admissible.

    Example:
        >>> import jsvar.numpyro as blocks
        >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), 2)
        >>> noise = 0.01 * np.random.default_rng(0).standard_normal((1000, 10, 3))
        >>> draws = {"coefficients": noise[:, :7], "impact": np.eye(3) + noise[:, 7:]}
        >>> blocks.to_svar(var, draws, "monetary").draws
        1000
    """
    sites = Sites(source, checked_var(var)._design, names, chains, model)
    shocks = _checks.names(shocks, "shocks")
    if len(shocks) > len(var.variables) or set(shocks) & set(RESERVED_NAMES):
        raise ArgumentError(
            f"shocks must be at most {len(var.variables)} names other than "
            f"{_checks.quoted(RESERVED_NAMES)}; got {_checks.quoted(shocks)}."
        )
    coefficients, impact = sites.coefficients(), sites.impact()
    stated, latent = read_model(sites, model, var._volatility)
    every = State(coefficients, impact, latent)
    kept = np.ones(impact.shape[:2], bool)
    if "admissible" in sites:
        kept = sites.read("admissible", ()).astype(bool)
    report: dict[str, float] = {}
    if var.stable and kept.any():
        stable = stable_draws(replace(var, _stated_model=stated)._model, every.take(kept))
        kept[kept], report["unstable_share"] = stable, float(1 - stable.mean())
    if not kept.any():
        raise IdentificationError(
            f"None of the {kept.size:,} draws is admissible{' and stable' * var.stable}. Lower the "
            "softness, or check that jsvar.sample can meet the restrictions."
        )
    rhat, ess = checked_convergence(
        coefficients,
        impact[..., : len(shocks)],
        impact @ impact.mT,
        remedy="Run the sampler for longer, and check that every named shock has a sign.",
    )
    if kept.all():  # otherwise the chains differ in length
        report["chains"] = len(kept)
    share = float(kept.mean())
    diagnostics = Diagnostics(
        method="numpyro",
        acceptance_rate=share,
        proposals=kept.size,
        ess=ess * share,
        rhat=rhat,
        **report,
    )
    states = every.take(kept)
    if stated is not None:  # the fit's own posterior has none of these latent values
        covariance = states.impact @ states.impact.mT
        drawn = PosteriorDraws(states.coefficients, covariance, 1, diagnostics.ess)
        var = var._with_draws(drawn, stated, states.latent, {})
    if model is not None:
        check_model(var._model, states)
    return SVAR(var, shocks, states, diagnostics)
