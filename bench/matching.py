"""The applications of Kim, Lee and So (2026): plain importance sampling, and the adapted kind."""

from functools import partial

from bench import workloads
from bench.harness import timed_in_turn, timed_process

PAPER_PROPOSALS = 2_000_000


def applications():
    """The fitted VAR, and the restrictions behind Tables 1 and 2."""
    import jsvar

    var, uhlig = workloads.uhlig()
    gdp, deflator, rate = "log_real_gdp", "log_gdp_deflator", "fed_funds_rate"
    theory = jsvar.dsge.new_keynesian().irf(19)
    rule = [
        jsvar.Reaction("monetary", rate, [gdp, deflator], "+"),
        jsvar.Sign("monetary", rate, "+"),
    ]
    return var, {
        "Table 1": [*rule, jsvar.Match("monetary", gdp, theory["output"], 3, (rate, 0.25))],
        "Table 2": [*uhlig, jsvar.Match("monetary", deflator, theory["prices"], 3, (rate, 0.25))],
    }


def sample(var, restrictions, **options):
    import jsvar

    return jsvar.sample(var, restrictions, seed=0, progress=False, **options)


def in_turn(var, restrictions, jobs: list[dict]) -> list[tuple[float, float]]:
    """Each job's seconds and effective draws, counting the Jacobian and any pilot rounds."""
    ess = {}

    def one(job: int) -> None:
        ess[job] = sample(var, restrictions, **jobs[job]).diagnostics.weights_ess

    timings = timed_in_turn([partial(one, job) for job in range(len(jobs))], repeats=3)
    return [(timing.seconds, ess[job]) for job, timing in enumerate(timings)]


def run(report) -> None:
    whole = timed_process(["-m", "bench.matching"])
    report.value("Table 1, 2,000,000 proposals, as a script", whole.seconds, "s")
    verdict = "met" if whole.peak_gb < 1.5 else "MISSED"
    report.value("its peak memory", whole.peak_gb, f"GB (target under 1.5: {verdict})")

    var, tables = applications()
    for (name, restrictions), proposals in zip(
        tables.items(), [PAPER_PROPOSALS, 400_000], strict=True
    ):
        jobs = [{"draws": 1000, "proposals": proposals}, {"draws": 1000}, {"draws": 10_000}]
        (seconds, ess), *adaptive = in_turn(var, restrictions, jobs)
        if proposals == PAPER_PROPOSALS:
            ours, peer = proposals / seconds, workloads.tsecon_uhlig_rate()
            report.ratio(f"{name} against tsecon on uhlig", ours, peer, unit="draws/s", target=100)
        for job, (own_seconds, own_ess) in zip(jobs[1:], adaptive, strict=True):
            report.ratio(
                f"{name}, adaptive against plain, {job['draws']:,} draws",
                own_ess / own_seconds,
                ess / seconds,
                unit="effective draws/s",
                target=10,
            )


if __name__ == "__main__":
    var, tables = applications()
    svar = sample(var, tables["Table 1"], draws=10_000, proposals=PAPER_PROPOSALS)
    svar.irf(workloads.UHLIG_HORIZON)
