"""The `sample` verb."""

from contextlib import suppress

import numpy as np

from jsvar import _limits
from jsvar._checks import choice, flag, whole_number
from jsvar._runtime import (
    Devices,
    batch_size,
    check_devices,
    compile_ahead,
    float64,
    map_rows,
    on_devices,
    quick_to_compile,
    require_memory,
)
from jsvar.core.posterior import EVERYTHING, Target, build, without_scratch
from jsvar.core.tickets import LAST_ATTEMPT, Candidate, tickets_for
from jsvar.errors import ArgumentError, IdentificationError
from jsvar.inference.driver import Driver
from jsvar.inference.posterior.adaptive import adapted
from jsvar.inference.posterior.cautions import review_posterior
from jsvar.inference.posterior.diagnosis import check_zeros, nothing_admissible, warn_unsigned
from jsvar.inference.posterior.direction_first import direction_first
from jsvar.inference.posterior.rejection import (
    MOST_CANDIDATES,
    Request,
    TooTight,
    sample_by_rejection,
)
from jsvar.inference.posterior.reuse import for_admissible, on_dates_read
from jsvar.inference.posterior.slice import sample_by_slice
from jsvar.models.model import ReducedForm
from jsvar.restrictions.identification import Identification, Restrictions
from jsvar.restrictions.posterior import ROTATION_PRIORS, is_joint, target_of
from jsvar.results.diagnostics import Diagnostics, Entry
from jsvar.results.svar import SVAR

METHODS = ("auto", "rejection", "slice", "adaptive")
quick_to_compile(build)


@float64
@on_devices
def sample(
    var: ReducedForm,
    restrictions: Restrictions,
    *,
    draws: int,
    seed: int,
    rotation_prior: str = "joint",
    method: str = "auto",
    proposals: int | None = None,
    devices: Devices = None,
    progress: bool = True,
    max_candidates: int | None = None,
    max_rotations: int = 10_000,
) -> SVAR:
    """Draw from the posterior of a structural VAR under restrictions.

    The draws are equally weighted. Where the restrictions call for importance weights, sampling
    goes on until the effective sample size reaches `draws`, and then resamples.

    Args:
        var: The result of `fit`.
        restrictions: One restriction or a list.
        draws: How many draws to return.
        seed: The same seed gives the same draws, on any number of cores or devices.
        rotation_prior: "joint" redraws the reduced form with the rotation, as Arias,
            Rubio-Ramírez and Waggoner (2018) do. "conditional" keeps each reduced form whose
            identified set is not empty, and draws uniformly within the set. "uniform_irf" is
            joint, with a flat prior on the impulse responses in place of the fit's flat prior.
        method: "rejection" gives independent draws. "slice" runs Markov chains inside the
            admissible set, for when fewer than about 1 candidate in 100,000 passes. "adaptive"
            aims its proposals at a `Match`, with exact weights. "auto" takes that when there is a
            `Match` and no `proposals`, and otherwise chooses from a pilot run;
            `diagnostics.method` says which.
        proposals: Fix the number of admissible draws before weighting, as papers do.
        devices: The JAX devices to share the work over.
        progress: Show a bar on standard error once a run has taken a few seconds.
        max_candidates: Give up after this many reduced forms. By default rejection gives up only
            if half a minute of work brings no admissible draw at all.
        max_rotations: Under the conditional prior, how many rotations must fail before a reduced
            form's identified set counts as empty.

    Returns:
        An `SVAR` of `draws` draws. Its `diagnostics` say how they were found.

    Raises:
        ArgumentError: A name or a date is unknown, or an option does not suit the restrictions.
        IdentificationError: The restrictions contradict each other, or no candidate meets them.

    Example:
        >>> import jsvar
        >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=12)
        >>> signs = [jsvar.Sign("monetary", "rate", "+"), jsvar.Sign("monetary", "prices", "-")]
        >>> jsvar.sample(var, signs, draws=1000, seed=0).irf(48).shape
        (1000, 49, 3, 1)
    """
    identified = Identification.of(var, restrictions)
    if max_candidates is not None:
        max_candidates = min(whole_number(max_candidates, "max_candidates", 1), MOST_CANDIDATES)
    if whole_number(max_rotations, "max_rotations", 1) > LAST_ATTEMPT // 2:
        raise ArgumentError(f"max_rotations can be at most {LAST_ATTEMPT // 2:,}.")
    request = Request(
        draws=whole_number(draws, "draws", 1),
        seed=whole_number(seed, "seed"),
        proposals=None if proposals is None else whole_number(proposals, "proposals", 1),
        max_candidates=max_candidates,
        max_rotations=int(max_rotations),
        driver=Driver(check_devices(devices), flag(progress, "progress")),
    )
    check_combination(identified, method, rotation_prior, request.proposals)
    floats = len(var.variables) * (var._design.regressors.shape[1] + len(var.variables))
    floats += sum(values[0].size for values in var._latent.values())
    require_memory(request.draws * (floats + 8), f"{request.draws:,} draws", "Use fewer draws.")
    _limits.size(request.draws, "draws", _limits.DRAWS)
    _limits.size(request.proposals or 0, "proposals", _limits.DRAWS)

    identified = identified.settled()
    target, candidates, report = _run(identified, request, method, rotation_prior)
    size, devices = batch_size(target.floats(EVERYTHING)), request.driver.devices
    states = map_rows(build, target, candidates, size=size, devices=devices)
    if not np.isfinite(states.impact).all():
        raise IdentificationError(
            "The impact matrix is not finite in some draws, so the scheme has no solution there. "
            "Check that it suits these variables."
        )
    warn_unsigned(identified)
    report |= identified.posterior.report(states, identified.shocks, report["ess"])
    diagnostics = Diagnostics(
        **report,
        distinct_draws=len(np.unique(candidates.ticket)),
        rotation_prior=rotation_prior,
        seed=request.seed,
    )
    svar = SVAR(var, identified.shocks, without_scratch(states), diagnostics)
    identified.review(svar)
    return svar


