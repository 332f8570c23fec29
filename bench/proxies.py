"""An external instrument: the block bootstrap, and the posterior's importance weights."""

import jax
import tsecon

import jsvar
from bench import workloads
from bench.harness import Report, timed, timed_in_turn
from jsvar import core

_LAGS, _HORIZON, _REPLICATIONS, _PROPOSALS = 12, 48, 2000, 20_000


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


def _proposals(report: Report, data, surprises) -> None:
    target = core.target(jsvar.fit(data["1990":], _LAGS), jsvar.Proxy("monetary", surprises))
    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(0), _PROPOSALS)
        weigh = jax.jit(
            jax.vmap(lambda target, key: core.propose(target, key).log_weight, (None, 0))
        )
        timing = timed(lambda: weigh(target, keys).block_until_ready())
    report.value("weighted proposals with an instrument", _PROPOSALS / timing.seconds, "/s")


def run(report: Report) -> None:
    table = workloads.dataset("gertler_karadi_2015")
    data, surprises = table.iloc[:, :4], table["proxy_ff4"]["1991":]
    _bootstrap(report, data, surprises)
    _proposals(report, data, surprises)
