"""The `robust_bounds` verb."""

from dataclasses import replace

import numpy as np
import xarray as xr

from jsvar import _limits
from jsvar._checks import check_level, choice, flag, quoted, warn, whole_number
from jsvar._runtime import Devices, check_devices, float64, on_devices, require_memory
from jsvar.core.tickets import LAST_ATTEMPT
from jsvar.errors import ArgumentError, IdentificationError
from jsvar.inference.driver import Driver
from jsvar.inference.posterior.diagnosis import warn_unsigned
from jsvar.inference.robust.reduced_forms import BoundedSets, BoundsRequest
from jsvar.inference.robust.search import Effort
from jsvar.inference.robust.summary import narrowing, robust_summary
from jsvar.models.model import ReducedForm
from jsvar.restrictions.identification import Identification, Restrictions
from jsvar.results.scaling import Cumulative, cumulated_variables

METHODS = ("auto", "exact", "optimization", "simulation")
QUANTITIES = ("irf", "fevd")
_DIMS = ("draw", "horizon", "response", "shock")


@float64
@on_devices
def robust_bounds(
    var: ReducedForm,
    restrictions: Restrictions,
    *,
    horizon: int,
    draws: int,
    seed: int,
    quantity: str = "irf",
    cumulative: Cumulative = False,
    level: float = 0.68,
    method: str = "auto",
    baseline: Restrictions | None = None,
    keep_models: bool = False,
    starts: int = 4,
    rotations: int = 1000,
    max_rotations: int = 100_000,
    max_candidates: int | None = None,
    devices: Devices = None,
    progress: bool = True,
) -> xr.Dataset:
    """Bound each response over all admissible rotations, for each draw of the reduced form.

    What follows from the bounds holds for every prior over rotations (Giacomini and Kitagawa 2021).
    Shocks are of one standard deviation.

    Args:
        var: The result of `fit`.
        restrictions: One or a list, of any kind but those that weight rotations.
        horizon: The last horizon.
        draws: How many reduced forms to keep. Those with an empty identified set are counted and
            replaced. 0 bounds the set at the least-squares estimate, as one draw.
        seed: The same seed gives the same reduced forms and bounds.
        quantity: "irf" for responses, or "fevd" for shares of forecast-error variance.
        cumulative: True, or the names of some variables, as in `SVAR.irf` and `SVAR.fevd`.
        level: The probability of the robust credible region.
        method: "exact" is for point identification, and for responses under restrictions that are
            all linear in one shock. "optimization" and "simulation" take any restrictions and give
            inner bounds: the true set may be wider. "auto" is exact where it can be, and
            otherwise optimises.
        baseline: Some of `restrictions`. Adds `sharpening`: the share of the width of the set of
            posterior means that the rest remove, on the same reduced forms.
        keep_models: Add the `coefficients` of each draw, and the impact matrices `lower_impact`
            and `upper_impact` that attain each bound.
        starts: How many starting points the optimiser tries for each bound.
        rotations: How many admissible rotations method="simulation" looks for in each set.
        max_rotations: How many it may try there.
        max_candidates: Give up after this many reduced forms. By default, after 1,000 if every set
            was empty, and otherwise after 1,000 for each of `draws`.
        devices: The JAX devices to share the work over.
        progress: Show a bar on standard error once a run has taken a few seconds.

    Returns:
        A Dataset with `lower` and `upper` by (draw, horizon, response, shock), and the summaries of
        `robust_summary`. Its attributes give the `method`, whether the `bounds` are "exact" or
        "inner", how many `reduced_forms` were tried, how many were `empty`, and the
        `probability_nonempty`.

    Raises:
        ArgumentError: An option does not suit the method, or `draws` is 0 under a volatility path.
        IdentificationError: A restriction weights rotations, or too few sets are not empty.

    Example:
        >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=12)
        >>> signs = [jsvar.Sign("monetary", "rate", "+"), jsvar.Sign("monetary", "prices", "-")]
        >>> bounds = jsvar.robust_bounds(var, signs, horizon=48, draws=100, seed=0)
        >>> bounds.lower.shape, bounds.method
        ((100, 49, 3, 1), 'exact')
    """
    draws, level = whole_number(draws, "draws"), check_level(level)
    method = choice(method, METHODS, "method")
    if max_candidates is not None:
        max_candidates = whole_number(max_candidates, "max_candidates", max(draws, 1))
    request = BoundsRequest(
        identified=_hard(var, restrictions).settled(),
        horizon=_limits.size(horizon, "horizon", _limits.RESTRICTED_HORIZON),
        draws=draws,
        seed=whole_number(seed, "seed"),
        quantity=choice(quantity, QUANTITIES, "quantity"),
        cumulated=cumulated_variables(cumulative, var.variables),
        method=method,
        keep_models=flag(keep_models, "keep_models"),
        effort=_effort(method, starts=starts, rotations=rotations, max_rotations=max_rotations),
        max_candidates=max_candidates,
        driver=Driver(check_devices(devices), flag(progress, "progress")),
    )
    fewer = None if baseline is None else _baseline(request.identified, baseline)
    n = len(var.variables)
    count = request.wanted * 2 * (request.horizon + 1) * n * len(request.identified.shocks)
    floats = count * (5 + 2 * n * n * keep_models)  # with the copies that summaries make
    require_memory(floats, f"Bounds for {draws:,} draws", "Use fewer draws.")
    _limits.size(draws, "draws", _limits.DRAWS)

    report, bounded = request.review(), request.run()
    warn_unsigned(request.identified)
    result = robust_summary(_dataset(request, bounded), level=level).assign_attrs(report)
    if fewer is not None:  # equation D.3 of Yang and Zhang (2025)
        loose = replace(request, identified=fewer, keep_models=False)
        wide = _dataset(loose, loose.run([one.form for one in bounded.found]))
        widths = ((x["upper"] - x["lower"]).mean("draw") for x in (result, wide))
        result["sharpening"] = narrowing(*(width.sel(shock=result["shock"]) for width in widths))
    return result


