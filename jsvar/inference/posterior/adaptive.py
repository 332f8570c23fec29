"""Importance sampling that aims at the rotations a prior favours.

Pilot rounds fit a mixture to the favoured columns of the rotation, raising the weights to a power
that grows to one. The mixture is then frozen and the pilot's draws are dropped, so what follows is
ordinary importance sampling with exact weights: a poor fit costs time and nothing else.
"""

from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jsvar._checks import warn
from jsvar._numerics.linalg import cholesky
from jsvar._numerics.noise import uniform_pair
from jsvar._runtime import Devices, batch_size, in_parallel, map_rows, total_cores
from jsvar.core.draw import Draw, Needs
from jsvar.core.fields import static, traced
from jsvar.core.posterior import Target
from jsvar.core.state import State
from jsvar.core.tickets import Candidate, Noise, Stream
from jsvar.errors import ArgumentError
from jsvar.inference.posterior.angular import Mixture, fitted_mixture
from jsvar.inference.posterior.rejection import MOST_CANDIDATES, Request, pilot_size
from jsvar.inference.posterior.reuse import Screen
from jsvar.inference.posterior.screening import joint_survivors
from jsvar.inference.posterior.weights import collapse_hint
from jsvar.kernels.rotations import orthonormalize, unit_residual
from jsvar.results.diagnostics import Entry
from jsvar.schemes.matching.moments import cholesky_rotation

_MOST_ROUNDS = 25
_POINTS_PER_ENTRY = 170  # a round's size, for each number in the aimed columns
_KEPT_SHARE = 0.15  # of that size: the effective sample that tempering keeps for the fit
_PROGRESS = 1.5  # the least that a round must multiply the power by
_LARGEST_ROUND = 50_000
_FEWEST_POINTS = 4  # for each such number; with fewer the hard restrictions are the obstacle


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AdaptedTarget(Target):
    """The same posterior, with the columns of the `aimed` shocks drawn from a mixture."""

    mixture: Mixture = traced()
    aimed: tuple[int, ...] = static()

    def noise(self, candidate: Candidate, needs: Needs) -> Noise:
        """With one more row for the rotation, holding the uniform that picks a component."""
        noise = super().noise(candidate, needs)
        # No direction is drawn first here, which leaves that stream free.
        uniform, _ = uniform_pair(self.key, candidate.ticket, Stream.DIRECTION, 0)
        return noise._replace(rotation=jnp.vstack([noise.rotation, jnp.full(self.n, uniform)]))

    def rotation(self, base: Draw, normals: Array, columns: int) -> Float[Array, "n columns"]:
        drawn = jnp.zeros((0, self.n))
        for shock in self.order[: max(map(self.order.index, self.aimed)) + 1]:
            forbidden = orthonormalize(self.zero_rows(shock, base), drawn)
            if shock in self.aimed:
                column = self.aimed.index(shock)
                point = self.mixture.draw(normals[-1, 0], column, normals[shock], forbidden)
                normals = normals.at[shock].set(point)
            drawn = jnp.vstack([drawn, unit_residual(normals[shock], forbidden)])
        return super().rotation(base, normals, columns)

    def proposal_log_weight(self, draw: Draw) -> Array:
        columns, forbidden = cholesky_rotation(draw.impact).T, []
        for shock in self.aimed:
            earlier = columns[np.array(self.order[: self.order.index(shock)], int)]
            forbidden.append(orthonormalize(self.zero_rows(shock, draw) @ columns, earlier))
        return -self.mixture.log_density(columns[np.array(self.aimed)], forbidden)

    def reduced_form(self, noise: Noise) -> State:
        """Rotate the Cholesky factor, as the prior does: another root would blur the aim."""
        state = super().reduced_form(noise)
        return state._replace(impact=cholesky(state.impact @ state.impact.T))


class Adapted(NamedTuple):
    target: AdaptedTarget
    report: dict[str, Entry]


def adapted(target: Target, request: Request, method: str) -> Adapted | None:
    """`target` with a fitted proposal, or None where another method should run."""
    aimed = tuple(
        sorted({shock for condition in target.log_weights for shock in condition._concentrates})
    )
    wanted = method == "adaptive" or (method == "auto" and request.proposals is None)
    if not wanted or not aimed or target.n == 1:
        return None
    found = _adapt(_aimed_at(target, aimed), request)
    if found is None and method == "adaptive":
        raise ArgumentError(
            "method='adaptive' found too few admissible draws to learn from. Use method='auto', "
            "or loosen the other restrictions."
        )
    return found


