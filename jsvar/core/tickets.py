"""How candidates are numbered.

A candidate is known by its ticket, a 64-bit number from which all its noise follows. Samplers pass
tickets around, compute as little of a candidate as the next test needs, and rebuild the few that
they keep. So the result does not depend on how that work is staged, batched or spread over cores.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jsvar._numerics.arrays import Held

ATTEMPT_BITS = 24
"""A ticket's high bits number the reduced form; these low ones, the rotations tried on it."""
LAST_ATTEMPT = 2**ATTEMPT_BITS - 1


class Stream(IntEnum):
    """Each use of randomness has its own stream, so that none can overlap another."""

    DIRECTION = 0
    COVARIANCE = 1
    COEFFICIENTS = 2
    ROTATION = 3
    NARRATIVE = 4
    ELLIPSE = 5  # and the next three: two blocks, each with its normals and its uniforms
    LATENT = 9
    TURNS = 10  # and the next


class Table(NamedTuple):
    """Where a table of standard normals is found, and its shape."""

    number: Held
    stream: Stream
    shape: tuple[int, int]


class Noise(NamedTuple):
    """The standard normals that determine a candidate."""

    reduced_form: tuple[Array, ...]
    """The tables that its `Source` asks for."""
    rotation: Float[Held, "columns n"]
    """A row for each shock, or None where the reduced form is moved alone."""


class Candidate(NamedTuple):
    """A ticket and, from a Markov chain, the part of its noise that the chain has moved."""

    ticket: Held
    moved: Noise | None = None


def tickets_for(start: int, stop: int) -> np.ndarray:
    """The first ticket of each reduced form in a range."""
    return np.arange(start, stop, dtype=np.uint64) << ATTEMPT_BITS