def _dataset(request: BoundsRequest, bounded: BoundedSets) -> xr.Dataset:
    var, found = request.identified.var, bounded.found
    labels = {
        "draw": np.arange(len(found)),
        "horizon": np.arange(request.horizon + 1),
        "shock": list(request.identified.shocks),
    }
    parts = {}

    def add(name: str, values: list, *dims: str) -> None:
        parts[name] = var._labelled(values, name, *dims, **labels)

    for place, side in enumerate(("lower", "upper")):
        add(side, [one.bounds[place] for one in found], *_DIMS)
        if request.keep_models:
            impacts = [np.asarray(one.impacts)[place] for one in found]
            add(f"{side}_impact", impacts, *_DIMS, "variable", "column")
    if request.keep_models:
        coefficients = [one.form.parameters.coefficients for one in found]
        add("coefficients", coefficients, "draw", "regressor", "variable")
    for name in found[0].report:
        add(name, [one.report[name] for one in found], "draw")
    wanted = request.effort.rotations
    if "rotations" in parts and (short := int((parts["rotations"] < wanted).sum())):
        warn(
            f"In {short:,} of {len(found):,} draws, simulation found fewer than {wanted:,} "
            "admissible rotations, so the bounds may be far too narrow. Raise max_rotations, or "
            "use method='optimization'."
        )
    tried = len(found) + bounded.empty
    attrs = {
        **parts["lower"].attrs,
        "figure": "sets",
        "kind": "robust_bounds",
        "quantity": request.quantity,
        "method": bounded.method,
        "bounds": "exact" if bounded.method == "exact" else "inner",
        "reduced_forms": tried,
        "empty": bounded.empty,
        "probability_nonempty": len(found) / tried,
        "seed": request.seed,
    }
    return xr.Dataset(parts, attrs=attrs)


def _hard(var: ReducedForm, restrictions: Restrictions) -> Identification:
    identified = Identification.of(var, restrictions)
    if soft := identified.owners_of_kind("log_weight"):
        raise IdentificationError(
            f"{soft[0]} weights rotations and excludes none, so it is a prior and leaves the "
            "identified set as it is. Drop it from robust_bounds, or use jsvar.sample."
        )
    return identified


def _baseline(identified: Identification, baseline: Restrictions) -> Identification:
    fewer, known = _hard(identified.var, baseline), set(map(repr, identified.restrictions))
    if extra := [one for one in fewer.restrictions if repr(one) not in known]:
        raise ArgumentError(f"baseline must be some of the restrictions, but it adds {extra[0]}.")
    if missing := [shock for shock in identified.shocks if shock not in fewer.shocks]:
        raise ArgumentError(
            f"baseline says nothing of {quoted(missing)}. Keep a restriction on every shock."
        )
    return fewer.settled(like=identified)  # so that its sets hold the others


def _effort(method: str, **counts: int) -> Effort:
    effort = Effort(**{name: whole_number(count, name, 1) for name, count in counts.items()})
    _limits.size(effort.starts, "starts", _limits.STARTS)
    if max(effort.rotations, effort.max_rotations) > LAST_ATTEMPT:
        raise ArgumentError(f"rotations and max_rotations can be at most {LAST_ATTEMPT:,}.")
    if method != "simulation" and effort != Effort(effort.starts):
        raise ArgumentError(
            "rotations and max_rotations are for method='simulation'. To make the optimiser "
            "search harder, raise starts."
        )
    return effort
