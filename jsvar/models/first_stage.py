"""How strong instruments are: first-stage regressions and reliability."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jsvar._checks import warn

_WEAK = 10  # the usual rule of thumb for a first-stage F
_EXACT = np.finfo(float).eps  # an unexplained share below this is a perfect fit

Report: TypeAlias = dict[str, str | float | pd.DataFrame]
"""Entries for a result's diagnostics."""


class Overlap(NamedTuple):
    """Least-squares residuals and instruments, on the dates that have every instrument."""

    residuals: pd.DataFrame
    instruments: pd.DataFrame

    def table(self, variables: Sequence[str]) -> pd.DataFrame:
        """Regressions of each residual on a constant and each instrument, then on all."""
        groups = [(name, self.instruments[[name]]) for name in self.instruments]
        groups += [("all", self.instruments)] if len(groups) > 1 else []
        rows = [
            (label, name, *_regression(self.residuals[[name]], instruments))
            for label, instruments in groups
            for name in variables
        ]
        columns = ["instrument", "variable", "f", "robust_f", "r_squared"]
        return pd.DataFrame(rows, columns=columns).set_index(columns[:2])

    def best_explained(self, count: int) -> list[str]:
        """The variable with the highest R squared, then those that add most to its fit.

        They come in the order of the instruments that they go with best.
        """
        from scipy import linalg, optimize

        centred = (self.residuals - self.residuals.mean()) / self.residuals.std()
        fitted = _basis(self.instruments).T @ centred.to_numpy()
        chosen = centred.iloc[:, linalg.qr(fitted, pivoting=True)[2][:count]]
        own = np.hstack([_basis(self.instruments.iloc[:, [j]]) for j in range(count)])
        _, order = optimize.linear_sum_assignment(np.abs(own.T @ chosen.to_numpy()), maximize=True)
        return list(chosen.columns[order])

    def reliability(self, shocks: int) -> float:
        """The least share of variance that the residuals explain in the instruments that count."""
        return float(self._canonical_shares(self.residuals)[shocks - 1])

    def report(self, variables: Sequence[str], spanning: Sequence[str]) -> Report:
        """The table, and the F statistics of all the instruments for the worst of `variables`.

        The instruments must explain as many directions of the `spanning` residuals.
        """
        table = self.table(variables)
        together = table.tail(len(variables))
        entries: Report = {
            "instrumented": ", ".join(variables),
            "first_stage": table,
            "first_stage_f": float(together["f"].min()),
            "robust_f": float(together["robust_f"].min()),
        }
        if len(variables) > 1:
            # Each first stage can be strong while the instruments share one component.
            share = self._canonical_shares(self.residuals[list(spanning)])[len(variables) - 1]
            entries["cragg_donald_f"] = _f_statistic(share, *self.instruments.shape)
        return entries

    def _canonical_shares(self, residuals: pd.DataFrame) -> np.ndarray:
        """Squared canonical correlations with the instruments, largest first."""
        return np.linalg.svd(_basis(residuals).T @ _basis(self.instruments), compute_uv=False) ** 2


def warn_if_weak(report: Report, consequence: str) -> None:
    labels = {"first_stage_f": "F", "robust_f": "robust F", "cragg_donald_f": "Cragg-Donald F"}
    found = {label: float(report[key]) for key, label in labels.items() if key in report}
    if min(found.values()) < _WEAK:
        figures = ", ".join(f"{label} {value:.1f}" for label, value in found.items())
        warn(
            f"A weak instrument: the first stage of {report['instrumented']} has {figures}, where "
            f"{_WEAK} is the usual minimum. {consequence}"
        )


def _basis(columns: pd.DataFrame) -> np.ndarray:
    """Orthonormal columns that span these, net of their means."""
    return np.linalg.qr((columns - columns.mean()).to_numpy())[0]


def _f_statistic(r_squared: float, periods: int, slopes: int) -> float:
    return float(r_squared / max(1 - r_squared, _EXACT) * (periods - slopes - 1) / slopes)


def _regression(target: pd.DataFrame, instruments: pd.DataFrame) -> tuple[float, float, float]:
    """F, robust F and R squared."""
    unit, basis = _basis(target)[:, 0], _basis(instruments)
    (periods, count), slopes = basis.shape, basis.T @ unit
    scores = basis * (unit - basis @ slopes)[:, None]
    wald = slopes @ np.linalg.solve(scores.T @ scores + _EXACT / periods * np.eye(count), slopes)
    r_squared = float(slopes @ slopes)
    robust = wald / count * (periods - count - 1) / periods
    return _f_statistic(r_squared, periods, count), float(robust), r_squared
