"""One draw of a structural VAR."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from jsvar._numerics.arrays import Held

Latent = dict[str, Held]


class State(NamedTuple):
    """One draw of a structural VAR, or many with a leading axis. A `Model` says what it means.

    Attributes:
        coefficients: (K, n), with a column for each equation. The rows are lag 1 of every
            variable, then lag 2 and so on, then the constant, trend and exogenous columns.
        impact: (n, n). Rows respond and columns are shocks, the named ones first.
        latent: Whatever else the model drew, by name, such as a volatility path. These values
            belong to the reduced form, so they do not change when the shocks are rotated.

    Example:
        >>> state = jsvar.core.State(np.zeros((3, 2)), np.eye(2), {"dof": np.array(5.0)})
        >>> list(state.latent)
        ['dof']
    """

    coefficients: Float[Held, "*draws K n"]
    impact: Float[Held, "*draws n n"]
    latent: Latent = {}  # noqa: RUF012 (never changed in place)

    def take(self, draws: int | slice | np.ndarray | Array) -> "State":
        """Some of many draws, each with its own latent values.

        Args:
            draws: An index into the leading axis: a position, a slice, positions or a mask.

        Returns:
            A `State` of those draws.

        Example:
            >>> from jsvar.core import State
            >>> many = State(np.ones((9, 3, 2)), np.ones((9, 2, 2)), {"dof": np.arange(9)})
            >>> many.take(slice(2)).latent
            {'dof': array([0, 1])}
        """
        return jax.tree.map(lambda array: array[draws], self)