def _aimed_at(target: Target, aimed: tuple[int, ...]) -> AdaptedTarget:
    parts = {field.name: getattr(target, field.name) for field in fields(target)}
    # A column drawn after a diffuse one is bent by it, so the aimed go as early as zeros allow.
    with_zeros = len({zero.shocks for zero in target.zeros})
    rest = sorted(target.order[with_zeros:], key=lambda shock: shock not in aimed)
    parts["order"] = (*target.order[:with_zeros], *rest)
    mixture = jax.device_put(Mixture.uniform(len(aimed), target.n))
    return AdaptedTarget(**parts, mixture=mixture, aimed=aimed)


def _adapt(target: AdaptedTarget, request: Request) -> Adapted | None:
    entries = len(target.aimed) * target.n
    budget = min(2 * pilot_size(target), request.max_candidates or MOST_CANDIDATES)
    size, devices = (
        batch_size(target.floats(target.needs(target.log_weights))),
        request.driver.devices,
    )
    wanted = usual = _POINTS_PER_ENTRY * entries
    proposals, power = 0, 0.0
    for number in range(1, _MOST_ROUNDS + 1):
        # Counted down from the last ticket, so the run that follows never meets the pilot's.
        tickets = _admissible(target, MOST_CANDIDATES - number * budget, budget, wanted, devices)
        if len(tickets) < _FEWEST_POINTS * entries:
            break
        units, ratios, kernels = map_rows(_scored, target, tickets, size=size, devices=devices)
        usable = np.isfinite(ratios + kernels)
        if not usable.any():
            break
        proposals, previous = proposals + len(tickets), power
        ess = _KEPT_SHARE * min(usual, usable.sum())
        weights, power = _tempered(ratios[usable], kernels[usable], ess)
        mixture = fitted_mixture(*_thinned(units[usable], weights, 4 * usual))
        target = replace(target, mixture=jax.device_put(mixture))
        if previous == power == 1:
            break
        if power < min(_PROGRESS * previous, 1):  # stalled, but a larger round sees further
            if wanted >= _LARGEST_ROUND or len(tickets) < wanted:
                break
            wanted *= 4
    if not proposals:
        return None
    if power < 1:
        warn(
            "The pilot rounds found no proposal under which the importance weights are even, so "
            f"this run may be long. {collapse_hint(target)}The target may also be at odds with "
            "the other restrictions."
        )
    return Adapted(target, {"pilot_rounds": number, "pilot_proposals": proposals})


def _admissible(
    target: AdaptedTarget, first: int, budget: int, wanted: int, devices: Devices
) -> np.ndarray:
    """Up to `wanted` admissible tickets from the `budget` candidates that start at `first`."""
    found, tried, cores = np.empty(0, np.uint64), 0, total_cores(devices)
    screen = Screen(target, wanted)
    while len(found) < wanted and tried < budget:
        expected = max(tried, 1) * (wanted - len(found)) / max(len(found), 1)
        stop = min(tried + int(np.clip(1.1 * expected, wanted, 2**16)), budget)
        cuts = np.linspace(first + tried, first + stop, cores + 1, dtype=np.int64).tolist()
        parts = in_parallel(lambda ends: joint_survivors(screen, *ends), pairwise(cuts), devices)
        found, tried = np.concatenate([found, *parts]), stop
    return found[:wanted]


def _scored(target: AdaptedTarget, ticket: Array) -> tuple[Array, Array, Array]:
    """The aimed columns, and the part of the log weight to aim by: the ratio and the kernel."""
    _, draw = target.candidate(Candidate(ticket), target.needs(target.log_weights))
    kernel = jnp.concatenate([condition(draw) for condition in target.log_weights]).sum()
    columns = cholesky_rotation(draw.impact).T[np.array(target.aimed)]
    return columns, target.proposal_log_weight(draw), kernel


def _tempered(
    log_ratios: np.ndarray, log_kernels: np.ndarray, ess: float
) -> tuple[np.ndarray, float]:
    """Weights under the highest power of the kernel, up to one, that leaves this `ess`."""

    def weights(power: float) -> np.ndarray:
        logs = log_ratios + power * log_kernels
        raw = np.exp(logs - logs.max())
        return raw / raw.sum()

    for power in 2 ** -np.arange(0, 40, 0.25):
        if 1 / np.sum(weights(power) ** 2) >= ess:
            break
    return weights(power), float(power)


def _thinned(units: np.ndarray, weights: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """At most `most` points that stand for all, by systematic resampling."""
    copies = np.diff(np.round(np.cumsum(weights) * most), prepend=0)
    return units[copies > 0], copies[copies > 0] / copies.sum()
