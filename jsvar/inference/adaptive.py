"""Importance sampling that aims at the rotations a prior favours.

Pilot rounds fit a mixture to the noise behind the favoured columns, raising the weights to a power
that grows to one. The mixture is then frozen and the pilot's draws are dropped, so what follows is
ordinary importance sampling with exact weights: a poor fit costs time and nothing else.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from jsvar._checks import warn
from jsvar._runtime import batch_size, map_rows
from jsvar.errors import ArgumentError
from jsvar.inference.angular import COMPONENTS, Mixture, fitted_mixture
from jsvar.inference.rejection import MOST_CANDIDATES, Request, pilot_size
from jsvar.inference.screening import joint_survivors
from jsvar.inference.target import Noise, Seed, Stream, Target
from jsvar.inference.weights import weigh
from jsvar.kernels._linalg import cholesky
from jsvar.kernels.noise import uniform_pair
from jsvar.restrictions.draw import static
from jsvar.results.outputs import Parameters

_MOST_ROUNDS = 25
_POINTS_PER_ENTRY = 170  # a round's size, for each number in the aimed columns
_KEPT_SHARE = 0.15  # of a round's effective sample, when its weights are tempered
_LOWEST_POWER = 0.25  # stalling below this leaves an effective sample of a few in a thousand
_FEWEST_POINTS = 4  # for each such number; with fewer the hard restrictions are the obstacle


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AimedTarget(Target):
    """The same posterior, with the noise of the `aimed` shocks drawn from a mixture."""

    mixture: Mixture
    aimed: tuple[int, ...] = static()

    def aimed_noise(self, ticket: Array) -> Float[Array, "aimed n"]:
        return self.rotation_noise(ticket, self.n)[np.array(self.aimed)]

    def rotation_noise(self, ticket: Array, columns: int) -> Float[Array, "columns n"]:
        normals, aimed = super().rotation_noise(ticket, columns), np.array(self.aimed)
        # An aimed target has no lead shock, which leaves that stream free.
        uniform, _ = uniform_pair(self.key, ticket, Stream.DIRECTION, 0)
        return normals.at[aimed].set(self.mixture.draw(uniform, normals[aimed]))

    def log_ratio(self, ticket: Array) -> Array:
        return -self.mixture.log_density(self.aimed_noise(ticket)[None])[0]

    def reduced_form(self, noise: Noise) -> Parameters:
        """Rotate the Cholesky factor, as the prior does: another root would blur the aim."""
        coefficients, root = super().reduced_form(noise)
        return Parameters(coefficients, cholesky(root @ root.T))


class Adapted(NamedTuple):
    target: AimedTarget
    report: dict[str, Any]


def adapted(target: Target, request: Request, method: str) -> Adapted | None:
    """`target` with a fitted proposal, or None where another method should run."""
    aimed = tuple(sorted({shock for condition in target.log_weights for shock in condition.aims}))
    if aimed and not target.joint:
        raise ArgumentError(
            "Match replaces the uniform prior over rotations that rotation_prior='conditional' "
            "asks for, and its weights would change the reduced form's posterior, which that "
            "option promises to keep. Use rotation_prior='joint'."
        )
    if method == "adaptive" and not aimed:
        raise ArgumentError("method='adaptive' needs a Match to aim at. Use method='auto'.")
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


def _aimed_at(target: Target, aimed: tuple[int, ...]) -> AimedTarget:
    parts = {field.name: getattr(target, field.name) for field in fields(target)}
    # A column drawn after a diffuse one is bent by it, so the aimed go as early as zeros allow.
    with_zeros = len({zero.shocks for zero in target.zeros})
    rest = sorted(target.order[with_zeros:], key=lambda shock: shock not in aimed)
    parts["order"] = (*target.order[:with_zeros], *rest)
    mixture = jax.device_put(Mixture.uniform(len(aimed), target.n))
    return AimedTarget(**parts, mixture=mixture, aimed=aimed)


def _adapt(target: AimedTarget, request: Request) -> Adapted | None:
    entries = len(target.aimed) * target.n
    budget = min(2 * pilot_size(target), request.max_candidates or MOST_CANDIDATES)
    proposals, powers = 0, [0.0, 0.0]
    for number in range(1, _MOST_ROUNDS + 1):
        # Counted down from the last ticket, so the run that follows never meets the pilot's.
        first = MOST_CANDIDATES - number * budget
        tickets = _admissible(target, first, budget, _POINTS_PER_ENTRY * entries)
        log_weights = weigh(target, Seed(tickets)).log
        usable = np.isfinite(log_weights)
        if usable.sum() < _FEWEST_POINTS * entries:
            break
        proposals += len(tickets)
        size = batch_size(8 * COMPONENTS * entries)
        points, ratios = map_rows(_noise_and_ratio, target, tickets, size=size, parallel=False)
        weights, power = _tempered(ratios[usable], (log_weights - ratios)[usable])
        target = replace(target, mixture=jax.device_put(fitted_mixture(points[usable], weights)))
        powers.append(power)
        if powers[-2] == 1 or power <= powers[-3]:  # refitted at full power, or getting no nearer
            break
    if not proposals:
        return None
    if powers[-1] < _LOWEST_POWER:
        warn(
            "The pilot rounds found no proposal under which the importance weights are even, so "
            f"this run may be long. {target.hint}The target may also be at odds with the other "
            "restrictions."
        )
    return Adapted(target, {"pilot_rounds": number, "pilot_proposals": proposals})


def _admissible(target: AimedTarget, first: int, budget: int, wanted: int) -> np.ndarray:
    """Up to `wanted` admissible tickets from the `budget` candidates that start at `first`."""
    found, tried = np.empty(0, np.uint64), 0
    while len(found) < wanted and tried < budget:
        expected = max(tried, 1) * (wanted - len(found)) // max(len(found), 1)
        stop = min(tried + int(np.clip(expected, wanted, 2**16)), budget)
        found, tried = np.append(found, joint_survivors(target, first + tried, first + stop)), stop
    return found[:wanted]


def _noise_and_ratio(target: AimedTarget, ticket: Array) -> tuple[Array, Array]:
    return target.aimed_noise(ticket), target.log_ratio(ticket)


def _tempered(log_ratios: np.ndarray, log_kernels: np.ndarray) -> tuple[np.ndarray, float]:
    """Weights under the highest power of the kernel, up to one, that leaves enough to fit to."""

    def weights(power: float) -> np.ndarray:
        logs = log_ratios + power * log_kernels
        raw = np.exp(logs - logs.max())
        return raw / raw.sum()

    for power in 2 ** -np.arange(0, 40, 0.25):
        if 1 / np.sum(weights(power) ** 2) >= _KEPT_SHARE * len(log_ratios):
            break
    return weights(power), float(power)
