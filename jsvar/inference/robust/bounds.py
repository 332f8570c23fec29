"""The `robust_bounds` verb."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr

from jsvar._checks import choice, flag, quoted, warn, whole_number
from jsvar._runtime import Devices, check_devices, float64, in_parallel, map_rows, require_memory
from jsvar.errors import ArgumentError, IdentificationError
from jsvar.inference.diagnosis import check_zeros, warn_unsigned
from jsvar.inference.driver import Driver
from jsvar.inference.robust import search, sets
from jsvar.inference.robust.cone import TooManyEdges
from jsvar.inference.robust.sets import Aims, Form
from jsvar.inference.target import LAST_ATTEMPT, Target, tickets_for
from jsvar.reduced_form.model import ReducedForm
from jsvar.restrictions.identification import Identification
from jsvar.results.joint import check_level
from jsvar.results.robust import narrowing, robust_summary

_FORMS = 32  # prepared in one call
_ROUND = 256
_HOPELESS = 1000  # reduced forms tried, by default, before the first set that is not empty


@float64
def robust_bounds(
    var: ReducedForm,
    restrictions: Any,
    *,
    horizon: int,
    draws: int,
    seed: int,
    quantity: str = "irf",
    cumulative: bool = False,
    level: float = 0.68,
    method: str = "auto",
    baseline: Any = None,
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
        restrictions: One hard restriction or a list.
        horizon: The last horizon.
        draws: How many reduced forms to keep. Those with an empty identified set are counted and
            replaced. 0 bounds the set at the least-squares estimate, as one draw.
        seed: The same seed gives the same reduced forms and bounds.
        quantity: "irf" for responses, or "fevd" for shares of forecast-error variance.
        cumulative: Bound the responses summed up to each horizon.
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
        rotations: How many admissible rotations simulation looks for in each set.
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

    >>> import jsvar
    >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=12)
    >>> signs = [jsvar.Sign("monetary", "rate", "+"), jsvar.Sign("monetary", "prices", "-")]
    >>> bounds = jsvar.robust_bounds(var, signs, horizon=48, draws=100, seed=0)
    >>> bounds.lower.shape, bounds.method
    ((100, 49, 3, 1), 'exact')
    """
    draws, level = whole_number(draws, "draws"), check_level(level)
    if max_candidates is not None:
        max_candidates = whole_number(max_candidates, "max_candidates", 1)
    plan = _Plan(
        identified=_hard(var, restrictions),
        horizon=whole_number(horizon, "horizon"),
        draws=draws,
        seed=whole_number(seed, "seed"),
        quantity=_quantity(quantity, cumulative),
        method=choice(method, ("auto", "exact", "optimization", "simulation"), "method"),
        keep_models=flag(keep_models, "keep_models"),
        effort=_effort(starts, rotations, max_rotations),
        driver=Driver(check_devices(devices), flag(progress, "progress")),
    )
    fewer = None if baseline is None else _baseline(plan.identified, baseline)
    n = len(var.variables)
    floats = (
        2 * (plan.horizon + 1) * n * len(plan.identified.shocks) * (5 + 2 * n * n * keep_models)
    )
    require_memory(max(draws, 1) * floats, f"Bounds for {draws:,} draws", "Use fewer draws.")

    run = plan.run(lambda target, tally: plan.forms(target, tally, max_candidates))
    warn_unsigned(plan.identified)
    result = robust_summary(_dataset(plan, run), level=level)
    if fewer is not None:
        result["sharpening"] = _sharpening(result, run, replace(plan, identified=fewer))
    return result


class _Found(NamedTuple):
    """One identified set that is not empty."""

    form: Form
    bounds: np.ndarray
    impacts: np.ndarray | None
    report: dict[str, float]


class _Run(NamedTuple):
    method: str
    found: list[_Found]
    tally: Counter


