"""Sign restrictions: the uhlig workload, Haar rotations and the demo."""

import os
import statistics
import subprocess
import tempfile

import jax

import jsvar
from bench import workloads
from bench.harness import Report, timed, timed_in_turn, timed_process

DRAWS = 100_000
_PEER_DRAWS = 10_000  # the peer's time is linear in its draws, so a tenth is timed and scaled


def uhlig(draws: int, rejecting: bool = True) -> None:
    """From data to responses. One sign on impact rejects nothing, since a flip always meets it."""
    var, signs = workloads.uhlig()
    signs = signs if rejecting else jsvar.Sign("monetary", "fed_funds_rate", "+")
    jsvar.sample(var, signs, draws=draws, seed=0, progress=False).irf(workloads.UHLIG_HORIZON)


def run(report: Report) -> None:
    accepted = []
    ours, peer, floor = timed_in_turn(
        [
            lambda: uhlig(DRAWS),
            lambda: accepted.append(workloads.tsecon_uhlig(1000)),
            lambda: uhlig(DRAWS, rejecting=False),
        ],
        repeats=7,
    )
    rate, unit = DRAWS / ours.seconds, "draws/s"
    report.ratio("uhlig, compiled", rate, accepted[-1] / peer.seconds, unit=unit, target=80)
    report.value("uhlig, first call", ours.first, "s")
    name = "uhlig against its floor, with no rejection"
    report.ratio(name, rate, DRAWS / floor.seconds, unit=unit, target=0.5)
    _whole_process(report)
    _haar(report)
    _demo(report)


def _whole_process(report: Report) -> None:
    def peer(draws: int) -> list[str]:
        return ["-c", f"from bench.workloads import tsecon_uhlig; tsecon_uhlig({draws})"]

    def ours(draws: int) -> list[str]:
        return ["-c", f"from bench.signs import uhlig; uhlig({draws})"]

    small, large = _median_seconds(peer(1000)), timed_process(peer(_PEER_DRAWS)).seconds
    scaled = small + (large - small) * (DRAWS - 1000) / (_PEER_DRAWS - 1000)
    process = timed_process(ours(DRAWS))
    name = f"uhlig, whole process, {DRAWS:,} draws"
    report.ratio(name, DRAWS / process.seconds, DRAWS / scaled, unit="draws/s", target=10)
    report.value("  its peak memory", process.peak_gb, "GB")
    name = "uhlig, whole process, 1,000 draws"
    report.ratio(name, 1000 / _median_seconds(ours(1000)), 1000 / small, unit="draws/s")
    with tempfile.TemporaryDirectory() as folder:  # the first of the three runs fills it
        cache = {
            "JAX_ENABLE_COMPILATION_CACHE": "true",
            "JAX_COMPILATION_CACHE_DIR": folder,
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        }
        cached = _median_seconds(ours(1000), env=os.environ | cache)
    report.ratio(
        "  the same, with a compilation cache", 1000 / cached, 1000 / small, unit="draws/s"
    )


def _median_seconds(arguments: list[str], **options) -> float:
    return statistics.median(timed_process(arguments, **options).seconds for _ in range(3))


def _haar(report: Report) -> None:
    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(0), 100_000)
        ours, peer = (
            jax.jit(jax.vmap(lambda key, draw=draw: draw(key, 6)))
            for draw in (jsvar.kernels.haar, jax.random.orthogonal)
        )
        rates = [
            len(keys) / timed(lambda f=f: f(keys).block_until_ready(), 9).seconds
            for f in (ours, peer)
        ]
        rotations = ours(keys)
        error = abs(rotations @ rotations.mT - jax.numpy.eye(6)).max()
    report.ratio("vmap(haar) against jax.random.orthogonal", *rates, unit="matrices/s", target=2)
    report.value("  largest error in Q Q'", float(error), "")


def _demo(report: Report) -> None:
    def seconds(arguments: list[str]) -> float:
        with tempfile.TemporaryDirectory() as folder:
            return _median_seconds(arguments, cwd=folder, stdout=subprocess.DEVNULL)

    imports = seconds(["-c", "import jax, pandas, matplotlib.pyplot"])
    demo = seconds(["-m", "jsvar", "demo"])
    text = f"{demo / imports:.1f} times: {demo:.1f} against {imports:.2f} s (target at most 10)"
    report.note("jsvar demo, uncached, against the bare imports", text)
