"""Sign restrictions by generated coefficients (Ouliaris and Pagan 2016; Impavido 2025)."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jsvar import _limits
from jsvar._checks import warn, whole_number
from jsvar._runtime import float64, require_memory
from jsvar.core.state import State
from jsvar.errors import ArgumentError, IdentificationError
from jsvar.inference.generated.candidates import Baseline, Candidates, bind_inequalities
from jsvar.inference.generated.generators import GeneratorLike, Narrowed, resolve, src_of_scores
from jsvar.models.model import ReducedForm
from jsvar.restrictions.identification import Restrictions
from jsvar.results.diagnostics import Diagnostics, Entry
from jsvar.results.svar import SVAR

_ELITE_PER_COEFFICIENT = 10  # the fewest candidates that a round is fitted to
_FEW_EFFECTIVE = 10  # candidates: below this, the weights deserve a warning


@float64
def generate_coefficients(
    var: ReducedForm,
    restrictions: Restrictions,
    *,
    candidates: int,
    generator: GeneratorLike = "src",
    seed: int,
    rounds: int | None = None,
) -> SVAR:
    """The models that meet `restrictions`, among those with randomly generated coefficients.

    In `A0 y_t = lags + diag(sigma) e_t`, where A0 has a unit diagonal, the coefficients above the
    diagonal are generated. Those below it are then estimated by instrumental variables, with the
    earlier shocks as instruments. Every candidate fits the data equally well: the reduced form
    stays at least squares, so the spread of the result is not sampling uncertainty.

    The first shock named belongs to the first variable's equation, the second to the second, and
    so on. Shocks are neither reordered nor flipped.

    Args:
        var: The result of `fit`.
        restrictions: Any inequality restrictions that `sample` takes.
        candidates: How many to try, in each round.
        generator: "src" is `theta / (1 - |theta|)` with theta uniform on (-1, 1), "abs" its
            absolute value, and "normal" the standard normal. "adaptive" starts with "src" and
            narrows it round by round. Or a `Calibrated`, a SciPy distribution, or a function
            `(key, shape)` such as `jax.random.cauchy`.
        seed: The same seed gives the same candidates.
        rounds: For "adaptive", how many rounds to run; 4 by default.

    Returns:
        The candidates accepted in the last round. `diagnostics` has their `coefficients`, `a0`
        and `acceptance_rate`, a table of the `rounds`, and `coefficients_by_round`, which `plot`
        draws as box plots. "adaptive" adds the `weights` that lead back to "src", their `ess`,
        and the `agnostic_rate` they imply.

    Raises:
        ArgumentError: The generator is not one of those above, or the VAR has a volatility path.
        IdentificationError: A restriction is not an inequality, or no candidate meets them all.

    Example:
        >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=12)
        >>> demand = jsvar.Sign("demand", ["output", "prices", "rate"], "+")
        >>> generate_coefficients(var, demand, candidates=1000, seed=0).diagnostics.proposals
        1000
    """
    identified = bind_inequalities(var, restrictions)
    candidates = whole_number(candidates, "candidates", 1)
    random = np.random.default_rng(whole_number(seed, "seed"))
    name, draw = resolve(generator)
    if draw and rounds is not None:
        raise ArgumentError("Only generator='adaptive' has rounds. Use it, or leave rounds out.")
    rounds = 1 if draw else whole_number(4 if rounds is None else rounds, "rounds", 2)
    _limits.size(rounds, "rounds", _limits.ROUNDS)
    baseline = Baseline.of(identified)
    size = baseline.generated
    floats = candidates * (rounds + 3) * (size + baseline.covariance.size + baseline.restricted)
    require_memory(floats, f"{candidates:,} candidates", "Use fewer candidates.")
    _limits.size(candidates, "candidates", _limits.DRAWS)

    if draw:
        history = [_Round.of(name, baseline.evaluate(draw(random, (candidates, size))))]
    else:
        history = list(_adapt(baseline, random, candidates, rounds))
    last = history[-1]
    if not len(last.upper):
        raise IdentificationError(
            f"None of the {candidates:,} candidates meets the restrictions. Try more candidates "
            "or generator='adaptive', and check the order of the shocks: "
            + ", ".join(
                f"{shock!r} is the shock to the equation for {variable!r}"
                for shock, variable in zip(identified.shocks, var.variables, strict=False)
            )
            + "."
        )
    shared = baseline.coefficients
    coefficients = np.broadcast_to(shared, (len(last.upper), *shared.shape))
    report = _report(var, history, candidates)
    diagnostics = Diagnostics(method="generate_coefficients", generator=name, seed=seed, **report)
    return SVAR(var, identified.shocks, State(coefficients, last.impact), diagnostics)  # type: ignore[arg-type]


class _Round(NamedTuple):
    """The accepted candidates of one round."""

    generator: str
    upper: np.ndarray
    a0: np.ndarray
    impact: np.ndarray
    weights: np.ndarray | None

    @classmethod
    def of(cls, generator: str, found: Candidates, weights: np.ndarray | None = None) -> "_Round":
        kept = found.accepted
        a0, impact = np.asarray(found.a0)[kept], np.asarray(found.impact)[kept]
        upper = a0[:, *np.triu_indices(a0.shape[1], 1)]
        return cls(generator, upper, a0, impact, None if weights is None else weights[kept])


def _adapt(
    baseline: Baseline, random: np.random.Generator, count: int, rounds: int
) -> Iterator[_Round]:
    """The cross-entropy method: each round is fitted to the best candidates of the one before."""
    generator, scales = Narrowed.agnostic(baseline.generated), None
    wanted = min(_ELITE_PER_COEFFICIENT * baseline.generated, count // 4 + 1)
    for number in range(rounds):
        scores, weights = generator.draw(random, count)
        found = baseline.evaluate(src_of_scores(scores))
        yield _Round.of("adaptive" if number else "src", found, weights)
        margins = np.nan_to_num(found.margins, nan=-np.inf)
        if scales is None:
            scales = np.maximum(np.median(np.abs(margins), axis=0), np.finfo(float).eps ** 4)
        # While few are accepted, the nearest misses show the way.
        shortfall = np.linalg.norm(np.minimum(margins / scales, 0), axis=1)
        elite = np.argsort(shortfall, kind="stable")[: max(wanted, found.accepted.sum())]
        generator = generator.refit(scores[elite], weights[elite])


def _report(var: ReducedForm, history: list[_Round], candidates: int) -> dict[str, Entry]:
    last, numbers = history[-1], np.arange(1, len(history) + 1)
    accepted = np.array([len(entry.upper) for entry in history])
    table = pd.DataFrame(
        {
            "generator": [entry.generator for entry in history],
            "accepted": accepted,
            "acceptance_rate": accepted / candidates,
        },
        pd.Index(numbers, name="round"),
    )
    names = [f"{row}, {column}" for row, column in itertools.combinations(var.variables, 2)]
    coords = {"coefficient": names}
    by_round = xr.DataArray(
        np.vstack([entry.upper for entry in history]),
        {**coords, "round": ("candidate", np.repeat(numbers, accepted))},
        ("candidate", "coefficient"),
        "coefficients",
        {"figure": "generated", "acceptance_rates": accepted / candidates},
    )
    report = {
        "proposals": candidates,
        "acceptance_rate": len(last.upper) / candidates,
        "rounds": table,
        "coefficients": xr.DataArray(last.upper, coords, ("draw", "coefficient"), "coefficients"),
        "coefficients_by_round": by_round,
        "a0": var._labelled(
            last.a0, "a0", "draw", "equation", "variable", equation=list(var.variables)
        ),
    }
    if last.weights is None:
        return report
    weights = [np.asarray(entry.weights) for entry in history]
    table["agnostic_rate"] = [w.sum() / candidates for w in weights]
    table["ess"] = [w.sum() ** 2 / (w @ w) if len(w) else 0.0 for w in weights]
    shares, ess = last.weights / last.weights.sum(), float(table["ess"].iloc[-1])
    if ess < min(_FEW_EFFECTIVE, len(shares) / 2):
        warn(
            f"The {len(shares):,} accepted candidates are worth {ess:.1f} from the agnostic "
            "generator, so the narrowed one may miss part of the set. Use more candidates."
        )
    return {
        **report,
        "weights": xr.DataArray(shares, dims="draw", name="weights"),
        "ess": ess,
        "max_weight": float(shares.max()),
        "agnostic_rate": float(table["agnostic_rate"].iloc[-1]),
    }
