"""The block bootstrap, the posterior's importance weights, and a cell of the simulation study."""

import jax
import numpy as np
import tsecon

import jsvar
from bench import workloads
from bench.harness import Report, timed, timed_in_turn
from notebooks.proxy_simulation import DESIGNS, cell
from tests.oracles.volume_element import VolumeElement
from tests.schemes import proxy_cases

_LAGS, _HORIZON, _REPLICATIONS = 12, 48, 2000


def _bootstrap(report: Report, data, surprises) -> None:
    proxy, peer_proxy = jsvar.Proxy("monetary", surprises), surprises.reindex(data.index).to_numpy()

    def ours() -> None:
        var = jsvar.fit(data, _LAGS)
        svar = jsvar.bootstrap(var, proxy, draws=_REPLICATIONS, seed=0, progress=False)
        jsvar.summary(svar.irf(_HORIZON, normalize=("treasury_rate_1y", 1)))

    def peer() -> None:
        options = {"lags": _LAGS, "horizon": _HORIZON, "n_boot": _REPLICATIONS}
        tsecon.proxy_svar_bands(data.to_numpy(), peer_proxy, **options)

    timing, theirs = timed_in_turn([ours, peer], repeats=7)
    rates = _REPLICATIONS / timing.seconds, _REPLICATIONS / theirs.seconds
    report.value("block bootstrap, first call", timing.first, "s")
    report.ratio("against tsecon.proxy_svar_bands", *rates, unit="replications/s", target=2)


def _weights(report: Report, data, surprises) -> None:
    var = jsvar.fit(data["1990":], _LAGS)
    target, many, few = proxy_cases.target_of(var, jsvar.Proxy("monetary", surprises)), 20_000, 20
    full = VolumeElement(4, 1, _LAGS, 0, lambda s: [[], *[[s.responses(0)[0, 4]]] * 3])
    random, dofs = np.random.default_rng(0), proxy_cases.degrees_of_freedom(target)
    points = [full.parameters(*draw, random) for draw in proxy_cases.proposals(target, few)]

    def slow() -> None:
        with jax.enable_x64(True):
            weights = [full.log_weight(point, dofs, [var.nobs] * 2) for point in points]
        assert np.ptp(weights - expected) < 1e-6

    expected = proxy_cases.log_weights(target, few)
    fast = many / timed(lambda: proxy_cases.log_weights(target, many)).seconds
    peer = few / timed(slow, repeats=1).seconds
    report.ratio("weights against the full volume element", fast, peer, unit="/s", target=50)


def run(report: Report) -> None:
    table = workloads.dataset("gertler_karadi_2015")
    data, surprises = table.iloc[:, :4], table["proxy_ff4"]["1991":]
    _bootstrap(report, data, surprises)
    _weights(report, data, surprises)
    timing = timed(lambda: cell(DESIGNS[1], signs=4, samples=1000), repeats=1)
    report.value("simulation cell of 1,000 samples, first call", timing.first, "s")
    report.value("simulation cell of 1,000 samples", timing.seconds, "s")