@dataclass(frozen=True)
class _Plan:
    identified: Identification
    horizon: int
    draws: int
    seed: int
    quantity: str
    method: str
    keep_models: bool
    effort: search.Effort
    driver: Driver

    def run(self, forms: Callable[[Target, Counter], Iterable[Form]]) -> _Run:
        """Bound the sets of `forms`, which come in batches, until `draws` are not empty."""
        sweep = max(self.draws, 1)
        target = Target.of(self.identified, self.seed, joint=False, lead=False, sweep=sweep)
        check_zeros(self.identified, target)
        method, solver = self._solver(target)
        tally: Counter = Counter()
        try:
            found = self._collect(target, solver, forms(target, tally), tally)
        except TooManyEdges:
            if self.method == "auto":
                return replace(self, method="optimization").run(forms)
            raise IdentificationError(
                "The identified set has too many corners to list, or corners too close to tell "
                "apart. Use method='optimization', or restrict fewer horizons."
            ) from None
        return _Run(method, found, tally)

    def forms(self, target: Target, tally: Counter, limit: int | None) -> Iterator[Form]:
        if self.draws == 0:
            yield sets.least_squares_form(self.identified)
            return
        last = limit or _HOPELESS * self.draws
        for start in range(0, last, _FORMS):
            if limit is None and start >= _HOPELESS and not tally["kept"]:
                return
            tickets = tickets_for(start, min(start + _FORMS, last))
            forms, allowed = map_rows(sets.draw_form, target, tickets, size=_FORMS, parallel=False)
            if allowed.any():
                yield _take(forms, allowed)

    def _solver(self, target: Target) -> tuple[str, Callable[..., search.Report]]:
        if sets.is_discrete(target):  # there is nothing to optimise or simulate
            return "exact", search.by_signs
        one_column = all(c.linear and c.shocks == (0,) for c in self.identified.conditions)
        one_column = one_column and target.named == 1 and self.quantity != "fevd"
        if one_column and self.method in ("auto", "exact"):
            return "exact", search.by_cone
        if self.method == "exact":
            raise ArgumentError(
                "method='exact' bounds responses when there is one named shock and every "
                "restriction is linear in it, as Sign, Zero, Reaction, ShockSign and ShockRank "
                "are. Use method='optimization'."
            )
        if self.method == "simulation":
            return "simulation", search.by_simulation
        return "optimization", search.by_optimization

    def _collect(
        self, target: Target, solver: Callable, batches: Iterable[Form], tally: Counter
    ) -> list[_Found]:
        light, wanted = sets.without_posterior(target), max(self.draws, 1)

        def tasks() -> Iterator[tuple]:
            for forms in batches:
                options = (self.horizon, self.draws == 0)
                ready = map_rows(sets.prepare, light, forms, *options, size=_FORMS, parallel=False)
                if not all(np.isfinite(part).all() for part in jax.tree.leaves(ready)):
                    raise IdentificationError(
                        "The responses are not finite in some draws: they are explosive enough to "
                        "overflow, or the scheme has no solution there. Use a shorter horizon."
                    )
                for row in range(len(forms.ticket)):
                    yield _take((forms, *ready), row)

        def work(task: tuple) -> _Found | None:
            form, region, responses, root = task
            aims = Aims(responses, target.named, self.quantity)
            if (report := solver(light, region, aims, self.effort)) is None:
                return None
            impacts = (root @ aims.rotations) if self.keep_models else None
            return _Found(form, aims.bounds(), impacts, report)

        found: list[_Found] = []
        waiting = tasks()
        with self.driver.bar(wanted, "Identified sets") as bar:
            # In rounds, so that no set is searched only to be thrown away.
            while needed := list(islice(waiting, min(wanted - len(found), _ROUND))):
                settings = solver.__name__, self.horizon, self.quantity, self.keep_models
                inputs = target, settings, self.effort, [task[0] for task in needed]
                with closing(in_parallel(work, needed, self.driver.devices, inputs)) as results:
                    for one in results:
                        tally["empty" if one is None else "kept"] += 1
                        if one is not None:
                            found.append(one)
                        bar.update(len(found) - bar.n)
                if len(found) == wanted:
                    return found
        raise _too_few(self, tally)


def _take(tree: Any, rows: Any) -> Any:
    return jax.tree.map(lambda part: part[rows], tree)


def _too_few(plan: _Plan, tally: Counter) -> IdentificationError:
    if plan.draws == 0:
        return IdentificationError(
            "The identified set was found empty at the least-squares estimate. Loosen the "
            "restrictions, or take posterior draws to see how probable it is that they can be met."
        )
    if not tally.total():
        return IdentificationError("No reduced form drawn was stable. Fit without stable=True.")
    return IdentificationError(
        f"The identified set was found empty in {tally['empty']:,} of {tally.total():,} reduced "
        f"forms, which leaves {tally['kept']:,} of the {plan.draws:,} draws asked for. Loosen the "
        "restrictions or raise max_candidates. jsvar.sample can say which of them conflict."
    )


