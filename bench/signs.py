"""Sign restrictions: the uhlig workload, Haar rotations and the demo."""

import statistics
import subprocess
import tempfile

import jax
import numpy as np

import jsvar
from bench import workloads
from bench.harness import Report, timed, timed_in_turn, timed_process
from jsvar._numerics.noise import normal_table, seed_key
from jsvar._runtime.batches import compiler_options
from jsvar._runtime.parallel import core_count

DRAWS = 100_000
_PEER_DRAWS = 10_000  # the peer's time is linear in its draws, so a tenth is timed and scaled


def uhlig(draws: int):
    """From data to responses."""
    var, signs = workloads.uhlig()
    return jsvar.sample(var, signs, draws=draws, seed=0, progress=False).irf(
        workloads.UHLIG_HORIZON
    )


def run(report: Report) -> None:
    accepted = []
    ours, peer = timed_in_turn(
        [lambda: uhlig(DRAWS), lambda: accepted.append(workloads.tsecon_uhlig(1000))], repeats=7
    )
    rate, unit = DRAWS / ours.seconds, "draws/s"
    report.ratio("uhlig, compiled", rate, accepted[-1] / peer.seconds, unit=unit, target=120)
    report.value("uhlig, first call", ours.first, "s")
    report.ratio("uhlig against its arithmetic alone", rate, _floor(), unit=unit)
    paths = uhlig(DRAWS)
    for verb in (jsvar.summary, jsvar.plot):
        own = DRAWS / timed(lambda verb=verb: verb(paths)).seconds
        report.ratio(f"{verb.__name__} against drawing", own, rate, unit=unit, target=1)
    _whole_process(report)
    _haar(report)
    _demo(report)


def _floor(n: int = 6, lags: int = 12) -> float:
    """Draws a second, if an accepted draw cost only its own normals and multiplications.

    Each goes at this machine's best rate, on all cores: jsvar's generator, which beats NumPy's and
    JAX's, and one large matrix product.
    """
    width = n * lags + 1
    normals = n * width + n * (n + 1) // 2 + n
    steps = sum(min(horizon, lags) for horizon in range(1, workloads.UHLIG_HORIZON + 1))
    products = n * width * (width + 1) // 2 + n * n * width + n * n * steps
    square = np.ones((2000, 2000))
    per_product = timed(lambda: square @ square, 5).seconds / len(square) ** 3
    with jax.enable_x64(True):
        numbers = np.arange(512, dtype=np.uint64)
        table = jax.vmap(lambda key, number: normal_table(key, number, 0, (2, 256)), (None, 0))
        draw = jax.jit(table, compiler_options=compiler_options(table))
        one_core = timed(lambda: draw(seed_key(0), numbers).block_until_ready(), 99).seconds
    return 1 / (normals * one_core / 512**2 / core_count() + products * per_product)


def _whole_process(report: Report) -> None:
    def peer(draws: int) -> list[str]:
        return ["-c", f"from bench.workloads import tsecon_uhlig; tsecon_uhlig({draws})"]

    small, large = _median_seconds(peer(1000)), timed_process(peer(_PEER_DRAWS)).seconds
    scaled = small + (large - small) * (DRAWS - 1000) / (_PEER_DRAWS - 1000)
    process = timed_process(["-c", f"from bench.signs import uhlig; uhlig({DRAWS})"])
    name = f"uhlig, whole process, {DRAWS:,} draws"
    report.ratio(name, DRAWS / process.seconds, DRAWS / scaled, unit="draws/s", target=10)
    report.value("  its peak memory", process.peak_gb, "GB")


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
