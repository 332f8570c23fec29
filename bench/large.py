"""FRED-MD with 13 lags and a learnt Minnesota prior, against the first release."""

from bench.harness import Report, first_release, printed_json

_TARGETS = {"fit": 8, "sample": 3, "fevd": 8, "history": 8}


def run(report: Report) -> None:
    with first_release() as folder:
        for variables in (20, 50, 100):
            job = ["-m", "bench.large_job", str(variables)]
            ours, peer = printed_json(job), printed_json(job, folder)
            for step, seconds in ours["seconds"].items():
                rates = 1000 / seconds, 1000 / peer["seconds"][step]
                target = _TARGETS.get(step) if variables == 100 else None
                report.ratio(
                    f"{variables} variables, {step}", *rates, unit="draws/s", target=target
                )
            kept = f"{ours['peak_gb']:.2f} GB, for {ours['kept_gb']:.2f} GB of draws"
            report.note("  peak memory of fit and sample", kept)
