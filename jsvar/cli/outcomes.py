"""What one identification gave, with the shocks that the study asked to see."""

import warnings
from collections.abc import Container, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import xarray as xr

from jsvar._numerics.stability import is_stable
from jsvar._runtime import batch_size, float64, map_rows
from jsvar.cli.study.keys import StudyError, at
from jsvar.cli.study.methods import Method
from jsvar.errors import IdentificationError, JsvarWarning
from jsvar.inference.classical.delta import DeltaMethod
from jsvar.results.svar import SVAR


@dataclass(frozen=True)
class Outcome:
    method: Method
    result: SVAR | DeltaMethod | xr.Dataset
    warnings: list[str]

    def __post_init__(self) -> None:
        """A unit that cannot be had should stop the run now, not after the other methods."""
        if self.svar is not None and (unit := self.method.normalize):
            remedy = (
                "List the others in shocks = [...], or give this identification normalize = false."
            )
            try:
                self.svar._normalized(unit, remedy)
            except IdentificationError as error:
                raise StudyError(f"{self.method.key}: {error}") from error

    @property
    def whole(self) -> SVAR | xr.Dataset:
        return self.result.estimate if isinstance(self.result, DeltaMethod) else self.result

    @property
    def diagnostics(self) -> dict[str, Any]:
        return dict(self.whole.diagnostics if isinstance(self.whole, SVAR) else self.whole.attrs)

    @property
    def svar(self) -> SVAR | None:
        return _renamed(self.whole, self.method.shocks) if isinstance(self.whole, SVAR) else None

    @cached_property
    def explosive_share(self) -> float | None:
        """The share of the draws whose responses do not die out, or None if there are no draws."""
        return _explosive_share(self.whole) if isinstance(self.whole, SVAR) else None

    def responses(self, horizon: int) -> xr.DataArray | xr.Dataset:
        if isinstance(self.result, xr.Dataset):
            shocks = self.method.shocks or {name: name for name in self.result.indexes["shock"]}
            return self.result.sel(shock=list(shocks)).assign_coords(shock=list(shocks.values()))
        with at(self.method.key):
            return self._model.irf(horizon, self.method.normalize, self.method.cumulative)

    def variance_shares(self, horizon: int) -> xr.DataArray | xr.Dataset:
        with at(self.method.key):
            return self._model.fevd(horizon)

    @property
    def _model(self) -> Any:
        if not isinstance(self.result, DeltaMethod):
            return self.svar
        chosen = self.result.select(*self.method.shocks) if self.method.shocks else self.result
        return replace(chosen, estimate=_renamed(self.result.estimate, self.method.shocks))


@float64
def _explosive_share(svar: SVAR) -> float:
    coefs = svar.coefs.to_numpy()
    companion_floats = coefs.shape[1] * coefs[0].size
    return float((~map_rows(_is_stable, None, coefs, size=batch_size(3 * companion_floats))).mean())


def _is_stable(_: None, coefs: jax.Array) -> jax.Array:
    return is_stable(coefs)


def _renamed(svar: SVAR, shocks: dict[str, str]) -> SVAR:
    if not shocks:
        return svar
    point = svar._estimate and _renamed(svar._estimate, shocks)
    return replace(svar.select(*shocks), shock_names=tuple(shocks.values()), _estimate=point)


@contextmanager
def noting_warnings(notes: list[str], shown: Container[str] = ()) -> Iterator[None]:
    """Keep our warnings for the report, and show once those not already `shown`."""
    with warnings.catch_warnings():
        show = warnings.showwarning

        def note(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
            if str(message) not in notes:
                if issubclass(category, JsvarWarning):
                    notes.append(str(message))
                if str(message) not in shown:
                    show(message, category, *where, **more)

        warnings.simplefilter("always", JsvarWarning)
        warnings.showwarning = note  # type: ignore[assignment]
        yield
