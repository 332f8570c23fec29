"""The job that is run all day: 1,000 draws with responses, one change, and again."""

import statistics
import time

import jax
import tsecon

import jsvar
from bench import workloads
from bench.harness import Report, timed_in_turn
from bench.workloads import UHLIG_SIGNS

DRAWS, LAGS = 1000, 12
_FEWER = {name: sign for name, sign in UHLIG_SIGNS.items() if "reserves" not in name}
EDITS = {
    "another sign": {"signs": UHLIG_SIGNS | {"log_commodity_prices": "+"}},
    "another variable": {"signs": _FEWER | {"log_total_reserves": "-"}},
    "horizons 0 to 11": {"horizons": range(12)},
    "horizons 0 to 2": {"horizons": range(3)},
    "a restriction fewer": {"signs": _FEWER},
    "a restriction more": {"signs": UHLIG_SIGNS | {"log_total_reserves": "-"}},
    "a shorter sample": {"rows": slice(-60)},
    "responses to horizon 48": {"horizon": 48},
    "a narrative moved": {"date": "1980-11-01"},
}


def _both(data, signs=UHLIG_SIGNS, horizons=range(6), rows=slice(None), horizon=60, date=None):
    """The same job for jsvar and for tsecon."""
    data, cells = data[rows], workloads.tsecon_uhlig_signs(signs, horizons)
    restrictions = [jsvar.Sign("monetary", name, sign, horizons) for name, sign in signs.items()]
    restrictions += [jsvar.ShockSign("monetary", date, "+")] if date else []

    def ours():
        jsvar.sample(jsvar.fit(data, LAGS), restrictions, draws=DRAWS, seed=0).irf(horizon)

    def peer():
        options = {"lags": LAGS, "horizon": horizon, "n_draws": DRAWS}
        if date is None:
            return tsecon.sign_restricted_svar(data.to_numpy(), cells, **options)
        period = data.index.get_loc(date) - LAGS
        narrative = {"type": "shock_sign", "shock": 0, "period": period, "sign": "+"}
        return tsecon.narrative_svar(data.to_numpy(), cells, [narrative], **options)

    return ours, peer


def run(report: Report) -> None:
    data, events = workloads.uhlig_data(), []
    for warm_up in (*_both(data), *_both(data, date="1979-10-01")):
        warm_up()
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    for name, edit in EDITS.items():
        ours, peer = timed_in_turn(_both(data, **edit), repeats=0)  # only the first call is an edit
        report.ratio(name, DRAWS / ours.first, DRAWS / peer.first, unit="draws/s", target=5)
    seconds = []
    for start in range(100):
        ours, _ = _both(data, rows=slice(start, start + 400))
        began = time.perf_counter()
        ours()
        seconds.append(time.perf_counter() - began)
    report.value("each of 100 rolling windows", statistics.mean(seconds), "s")
    report.value("programs compiled after the warm-up", sum("backend" in e for e in events), "")
