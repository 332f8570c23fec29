"""Narratives and zeros, in effective draws a second with responses included."""

import tsecon

import jsvar
from bench import workloads
from bench.harness import Report, timed


def _effective_rate(report: Report, name: str, workload, draws: int, horizon: int) -> float:
    var, restrictions = workload()

    def job() -> None:
        svar = jsvar.sample(var, restrictions, draws=draws, seed=0, progress=False)
        svar.irf(horizon)
        assert svar.diagnostics.weights_ess >= draws

    timing = timed(job)
    report.value(f"{name}, first call", timing.first, "s")
    return draws / timing.seconds


def _peer_rate(call) -> float:
    results = []
    timing = timed(lambda: results.append(call()), repeats=1)
    return results[-1]["diagnostics"]["accepted"] / timing.seconds


def run(report: Report) -> None:
    data = workloads.uhlig_data()
    row, rate = data.index.get_loc("1979-10-01") - 12, list(data).index("fed_funds_rate")
    window = {"variable": rate, "shock": 0, "start": row, "end": row}
    narratives = [
        {"type": "shock_sign", "shock": 0, "period": row, "sign": "+"},
        {"type": "contribution", **window, "rule": "most", "strong": True},
    ]
    peer = _peer_rate(
        lambda: tsecon.narrative_svar(
            data.to_numpy(),
            workloads.tsecon_uhlig_signs(),
            narratives,
            lags=12,
            horizon=60,
            n_draws=300,
        )
    )
    ours = _effective_rate(report, "volcker", workloads.volcker, 10_000, 60)
    report.ratio("volcker against tsecon.narrative_svar", ours, peer, unit="draws/s", target=500)

    values = 100 * workloads.dataset("optimism").to_numpy()
    peer = _peer_rate(
        lambda: tsecon.zero_sign_svar(
            values, [(1, 0, 0, "+")], [(0, 0, 0)], lags=4, horizon=40, n_draws=10_000
        )
    )
    ours = _effective_rate(report, "optimism", workloads.optimism, 100_000, 40)
    report.ratio("optimism against tsecon.zero_sign_svar", ours, peer, unit="draws/s", target=40)
