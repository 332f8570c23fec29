"""The usual tests of a VAR's residuals, as one table."""

from collections.abc import Callable
from contextlib import suppress

import pandas as pd

from jsvar.errors import JsvarError
from jsvar.models.model import ReducedForm

_EXTRA_LAGS, _NEAR = 12, 4


def residual_checks(var: ReducedForm) -> pd.DataFrame:
    """A row for each test that the sample is long enough for."""
    far = min(var.lags + _EXTRA_LAGS, var.nobs - 1)
    tests: dict[str, Callable[[], pd.Series]] = {
        f"No autocorrelation to lag {far} (portmanteau)": lambda: var.portmanteau(far),
        f"No autocorrelation to lag {_NEAR} (LM)": lambda: var.breusch_godfrey(_NEAR),
        "Normality (Jarque-Bera)": lambda: var.jarque_bera().loc["all", "both"],
        f"No ARCH to lag {_NEAR}": lambda: var.arch(_NEAR).loc["all"],
    }
    rows = {}
    for hypothesis, test in tests.items():
        with suppress(JsvarError):
            found = test()
            rows[hypothesis] = [float(found["statistic"]), float(found["p_value"])]
    table = pd.DataFrame.from_dict(rows, "index", columns=["Statistic", "p-value"])
    return table.rename_axis("Hypothesis")
