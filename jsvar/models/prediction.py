"""What a least-squares VAR says about the future, in closed form."""

import numpy as np

from jsvar.data.dates import Calendar
from jsvar.data.future import Path, Paths, exog_on
from jsvar.models.design import Design, trend_terms


def future_terms(design: Design, future: Calendar, exog: Paths | Path | None) -> np.ndarray:
    """The constant, the trend and the user's exogenous columns after the sample: (steps, terms)."""
    known = trend_terms(design.trend, len(design.targets) + np.arange(len(future)))
    own = list(design.exog.columns[len(known) :])
    return np.column_stack([*known.values(), exog_on(future, exog, own)])
