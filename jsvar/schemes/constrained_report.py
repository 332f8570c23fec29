"""What a constrained fit tells its user: tables when it works, and the reason when it does not."""

import itertools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from jsvar._runtime import run_compiled
from jsvar.core.conditions import Condition
from jsvar.errors import IdentificationError
from jsvar.restrictions.base import Context, Restriction
from jsvar.schemes.constrained_fit import Outcome, Program

_ROUNDING = 1e-12


def describe(context: Context, program: Program, owners: Sequence[Restriction]) -> pd.DataFrame:
    """A row for each restricted value: whose it is, and which response if it is about one."""
    rows = [
        (repr(owner), *label)
        for owner, condition, size in zip(owners, program.conditions, program.sizes, strict=True)
        for label in _labels(context, condition, size)
    ]
    return pd.DataFrame(rows, columns=["restriction", "shock", "variable", "horizon"])


def _labels(context: Context, condition: Condition, count: int) -> list[tuple]:
    # A bound or a ratio is built on linear conditions, of which the first picks its responses.
    parts = jax.tree.leaves(condition.parameters, lambda part: isinstance(part, Condition))
    pick = next((part for part in parts if isinstance(part, Condition)), condition)
    shock = context.shocks[pick.shocks[0]] if len(pick.shocks) == 1 else ""
    if pick.linear in (None, "shocks") or len(pick.parameters) != count:
        return [(shock, "", "")] * count
    labels = []
    for weights in pick.parameters:
        *steps, columns = np.nonzero(weights)
        variables = ", ".join(context.var.variables[j] for j in np.unique(columns))
        horizon = str(steps[0].max()) if steps else "long_run" if pick.linear == "long_run" else "0"
        labels.append((shock, variables, horizon))
    return labels


def tables(
    context: Context,
    program: Program,
    rows: pd.DataFrame,
    estimate: Outcome,
    replications: Outcome | None,
) -> dict[str, Any]:
    """The diagnostics of an estimate, with what the replications add to them."""
    planes = [f"{first}, {second}" for first, second in itertools.combinations(context.shocks, 2)]
    rows = rows.assign(
        margin=estimate.margins, multiplier=estimate.multipliers, binding=estimate.multipliers != 0
    )
    if replications is not None:
        rows["share_binding"] = np.mean(replications.multipliers != 0, axis=0)

    def labelled(outcome: Outcome, *draw: str) -> dict[str, xr.DataArray]:
        label = context.var._labelled
        return {
            "angles": label(np.degrees(outcome.angles), "angles", *draw, "plane", plane=planes),
            "loss_of_fit": label(outcome.loss_of_fit, "loss_of_fit", *draw, "response"),
        }

    violations = np.where(program.equality, np.abs(estimate.margins), -estimate.margins)
    return {
        "converged": True,
        "iterations": int(estimate.iterations),
        "objective": float(estimate.objective),
        "max_violation": float(violations.max(initial=0)),
        "restrictions": rows,
        "binding": rows[rows["binding"]].drop(columns="binding"),
        **(labelled(estimate) if replications is None else labelled(replications, "draw")),
    }


def refuse_fixed_impacts(context: Context, program: Program, rows: pd.DataFrame) -> None:
    """Refuse what the ordering rules out: a value that is unmet, and the same in any model."""
    if program.rotate or not program.on_impact.any():
        return
    coefficients, n = context.var._least_squares.coefficients, context.n
    triangles = np.tril(np.random.default_rng(0).uniform(0.5, 1, (4, n, n)))
    values = np.array(
        [
            np.concatenate(run_compiled(Program.values, program, coefficients, impact))
            for impact in triangles[:, np.argsort(program.order)]
        ]
    )
    fixed = program.on_impact & (np.ptp(values, axis=0) < _ROUNDING)
    if (unmet := fixed & ~program.equality & (values[0] < _ROUNDING)).any():
        raise IdentificationError(
            f"Cannot meet {_listed(rows[unmet])}: the recursive "
            f"ordering ({', '.join(context.shocks)}) fixes that impact at zero. Start the horizons "
            "at 1, change the order, or pass rotate=True."
        )


def explain(program: Program, rows: pd.DataFrame, failed: Outcome) -> str:
    """Why no fit was found."""
    unmet, steps = ~failed.met, f"{int(failed.iterations)} iterations"
    if not program.rotate and (unmet & program.on_impact).any():
        return (
            f"Cannot meet {_listed(rows[unmet & program.on_impact])}: without a rotation, impacts "
            "are set by the residual covariance alone, and each shock raises its own variable. "
            "Start the horizons at 1, or pass rotate=True."
        )
    if unmet.any():
        return (
            f"Cannot meet {_listed(rows[unmet])}: the fit did not converge in {steps}. The "
            "restrictions may contradict each other, leave the responses no room but zero, ask for "
            "a larger shock than the residuals hold, or have no slope to follow (True or False in "
            f"a Custom). Drop or loosen some{'' if program.rotate else ', or pass rotate=True'}."
        )
    return (
        f"The fit meets the restrictions but did not converge in {steps}. This happens when a "
        "restriction has a kink at the solution, or when many bind at once. Restrict fewer "
        "horizons, or change the penalty."
    )


def _listed(rows: pd.DataFrame) -> str:
    places = [
        row.restriction
        + (f" for {row.variable!r} at horizon {row.horizon}" if row.variable else "")
        for row in rows.drop_duplicates().itertuples()
    ]
    return "; ".join(places[:3]) + (f"; and {len(places) - 3} more" if places[3:] else "")
