"""Testing one shock's signs on impact before any covariance is drawn.

Under a conjugate posterior the direction of one shock's impact can be drawn first, from n normals
(see `DirectedConjugate`). Most candidates break a sign on impact, and so cost only those normals.
"""

from dataclasses import dataclass, fields

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jsvar._numerics.noise import normal_table
from jsvar.core.draw import Draw
from jsvar.core.posterior import Target, is_impact_sign
from jsvar.core.sources import DirectedConjugate


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DirectionFirst(Target):
    """The same posterior, with the first shock in `order` already rotated by the source."""

    source: DirectedConjugate

    def first_columns(self, base: Draw, normals: Array) -> Float[Array, "1 n"]:
        return jnp.eye(1, self.n)

    @property
    def settled_by_direction(self) -> set[int]:
        return {
            index
            for index, margin in enumerate(self.margins)
            if is_impact_sign(margin) and margin.shocks == self.order[:1]
        }

    def directions_pass(self, tickets: Array) -> Array:
        """Whether each ticket's first shock has the right signs on impact."""
        conditions = [self.margins[index] for index in sorted(self.settled_by_direction)]

        def passes(column: Array) -> Array:
            responses = jnp.broadcast_to(column[None, :, None], (1, self.n, self.named))
            return self.meets(Draw(responses), conditions)

        directions = normal_table(self.key, *self.source.direction_table(tickets))[:, 0]
        return jax.vmap(passes, 1)(self.source.posterior.scale_factor @ directions)


def direction_first(target: Target) -> Target:
    """`target` with this shortcut, where it applies."""
    on_impact = [0] * target.n
    for margin in filter(is_impact_sign, target.margins):
        on_impact[margin.shocks[0]] += len(margin.parameters)
    # It also serves signs at later horizons alone, so that a change of horizons compiles nothing.
    on_responses = any(margin.linear == "responses" for margin in target.margins)
    if not target.joint or not on_responses or target.zeros or target.rule:
        return target
    if (source := target.source.directed()) is None:
        return target
    parts = {field.name: getattr(target, field.name) for field in fields(target)}
    parts["order"] = tuple(sorted(target.order, key=lambda shock: -on_impact[shock]))
    parts["source"] = jax.device_put(source)
    return DirectionFirst(**parts)
