"""Which way round an instrumented shock is.

An instrument tells a shock from its mirror image, so every draw must have the same sign of
correlation with it. If each draw were flipped to suit the other restrictions, a draw that breaks a
sign would come back as the opposite shock. The sign is positive, unless the other restrictions show
that the user's instrument measures minus the shock. A pilot, the same for every seed, finds out.
"""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jsvar._checks import warn
from jsvar._runtime import batch_size, map_rows
from jsvar.core.conditions import Condition
from jsvar.core.draw import Needs
from jsvar.core.posterior import Target
from jsvar.core.tickets import Candidate, tickets_for
from jsvar.models.instrumented import correlations
from jsvar.restrictions.base import Restriction
from jsvar.restrictions.identification import Identification
from jsvar.restrictions.posterior import target_of

_CANDIDATES, _FEWEST = 2048, 16  # in the pilot, and that a verdict may rest on
_CLEAR, _DOUBTFUL = 0.05, 1 / 3  # shares of the evidence that favour a positive correlation


def oriented(identified: Identification, like: Identification | None = None) -> Identification:
    """Settle each conventional sign, or take it from `like`, a model with more restrictions."""
    parts = dict(enumerate(identified.conditions))
    for place, convention in list(parts.items()):
        if not convention._default_sign:
            continue
        (shock,), zeros = convention.shocks, _correlations(identified, convention.shocks[0], "zero")
        if _correlations(identified, shock, "margin", conventions=False).size:
            del parts[place]
        elif like is not None and identified.shocks[shock] in like.shocks:
            rows = _correlations(like, like.shocks.index(identified.shocks[shock]), "margin")
            rows = rows if rows.size else convention.parameters
            own = np.abs(rows @ convention.parameters[0]).argmax()
            parts[place] = replace(convention, parameters=rows[[own]])
        elif zeros.size and (zeros @ convention.parameters[0]).any():
            free = np.abs(zeros).sum(axis=0).argmin()
            parts[place] = replace(convention, parameters=np.eye(zeros.shape[1])[[free]])
    owners = tuple(identified.owners[place] for place in parts)
    identified = replace(identified, conditions=tuple(parts.values()), owners=owners)
    return identified if like is not None else _by_pilot(identified)


def _correlations(
    identified: Identification, shock: int, kind: str, *, conventions: bool = True
) -> np.ndarray:
    """The rows of the conditions on a shock's correlations with the instruments."""
    found = [
        row
        for c in identified.conditions
        if (c.linear, c.shocks, c.kind) == (correlations, (shock,), kind)
        and (conventions or not c._default_sign)
        for row in c.parameters
    ]
    return np.array(found)


def _by_pilot(identified: Identification) -> Identification:
    views = [(c, o) for c, o in zip(identified.conditions, identified.owners, strict=True)]
    views = [(c, owner) for c, owner in views if c._gives_sign and c.linear is not correlations]
    conventions = {
        place: c
        for place, c in enumerate(identified.conditions)
        if c._default_sign and any(c.shocks[0] in view.shocks for view, _ in views)
    }
    if not conventions:
        return identified
    target = target_of(identified, 0, "conditional")
    shared = target, list(conventions.values()), [view for view, _ in views]
    size = min(batch_size(target.floats(target.needs([*shared[1], *shared[2]]))), _CANDIDATES)
    scores = map_rows(_both_ways, shared, tickets_for(0, _CANDIDATES), size=size)
    conditions = list(identified.conditions)
    for (place, convention), score in zip(conventions.items(), scores, strict=True):
        proxy = identified.owners[place]
        if _is_reversed(identified, proxy, convention.shocks[0], views, score):
            conditions[place] = replace(convention, parameters=-convention.parameters)
    return replace(identified, conditions=tuple(conditions))


def _both_ways(
    shared: tuple[Target, list[Condition], list[Condition]], ticket: Array
) -> list[Array]:
    """For each shock, (side, view): the margins broken or the log weight, positive side first."""
    target, conventions, views = shared
    needs = target.needs([*conventions, *views])
    _, draw = target.unoriented(target.noise(Candidate(ticket), needs), needs)
    signs = jnp.ones(draw.impact.shape[1])
    for convention in conventions:
        signs = signs.at[convention.shocks[0]].set(jnp.sign(convention(draw)[0]))

    def scores(signs: Array) -> Array:
        turned = draw.map_columns(lambda field: field * jnp.broadcast_to(signs, field.shape))
        values = [c(turned) if c.kind == "log_weight" else c(turned) <= 0 for c in views]
        return jnp.stack([value.sum(dtype=float) for value in values])

    positive = scores(signs)
    return [jnp.stack([positive, scores(signs.at[c.shocks[0]].multiply(-1))]) for c in conventions]


def _is_reversed(
    identified: Identification,
    proxy: Restriction,
    shock: int,
    views: list[tuple[Condition, Restriction]],
    scores: np.ndarray,
) -> bool:
    assert identified.instruments is not None
    name = identified.shocks[shock]
    variable = identified.instruments.variables[proxy.shock_names(()).index(name)]
    relevant = np.array([shock in c.shocks for c, _ in views])
    soft = np.array([c.kind == "log_weight" for c, _ in views])

    # The impact on the instrumented variable is how a shock is usually given its sign.
    direct = relevant & [
        c.needs == Needs() and variable in getattr(owner, "variables", ()) for c, owner in views
    ]
    alone = [len(getattr(owner, "variables", ())) == 1 for _, owner in views]
    if (direct & alone & ~soft).any():
        share = _positive_share(scores, direct & alone & ~soft, np.zeros_like(soft))
        if not _DOUBTFUL <= share <= 1 - _DOUBTFUL:
            return share < _DOUBTFUL

    share = _positive_share(scores, relevant & ~soft, relevant & soft)
    if share < _CLEAR and not direct.any():
        warn(
            f"The restrictions on {name!r} fit only a shock that is negatively correlated with its "
            "instrument, so every draw is. If that is meant, say so with Proxy(..., signs='-'). If "
            "not, the instrument contradicts them: check their signs."
        )
    elif _CLEAR <= share < _DOUBTFUL:
        warn(
            f"{name!r} is kept positively correlated with its instrument, but {1 - share:.0%} of "
            "the draws that fit its restrictions are of the opposite shock. Say which is meant, "
            "with Proxy(..., signs='+') or signs='-'."
        )
    return share < _CLEAR


def _positive_share(scores: np.ndarray, margins: np.ndarray, weights: np.ndarray) -> float:
    """Of the weight of the candidates that meet the margins or, if too few do, come nearest."""
    broken, log_weights = scores[..., margins].sum(axis=-1), scores[..., weights].sum(axis=-1)
    kept = (broken <= np.sort(broken, axis=None)[_FEWEST]) & np.isfinite(log_weights)
    if not kept.any():
        return 1.0
    mass = np.exp(np.where(kept, log_weights - log_weights[kept].max(), -np.inf)).sum(axis=0)
    return float(mass[0] / mass.sum())
