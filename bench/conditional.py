"""The conditional rotation prior with three shocks, against the first release."""

import json
import statistics
import warnings

import jsvar
from bench import workloads
from bench.harness import Report, first_release, printed_json, timed

DRAWS = 5000
# For each shock, the variables that rise and those that fall for six months.
SIGNS = {
    "monetary": (
        "fed_funds_rate",
        "log_gdp_deflator log_commodity_prices log_nonborrowed_reserves",
    ),
    "demand": ("log_real_gdp log_gdp_deflator log_commodity_prices fed_funds_rate", ""),
    "supply": ("log_real_gdp", "log_gdp_deflator log_commodity_prices fed_funds_rate"),
}


def print_rate() -> None:
    warnings.filterwarnings("ignore", ".*thin, not empty")  # true of a few, for both alike
    var, _ = workloads.uhlig()
    signs = [
        jsvar.Sign(shock, names.split(), sign, range(6))
        for shock, groups in SIGNS.items()
        for names, sign in zip(groups, "+-", strict=True)
        if names
    ]
    options = {"draws": DRAWS, "seed": 0, "rotation_prior": "conditional", "progress": False}
    print(json.dumps(DRAWS / timed(lambda: jsvar.sample(var, signs, **options)).seconds))


def run(report: Report) -> None:
    job = ["-c", "from bench.conditional import print_rate; print_rate()"]
    with first_release() as folder:
        rounds = [(printed_json(job), printed_json(job, folder)) for _ in range(2)]
    rates = map(statistics.mean, zip(*rounds, strict=True))
    report.ratio("three shocks against the first release", *rates, unit="draws/s", target=5)
