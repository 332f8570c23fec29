"""What one identification gave, with the shocks that the study asked to see."""

import warnings
from collections.abc import Container, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import xarray as xr

from jsvar.cli.study.keys import Value, at
from jsvar.cli.study.methods import Method
from jsvar.errors import JsvarWarning
from jsvar.inference.classical.delta import DeltaMethod
from jsvar.models.stability import stable_draws
from jsvar.results.svar import SVAR


@dataclass(frozen=True)
class Outcome:
    method: Method
    result: SVAR | DeltaMethod | xr.Dataset
    warnings: list[str]

    def __post_init__(self) -> None:
        """A unit that cannot be had should stop the run now, not after the other methods."""
        if (svar := self.svar) is not None and (units := self.method.units(svar.shock_names)):
            remedy = (
                "List the others in shocks = [...], give each its own as in normalize.SHOCK = "
                "[...], or give this identification normalize = false."
            )
            with at(self.method.key):
                svar._normalized(units, remedy)

    @property
    def whole(self) -> SVAR | xr.Dataset:
        return self.result.estimate if isinstance(self.result, DeltaMethod) else self.result

    @property
    def diagnostics(self) -> dict[str, Value]:
        return dict(self.whole.diagnostics if isinstance(self.whole, SVAR) else self.whole.attrs)

    @property
    def svar(self) -> SVAR | None:
        return _renamed(self.whole, self.method.shocks) if isinstance(self.whole, SVAR) else None

    @property
    def shock_names(self) -> list[str]:
        """As the report shows them."""
        whole = self.whole
        own = whole.shock_names if isinstance(whole, SVAR) else whole.indexes["shock"]
        return list(self.method.shocks.values() or own)

    @cached_property
    def explosive_share(self) -> float | None:
        """The share of the draws whose responses do not die out, or None if there are no draws."""
        if not isinstance(svar := self.whole, SVAR):
            return None
        return float((~stable_draws(svar.var._model, svar._parameters)).mean())

    def responses(self, horizon: int) -> xr.DataArray | xr.Dataset:
        if isinstance(self.result, xr.Dataset):
            shocks = self.method.shocks or {name: name for name in self.result.indexes["shock"]}
            return self.result.sel(shock=list(shocks)).assign_coords(shock=list(shocks.values()))
        with at(self.method.key):
            units = self.method.units(self.shock_names)
            return self._model.irf(horizon, units, self.method.cumulative)

    def variance_shares(self, horizon: int, cumulated: bool) -> xr.DataArray | xr.Dataset:
        options = {"cumulative": self.method.cumulative} if cumulated else {}
        with at(self.method.key):
            return self._model.fevd(horizon, **options)

    def multipliers(self, horizon: int) -> xr.DataArray | xr.Dataset:
        with at(self.method.key):
            return self._model.multipliers(horizon)

    @property
    def _model(self) -> SVAR | DeltaMethod:
        assert not isinstance(self.result, xr.Dataset)
        if isinstance(self.result, SVAR):
            return _renamed(self.result, self.method.shocks)
        chosen = self.result.select(*self.method.shocks) if self.method.shocks else self.result
        return replace(chosen, estimate=_renamed(self.result.estimate, self.method.shocks))


def _renamed(svar: SVAR, shocks: dict[str, str]) -> SVAR:
    if not shocks:
        return svar
    point = svar._estimate and _renamed(svar._estimate, shocks)
    names = tuple(shocks.values())
    return replace(svar.select(*shocks), shock_names=names, _estimate=point, _selected_from=())


@contextmanager
def noting_warnings(notes: list[str], shown: Container[str] = ()) -> Iterator[None]:
    """Keep our warnings for the report, and show once those not already `shown`."""
    with warnings.catch_warnings():
        show = warnings.showwarning

        def note(message: Warning | str, category: type[Warning], *where: Value) -> None:
            if str(message) not in notes:
                if issubclass(category, JsvarWarning):
                    notes.append(str(message))
                if str(message) not in shown:
                    show(message, category, *where)

        warnings.simplefilter("always", JsvarWarning)
        warnings.showwarning = note  # type: ignore[assignment]
        yield