def check_combination(
    identified: Identification, method: str, rotation_prior: str, proposals: int | None
) -> None:
    """Refuse, before any work, options that do not go together or with the restrictions."""
    choice(rotation_prior, ROTATION_PRIORS, "rotation_prior")
    choice(method, METHODS, "method")
    identified.drawing_order()
    joint, aimed = (
        is_joint(identified, rotation_prior),
        any(c._concentrates for c in identified.conditions),
    )
    if method == "slice" and (obstacle := _slice_obstacle(proposals, joint)):
        raise ArgumentError(f"method='slice' {obstacle}. Drop that, or use method='rejection'.")
    if (weighted := identified.owners_of_kind("log_weight")) and not joint:
        raise ArgumentError(
            f"{type(weighted[0]).__name__} replaces the uniform prior over rotations that "
            "rotation_prior='conditional' asks for, and its weights would change the reduced "
            "form's posterior, which that option promises to keep. Use rotation_prior='joint'."
        )
    if method == "adaptive" and not aimed:
        raise ArgumentError("method='adaptive' needs a Match to aim at. Use method='auto'.")


def _slice_obstacle(proposals: int | None, joint: bool) -> str | None:
    if not joint:
        return "cannot sample under rotation_prior='conditional'"
    if proposals is not None:
        return "runs until its chains have mixed, so it takes no `proposals`"
    return None


def _run(
    identified: Identification, request: Request, method: str, rotation_prior: str
) -> tuple[Target, Candidate, dict[str, Entry]]:
    """Choose a method and run it. Returns a target that rebuilds its candidates."""
    plain = on_dates_read(target_of(identified, request.seed, rotation_prior))
    joint = plain.joint
    check_zeros(identified, plain)
    cautions = review_posterior(identified, plain, rotation_prior)
    unbudgeted = request.max_candidates is None
    may_switch = method == "auto" and unbudgeted and not _slice_obstacle(request.proposals, joint)
    tried, pilot = 0, {}
    if method != "slice":
        aimed = adapted(plain, request, method)
        target = aimed.target if aimed else direction_first(plain)
        if not joint or not identified.conditions:  # every reduced form yields one draw
            target = target_of(identified, request.seed, rotation_prior, in_turn=request.draws)
            target = on_dates_read(target)
        labels = {"method": "adaptive", **aimed.report} if aimed else {"method": "rejection"}
        may_switch = may_switch and not aimed
        lean, devices = for_admissible(target, request.draws), request.driver.devices
        size = batch_size(lean.floats(EVERYTHING))
        compile_ahead(build, lean, Candidate(tickets_for(0, 1)), size=size, devices=devices)
        try:
            candidates, report = sample_by_rejection(target, request, pilot=may_switch)
            return lean, candidates, labels | cautions | report
        except TooTight as tight:
            tried, pilot = tight.tried, {"pilot_acceptance_rate": tight.accepted / tight.tried}
    if method == "slice" or may_switch:
        with suppress(TooTight):
            candidates, report = sample_by_slice(plain, request)
            return plain, candidates, {"method": "slice", **cautions, **report, **pilot}
    raise nothing_admissible(identified, plain, tried)
