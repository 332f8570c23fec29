"""The distance between a model's responses and a target, for a least-squares solver."""

from functools import partial

import jax
import numpy as np

from jsvar._numerics.arrays import PyTree
from jsvar.dsge._model import Model, SolutionError
from jsvar.dsge._system import Parameters, System
from jsvar.dsge._target import Target


class Distance:
    """Weighted residuals and their Jacobian, as functions of one flat vector."""

    def __init__(self, model: Model, free: tuple[str, ...], target: Target) -> None:
        self.model, self.target = model, target
        self.shapes = {name: np.shape(model.parameters[name]) for name in free}
        self.labels = [
            f"{name}[{index[0]}]" if index else name
            for name, shape in self.shapes.items()
            for index in np.ndindex(shape)
        ]
        self.horizon = int(target.cells[0].max())
        self.used = target.spread > 0
        self.failures = 0

    def flatten(self, values: Parameters) -> np.ndarray:
        parts = [np.broadcast_to(values[name], shape) for name, shape in self.shapes.items()]
        return np.hstack(parts)

    def unflatten(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self.shapes.values()])
        parts = zip(self.shapes.items(), np.split(vector, ends[:-1]), strict=True)
        return {name: part.reshape(shape) for (name, shape), part in parts}

    def weigh(self, values: np.ndarray) -> np.ndarray:
        """The matched entries of a (horizon, response, shock) array, in standard deviations."""
        return values[self.used] / self.target.spread[self.used]

    def fitted(self, vector: np.ndarray) -> np.ndarray:
        values, status = self.model.responses(self.horizon, self.unflatten(vector))
        self.failures += bool(status)
        return np.asarray(values)[self.target.cells]

    def residuals(self, vector: np.ndarray) -> np.ndarray:
        return self.weigh(self.fitted(vector) - self.target.centre.values)

    def jacobian(self, vector: np.ndarray) -> np.ndarray:
        model, free = self.model, self.unflatten(vector)
        slopes = _slopes(
            free, dict(model.parameters), model._system, self.horizon, model._normalize
        )
        blocks = [np.asarray(slopes[name])[self.target.cells][self.used] for name in free]
        for name, block in zip(free, blocks, strict=True):
            if not np.isfinite(block).all():
                raise SolutionError(
                    f"The responses have no finite derivative in {name} at {free[name]}. Start "
                    "from another value, or exclude this one with bounds."
                )
        return np.column_stack(blocks) / self.target.spread[self.used][:, None]


@partial(jax.jit, static_argnums=(2, 3, 4))
@jax.jacfwd
def _slopes(
    free: Parameters,
    fixed: Parameters,
    system: System,
    horizon: int,
    normalize: tuple[int, float] | None,
) -> PyTree:
    return system.respond({**fixed, **free}, horizon, normalize).values
