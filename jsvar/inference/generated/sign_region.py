"""The exact set of generated coefficients that meet signs, for two variables."""

import jax.numpy as jnp
import numpy as np
import pandas as pd

from jsvar._runtime import float64
from jsvar.core.draw import Draw
from jsvar.core.state import State
from jsvar.errors import ArgumentError, IdentificationError
from jsvar.inference.generated.candidates import Baseline, bind_inequalities
from jsvar.inference.generated.generators import src_probability
from jsvar.models.model import ReducedForm
from jsvar.restrictions.identification import Restrictions


@float64
def sign_region(var: ReducedForm, restrictions: Restrictions) -> pd.DataFrame:
    """For two variables, exactly which generated coefficients meet the restrictions.

    With `A0 = [[1, a12], [a21, 1]]`, each response is a linear function of a12 times a factor
    whose sign changes only where a21 is infinite. So the region is a union of intervals with
    known ends (Impavido 2025, section 4, here for any horizons).

    Args:
        var: The result of `fit`, with two variables.
        restrictions: One `Sign` or a list.

    Returns:
        A row for each interval of a12: its `lower` and `upper` end, and the `probability` that
        "src" falls in it. There is no row if no model meets the restrictions.

    Example:
        >>> data = jsvar.datasets.load("us_monetary_three_variable")[["prices", "rate"]]
        >>> signs = [jsvar.Sign("monetary", "rate", "+"), jsvar.Sign("monetary", "prices", "-")]
        >>> list(jsvar.sign_region(jsvar.fit(data, 2), signs))
        ['lower', 'upper', 'probability']
    """
    identified = bind_inequalities(var, restrictions)
    if len(var.variables) != 2:
        raise ArgumentError(
            f"The region is known exactly only for two variables, and this VAR has "
            f"{len(var.variables)}. Explore it with generate_coefficients."
        )
    for condition, owner in zip(identified.conditions, identified.owners, strict=True):
        if not condition.linear:
            raise IdentificationError(
                f"{owner} is not a sign, so it has no exact region. Use generate_coefficients."
            )
    baseline = Baseline.of(identified)
    # With P = I, a condition's rows act on the shock's impact, or on its equation.
    unit = Draw.of(baseline.needs, baseline.model, State(baseline.coefficients, jnp.eye(2)))
    covariance, quarter_turn = baseline.covariance, np.array([[0, -1], [1, 0]])
    lines = [covariance[:1]]  # each is zero where it is orthogonal to (1, a12)
    for condition in identified.conditions:
        impact = quarter_turn if condition.shocks == (1,) else covariance
        on_equation = condition.linear in ("equations", "shocks")
        column = np.linalg.solve(covariance, impact) if on_equation else impact
        lines.append(np.asarray(condition.rows(unit)) @ column)
    constant, slope = np.vstack(lines).T
    cuts = np.unique(-constant[slope != 0] / slope[slope != 0]) + 0.0
    edges = np.concatenate([[-np.inf], cuts, [np.inf]])
    angles = np.arctan(edges)
    inside = baseline.evaluate(np.tan((angles[:-1] + angles[1:]) / 2)[:, None]).accepted
    switches = np.flatnonzero(np.diff(inside, prepend=False, append=False))
    lower, upper = edges[switches].reshape(-1, 2).T
    probability = src_probability(upper) - src_probability(lower)
    return pd.DataFrame({"lower": lower, "upper": upper, "probability": probability})
