"""One large model, timed step by step. It uses only names that the first release had.

`python -m bench.large_job VARIABLES` prints the seconds that each step took, as JSON.
"""

import json
import resource
import sys
import time
import warnings

import numpy as np
import pandas as pd

import jsvar
from bench.workloads import data_folder

LAGS, DRAWS, HORIZON = 13, 1000, 48
_FIRST = ["INDPRO", "CPIAUCSL", "FEDFUNDS", "UNRATE", "PAYEMS", "PCEPI"]


def fred_md(variables: int) -> pd.DataFrame:
    """1960 to 2019 in levels, with 100 times the log where the publisher's code takes logs."""
    raw = pd.read_csv(data_folder() / "as_published" / "fred_md_2024.csv", index_col=0)
    codes, levels = raw.iloc[0], raw.iloc[1:].dropna(how="all")
    levels = levels.set_axis(pd.to_datetime(levels.index))["1960":"2019"].dropna(axis=1)
    # A spread over the funds rate is an exact combination of two other columns.
    names = [name for name in dict.fromkeys([*_FIRST, *levels]) if not name.endswith("FFM")]
    return levels[names[:variables]].apply(
        lambda column: 100 * np.log(column) if codes[column.name] in (4, 5, 6) else column
    )


def main(variables: int) -> None:
    warnings.simplefilter("ignore", jsvar.JsvarWarning)  # of bank reserves in 2008
    data, seconds = fred_md(variables), {}
    signs = [
        jsvar.Sign("monetary", "FEDFUNDS", "+", range(6)),
        jsvar.Sign("monetary", "CPIAUCSL", "-", range(6)),
    ]

    def step(name, function):
        began = time.perf_counter()
        result = function()
        seconds[name] = time.perf_counter() - began
        return result

    var = step("fit", lambda: jsvar.fit(data, LAGS, prior=jsvar.Minnesota("optimize")))
    svar = step("sample", lambda: jsvar.sample(var, signs, draws=DRAWS, seed=0, progress=False))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    step("irf", lambda: svar.irf(HORIZON))
    step("fevd", lambda: svar.fevd(HORIZON))
    step("history", svar.history)
    unit = 1 if sys.platform == "darwin" else 1024
    kept = svar.coefs.nbytes + svar.impact.nbytes
    print(json.dumps({"seconds": seconds, "peak_gb": peak * unit / 1e9, "kept_gb": kept / 1e9}))


if __name__ == "__main__":
    main(int(sys.argv[1]))
