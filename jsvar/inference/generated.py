"""Sign restrictions by generated coefficients (Ouliaris and Pagan 2016; Impavido 2025)."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Array, Float

from jsvar._checks import warn, whole_number
from jsvar._runtime import batch_size, float64, map_rows, require_memory
from jsvar.errors import ArgumentError, IdentificationError
from jsvar.inference.estimation import Problem
from jsvar.inference.generators import Narrowed, resolve, src_of_scores, src_probability
from jsvar.kernels._linalg import solve
from jsvar.reduced_form.model import ReducedForm
from jsvar.restrictions.base import Condition
from jsvar.restrictions.draw import Needs, Observations
from jsvar.restrictions.identification import Identification
from jsvar.restrictions.recursive import Recursive
from jsvar.results.diagnostics import Diagnostics
from jsvar.results.outputs import Parameters
from jsvar.results.svar import SVAR

_ELITE_PER_COEFFICIENT = 10  # the fewest candidates that a round is fitted to
_FEW_EFFECTIVE = 10


@float64
def generate_coefficients(
    var: ReducedForm,
    restrictions: Any,
    *,
    candidates: int,
    generator: Any = "src",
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

    >>> import jsvar
    >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=12)
    >>> demand = jsvar.Sign("demand", ["output", "prices", "rate"], "+")
    >>> generate_coefficients(var, demand, candidates=1000, seed=0).diagnostics.proposals
    1000
    """
    identified = _identify(var, restrictions)
    candidates = whole_number(candidates, "candidates", 1)
    random = np.random.default_rng(whole_number(seed, "seed"))
    name, draw = resolve(generator)
    if draw and rounds is not None:
        raise ArgumentError("Only generator='adaptive' has rounds. Use it, or leave rounds out.")
    rounds = 1 if draw else whole_number(4 if rounds is None else rounds, "rounds", 2)
    model, n = _Model.of(identified), len(var.variables)
    size = n * (n - 1) // 2
    restricted = len(jax.eval_shape(_candidate, model, np.zeros(size)).margins)
    floats = candidates * (rounds + 3) * (size + n * n + restricted)
    require_memory(floats, f"{candidates:,} candidates", "Use fewer candidates.")

    if draw:
        history = [_Round.of(name, model.evaluate(draw(random, (candidates, size))))]
    else:
        history = list(_adapt(model, random, (candidates, size), rounds))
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
    coefficients = np.broadcast_to(model.coefficients, (len(last.upper), *model.coefficients.shape))
    report = _report(var, history, candidates)
    diagnostics = Diagnostics(method="generate_coefficients", generator=name, seed=seed, **report)
    return SVAR(var, identified.shocks, Parameters(coefficients, last.impact), diagnostics)  # type: ignore[arg-type]


@float64
def sign_region(var: ReducedForm, restrictions: Any) -> pd.DataFrame:
    """For two variables, exactly which generated coefficients meet the restrictions.

    With `A0 = [[1, a12], [a21, 1]]`, each response is a linear function of a12 times a factor
    whose sign changes only where a21 is infinite. So the region is a union of intervals with
    known ends (Impavido 2025, section 4, here for any horizons).

    Returns:
        A row for each interval of a12: its `lower` and `upper` end, and the `probability` that
        "src" falls in it. There is no row if no model meets the restrictions.
    """
    identified = _identify(var, restrictions)
    if len(var.variables) != 2:
        raise ArgumentError(
            f"The region is known exactly only for two variables, and this VAR has "
            f"{len(var.variables)}. Explore it with generate_coefficients."
        )
    for condition, owner in zip(identified.conditions, identified.owners, strict=True):
        if not condition.linear:
            raise IdentificationError(
                f"{owner} is not a sign, so it has no exact region. Use generate_coefficients."
            )
    model = _Model.of(identified)
    # With P = I, a condition's rows act on the shock's impact, or on its equation.
    base = model.data.draw(model.needs, model.coefficients, jnp.eye(2))
    covariance, quarter_turn = np.asarray(model.covariance), np.array([[0, -1], [1, 0]])
    lines = [covariance[:1]]  # each is zero where it is orthogonal to (1, a12)
    for condition in identified.conditions:
        impact = quarter_turn if condition.shocks == (1,) else covariance
        on_equation = condition.linear in ("equations", "shocks")
        column = np.linalg.solve(covariance, impact) if on_equation else impact
        lines.append(np.asarray(condition.rows(base)) @ column)
    constant, slope = np.vstack(lines).T
    cuts = np.unique(-constant[slope != 0] / slope[slope != 0]) + 0.0
    edges = np.concatenate([[-np.inf], cuts, [np.inf]])
    angles = np.arctan(edges)
    inside = model.evaluate(np.tan((angles[:-1] + angles[1:]) / 2)[:, None]).accepted
    lower, upper = (
        edges[np.flatnonzero(np.diff(inside, prepend=False, append=False))].reshape(-1, 2).T
    )
    probability = src_probability(upper) - src_probability(lower)
    return pd.DataFrame({"lower": lower, "upper": upper, "probability": probability})


