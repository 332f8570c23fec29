"""The residual bootstrap of the six-variable, 12-lag recursive model, from data to bands."""

import tsecon

import jsvar
from bench.harness import timed_in_turn
from bench.workloads import uhlig_data

DRAWS, LAGS, HORIZON = 1000, 12, 48


def run(report) -> None:
    data = uhlig_data()

    def ours():
        svar = jsvar.bootstrap(
            jsvar.fit(data, LAGS), jsvar.Recursive(), draws=DRAWS, seed=0, progress=False
        )
        return jsvar.summary(svar.irf(HORIZON), levels=0.9)

    def peer():
        return tsecon.var_irf_bands(
            data.to_numpy(), lags=LAGS, horizon=HORIZON, method="bootstrap", n_boot=DRAWS, alpha=0.1
        )

    timing, theirs = timed_in_turn([ours, peer], repeats=7)
    report.ratio(
        "residual bootstrap against tsecon",
        DRAWS / timing.seconds,
        DRAWS / theirs.seconds,
        unit="replications/s",
        target=8,
    )
    report.value("first call, with compilation", timing.first, "s")
