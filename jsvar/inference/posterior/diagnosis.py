"""Explaining restrictions that cannot be sampled."""

import time

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jsvar._checks import warn
from jsvar._runtime import batch_size, map_rows
from jsvar.core.draw import Needs
from jsvar.core.posterior import Target
from jsvar.core.tickets import Candidate, tickets_for
from jsvar.errors import IdentificationError
from jsvar.inference.posterior.ascent import BATCH, REACH, ascend, margin_scales
from jsvar.inference.posterior.reuse import with_padded_margins
from jsvar.kernels.rotations import orthonormalize
from jsvar.restrictions.base import Restriction
from jsvar.restrictions.identification import Identification

_PASS_RATE_CANDIDATES = 4096
_CONFLICT_SECONDS = 15
_ROUNDING = 1e-10


def nothing_admissible(
    identified: Identification, target: Target, tried: int
) -> IdentificationError:
    """An error with each restriction's pass rate, and a few restrictions that conflict."""
    owners = identified.owners_of_kind("margin")
    tickets = tickets_for(0, _PASS_RATE_CANDIDATES)
    values = map_rows(
        _unflipped, target, tickets, size=batch_size(target.floats(target.needs(target.margins)))
    )
    owner_of = np.repeat([id(owner) for owner in owners], [part.shape[1] for part in values])
    margins = np.hstack(values)
    distinct = list({id(owner): owner for owner in owners}.values())
    rates = {id(o): float((margins[:, owner_of == id(o)] > 0).all(axis=1).mean()) for o in distinct}
    lines = [f"No admissible draw was found{f' in {tried:,} candidates' if tried else ''}."]
    lines.append(f"Pass rate of each restriction alone, over {len(tickets):,} candidates:")
    for owner in distinct:
        undefined = (
            " (its value is NaN)" if np.isnan(margins[:, owner_of == id(owner)]).any() else ""
        )
        lines.append(f"  {rates[id(owner)]:7.2%}  {owner}{undefined}")
    conflict = _conflict(target, sorted(distinct, key=lambda o: -rates[id(o)]), owner_of)
    if conflict:
        lines.append(
            "These conflict: a gradient search met them nowhere within "
            f"{REACH:.0f} posterior standard deviations. Drop or loosen one."
        )
        lines += [f"  {owner}" for owner in conflict]
        if target.zeros or target.rule:
            lines.append("The zeros, or the scheme, were held throughout and may share the blame.")
    else:
        lines.append(
            "The restrictions can be met, but rarely. Use method='slice' with the joint rotation "
            "prior, raise max_candidates, or loosen them."
        )
    return IdentificationError("\n".join(lines))


def _conflict(
    target: Target, suspects: list[Restriction], owner_of: np.ndarray
) -> list[Restriction]:
    """Drop restrictions one by one, for as long as those left still cannot be met."""
    scales, tickets = margin_scales(target), tickets_for(0, 2 * BATCH)

    def can_be_met(restrictions: list[Restriction]) -> bool:
        active = np.isin(owner_of, [id(restriction) for restriction in restrictions])
        return bool(ascend(target, tickets, scales, active)[1].any())

    if can_be_met(suspects):
        return []
    deadline = time.monotonic() + _CONFLICT_SECONDS
    for suspect in list(suspects):
        rest = [other for other in suspects if other is not suspect]
        if time.monotonic() < deadline and not can_be_met(rest):
            suspects = rest
    return suspects


def _unflipped(target: Target, ticket: Array) -> list[Array]:
    needs = target.needs(target.margins)
    _, draw = target.unoriented(target.noise(Candidate(ticket), needs), needs)
    return [condition(draw) for condition in target.margins]


def check_zeros(identified: Identification, target: Target) -> None:
    """Refuse zeros that others already imply, and signs on what the zeros force to zero.

    Either would leave rounding error to choose a direction or to pass a test.
    """
    if not target.zeros:
        return
    freedom, sizes = map_rows(_degeneracy, with_padded_margins(target), tickets_for(0, 1), size=1)
    for shock, left in zip(target.order, freedom, strict=True):
        if not np.isfinite(left).all() or np.linalg.svdvals(left[0]).min(initial=1) < _ROUNDING:
            name = repr(identified.shocks[shock]) if shock < target.named else "an unnamed shock"
            raise IdentificationError(
                f"A zero on {name} is already implied by the other zeros, "
                "which leaves the importance weight undefined. Drop it; the model is the same."
            )
    if not (sizes < _ROUNDING).any():
        return
    _, sizes = map_rows(_degeneracy, target, tickets_for(0, 1), size=1)  # to find whose it is
    for owner, size in zip(identified.owners_of_kind("margin"), sizes[0], strict=True):
        if size < _ROUNDING:
            raise IdentificationError(
                f"{owner} contradicts the zero restrictions, which force that quantity to zero. "
                "Drop it, or one of the zeros."
            )


def _degeneracy(target: Target, ticket: Array) -> tuple[list[Array], Array]:
    """Each shock's zeros off the columns drawn before it, and how far each margin is from zero."""
    needs = target.needs(target.margins) | Needs(all_shocks=True)
    _, draw = target.unoriented(target.noise(Candidate(ticket), needs), needs)

    freedom = []
    for place, shock in enumerate(target.order):
        rows = target.zero_rows(shock, draw)
        left = rows[:, np.array(target.order[place:])] / jnp.linalg.norm(
            rows, axis=1, keepdims=True
        )
        freedom.append(left)
    free = draw.rotate(orthonormalize(target.rotation_noise(ticket + 1, target.n)))
    sizes = [jnp.abs(condition(draw) / condition(free)).min() for condition in target.margins]
    return freedom, jnp.array(sizes)


def warn_unsigned(identified: Identification) -> None:
    """Warn of shocks that no restriction tells from their mirror images."""
    signed = {s for c in identified.conditions if c.kind != "zero" for s in c.shocks}
    unsigned = [name for shock, name in enumerate(identified.shocks) if shock not in signed]
    if unsigned and identified.rule is None:
        warn(
            f"Nothing fixes the sign of {', '.join(map(repr, unsigned))}, so its responses are "
            "symmetric about zero. Add a Sign, or use irf(..., normalize=...)."
        )