def _identify(var: ReducedForm, restrictions: Any) -> Identification:
    identified = Identification.of(var, restrictions)
    if len(var.variables) < 2:
        raise ArgumentError("One variable leaves no coefficient to generate. Use two or more.")
    if identified.rule:
        raise IdentificationError(
            "A scheme fixes the impact matrix and leaves nothing to generate. Use jsvar.estimate."
        )
    if others := identified.owners_of_kind("zero") + identified.owners_of_kind("log_weight"):
        raise IdentificationError(
            f"Generated coefficients can only be accepted or rejected, so they take inequalities "
            f"and not {others[0]}. Drop it, or use jsvar.sample."
        )
    return identified


class _Candidate(NamedTuple):
    a0: Any
    impact: Any
    margins: Any

    @property
    def accepted(self) -> np.ndarray:
        return (self.margins > 0).all(axis=1) & np.isfinite(self.impact).all(axis=(1, 2))


class _Round(NamedTuple):
    """The accepted candidates of one round."""

    generator: str
    upper: np.ndarray
    a0: np.ndarray
    impact: np.ndarray
    weights: np.ndarray | None

    @classmethod
    def of(cls, generator: str, found: _Candidate, weights: np.ndarray | None = None) -> "_Round":
        kept = found.accepted
        a0 = found.a0[kept]
        upper = a0[:, *np.triu_indices(a0.shape[1], 1)]
        return cls(
            generator, upper, a0, found.impact[kept], None if weights is None else weights[kept]
        )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Model:
    conditions: tuple[Condition, ...]
    data: Observations
    coefficients: Any
    covariance: Any

    @classmethod
    def of(cls, identified: Identification) -> "_Model":
        var = identified.var
        fitted = Problem.of(var, Recursive()).statistics()  # the baseline that candidates rotate
        return cls(
            identified.conditions, Observations.of(var), fitted.coefficients, fitted.covariance
        )

    @property
    def needs(self) -> Needs:
        return Needs.union(condition.needs for condition in self.conditions)

    def evaluate(self, upper: np.ndarray) -> _Candidate:
        floats = self.covariance.size * (8 + self.needs.horizon + len(self.needs.rows))
        return map_rows(_candidate, jax.device_put(self), upper, size=batch_size(floats))


def _candidate(model: _Model, upper: Float[Array, " generated"]) -> _Candidate:
    covariance, n = model.covariance, len(model.covariance)
    given, index = jnp.eye(n).at[np.triu_indices(n, 1)].set(upper), jnp.arange(n)

    def estimate_row(a0: Array, i: Array) -> tuple[Array, None]:
        # The earlier shocks are the instruments: a_j' Sigma a_i = 0 for every j < i.
        earlier = (index < i)[:, None]
        system = jnp.where(earlier, a0 @ covariance, jnp.eye(n))
        row = solve(system, jnp.where(earlier, 0, a0[i][:, None]))[:, 0]
        return a0.at[i].set(jnp.where(index < i, row, a0[i])), None

    a0, _ = jax.lax.scan(estimate_row, given, index[1:])
    # inv(A0) diag(sigma), with no inverse, because A0 Sigma A0' is diag(sigma)^2.
    loadings = covariance @ a0.T
    impact = loadings * jax.lax.rsqrt(jnp.sum(a0.T * loadings, axis=0, keepdims=True))
    draw = model.data.draw(model.needs, model.coefficients, impact)
    return _Candidate(a0, impact, jnp.concatenate([c(draw) for c in model.conditions]))


def _adapt(
    model: _Model, random: np.random.Generator, shape: tuple[int, int], rounds: int
) -> Iterator[_Round]:
    """The cross-entropy method: each round is fitted to the best candidates of the one before."""
    count, size = shape
    generator, scales = Narrowed.agnostic(size), None
    for number in range(rounds):
        scores, weights = generator.draw(random, count)
        found = model.evaluate(src_of_scores(scores))
        yield _Round.of("adaptive" if number else "src", found, weights)
        margins = np.nan_to_num(found.margins, nan=-np.inf)
        if scales is None:
            scales = np.maximum(np.median(np.abs(margins), axis=0), np.finfo(float).eps ** 4)
        # While few are accepted, the nearest misses show the way.
        shortfall = np.linalg.norm(np.minimum(margins / scales, 0), axis=1)
        wanted = min(_ELITE_PER_COEFFICIENT * size, count // 4 + 1)
        elite = np.argsort(shortfall, kind="stable")[: max(wanted, found.accepted.sum())]
        generator = generator.refit(scores[elite], weights[elite])


def _report(var: ReducedForm, history: list[_Round], candidates: int) -> dict[str, Any]:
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