def _dataset(plan: _Plan, run: _Run) -> xr.Dataset:
    var, shocks, found = plan.identified.var, plan.identified.shocks, run.found
    dims = ("draw", "horizon", "response", "shock")
    labels = {"draw": np.arange(len(found)), "horizon": np.arange(plan.horizon + 1)}

    def labelled(values: Any, name: str, *dims: str) -> xr.DataArray:
        return var._labelled(values, name, *dims, shock=list(shocks), **labels)

    parts, sides = {}, ("lower", "upper")
    for place, side in enumerate(sides):
        parts[side] = labelled([one.bounds[place] for one in found], side, *dims)
    for name in found[0].report:
        parts[name] = labelled([one.report[name] for one in found], name, "draw")
    if plan.keep_models:
        n = len(var.variables)
        impacts = np.array([one.impacts for one in found])
        impacts = np.moveaxis(impacts.reshape(len(found), len(shocks), 2, -1, n, n, n), 1, 4)
        for place, side in enumerate(sides):
            parts[f"{side}_impact"] = labelled(impacts[:, place], side, *dims, "variable", "column")
        coefficients = [one.form.parameters.coefficients for one in found]
        parts["coefficients"] = labelled(coefficients, "", "draw", "regressor", "variable")
    if "rotations" in parts and (short := int((parts["rotations"] < plan.effort.rotations).sum())):
        warn(
            f"In {short:,} of {len(found):,} draws, simulation found fewer than "
            f"{plan.effort.rotations:,} admissible rotations, so the bounds may be far too narrow. "
            "Raise max_rotations, or use method='optimization'."
        )
    tried = len(found) + run.tally["empty"]
    attrs = {
        **parts["lower"].attrs,
        "figure": "sets",
        "kind": "robust_bounds",
        "quantity": "fevd" if plan.quantity == "fevd" else "irf",
        "method": run.method,
        "bounds": "exact" if run.method == "exact" else "inner",
        "reduced_forms": tried,
        "empty": run.tally["empty"],
        "probability_nonempty": len(found) / tried,
        "seed": plan.seed,
    }
    return xr.Dataset(parts, attrs=attrs)


def _sharpening(result: xr.Dataset, run: _Run, plan: _Plan) -> xr.DataArray:
    """Equation D.3 of Yang and Zhang (2025)."""
    plan = replace(plan, keep_models=False)
    forms = jax.tree.map(lambda *parts: np.stack(parts), *(one.form for one in run.found))
    starts = range(0, len(run.found), _FORMS)
    loose = plan.run(lambda *_: (_take(forms, slice(at, at + _FORMS)) for at in starts))
    wide = _dataset(plan, loose).sel(shock=result["shock"])
    return narrowing(*((x["upper"] - x["lower"]).mean("draw") for x in (result, wide)))


def _hard(var: ReducedForm, restrictions: Any) -> Identification:
    identified = Identification.of(var, restrictions)
    if soft := identified.owners_of_kind("log_weight"):
        raise IdentificationError(
            f"{soft[0]} weights rotations and excludes none, so it is a prior and leaves the "
            "identified set as it is. Drop it from robust_bounds, or use jsvar.sample."
        )
    return identified


def _baseline(identified: Identification, baseline: Any) -> Identification:
    fewer, known = _hard(identified.var, baseline), set(map(repr, identified.restrictions))
    if extra := [one for one in fewer.restrictions if repr(one) not in known]:
        raise ArgumentError(f"baseline must be some of the restrictions, but it adds {extra[0]}.")
    if missing := [shock for shock in identified.shocks if shock not in fewer.shocks]:
        raise ArgumentError(
            f"baseline says nothing of {quoted(missing)}. Keep a restriction on every shock."
        )
    return fewer


def _quantity(quantity: str, cumulative: bool) -> str:
    quantity = choice(quantity, ("irf", "fevd"), "quantity")
    if flag(cumulative, "cumulative") and quantity == "fevd":
        raise ArgumentError("Variance shares already sum over horizons; drop cumulative=True.")
    return "cumulative" if cumulative else quantity


def _effort(starts: int, rotations: int, max_rotations: int) -> search.Effort:
    effort = search.Effort(
        whole_number(starts, "starts", 1),
        whole_number(rotations, "rotations", 1),
        whole_number(max_rotations, "max_rotations", 1),
    )
    if effort.max_rotations > LAST_ATTEMPT:
        raise ArgumentError(f"max_rotations can be at most {LAST_ATTEMPT:,}.")
    return effort
