"""Tight sets: slice chains against rejection, and how both grow with the number of variables."""

import numpy as np
import pandas as pd

import jsvar
from bench import workloads
from bench.harness import Report, timed, timed_process

# FRED-QD mnemonics. The first five variables, the first fifteen, and all thirty-five are used.
LOGS = (
    "GDPC1 GDPCTPI GPDIC1 S&P_500 PCECC96 PCECTPI COMPRNFB PAYEMS OPHNFB INDPRO CPIAUCSL "
    "HOANBS EXPGSC1 IMPGSC1 GCEC1 DPIC96 PRFIx PNFIx HOUST M2REAL BUSLOANSx CONSUMERx PPIACO "
    "OILPRICEx CPILFESL ULCNFB MANEMP"
)
LEVELS = "FEDFUNDS UNRATE GS10 TB3MS BAA10YM GS1 CUMFNS AWHMAN"
FIRST = (
    "GDPC1 GDPCTPI FEDFUNDS GPDIC1 S&P_500 "
    "PCECC96 PCECTPI COMPRNFB PAYEMS OPHNFB INDPRO CPIAUCSL UNRATE GS10 TB3MS"
)
# For each shock, the variables that rise and those that fall on impact.
SIGNS = {
    "supply": ("GDPC1 PCECC96 COMPRNFB OPHNFB S&P_500", "GDPCTPI PCECTPI CPIAUCSL"),
    "demand": ("GDPC1 GDPCTPI FEDFUNDS PCECC96 PCECTPI CPIAUCSL TB3MS", "GPDIC1 UNRATE"),
    "monetary": ("FEDFUNDS TB3MS GS10 UNRATE", "GDPC1 GDPCTPI PCECTPI CPIAUCSL INDPRO"),
    "investment": ("GDPC1 GDPCTPI FEDFUNDS GPDIC1 PCECTPI TB3MS INDPRO", "S&P_500"),
    "financial": ("GDPC1 GDPCTPI FEDFUNDS GPDIC1 S&P_500 PCECTPI TB3MS PAYEMS", ""),
}
DRAWS = 4000


def model(variables: int):
    path = workloads.data_folder() / "as_published" / "fred_qd_2023.csv"
    raw = pd.read_csv(path, index_col=0, skiprows=[1, 2]).dropna(how="all")
    raw = raw.set_axis(pd.to_datetime(raw.index)).rename(columns=lambda c: c.replace(" ", "_"))
    data = pd.concat([100 * np.log(raw[LOGS.split()]), raw[LEVELS.split()]], axis=1)
    names = list(dict.fromkeys([*FIRST.split(), *data]))[:variables]
    signs = [
        jsvar.Sign(shock, chosen, sign)
        for shock, groups in SIGNS.items()
        for sign, group in zip("+-", groups, strict=True)
        if (chosen := [name for name in group.split() if name in names])
    ]
    return jsvar.fit(data.loc[:"2019", names], lags=4), signs


def by_slice(variables: int, repeats: int = 1) -> tuple[float, float]:
    """Effective draws a second, warm-up included, and the seconds of the first call."""
    (var, signs), found = model(variables), []

    def job() -> None:
        svar = jsvar.sample(var, signs, draws=DRAWS, seed=0, method="slice", progress=False)
        svar.irf(20)
        found.append(svar.diagnostics)

    timing = timed(job, repeats)
    return min(found[-1].weights_ess, DRAWS) / timing.seconds, timing.first


def run(report: Report) -> None:
    var, signs = model(15)
    found, accepted = [], 10

    def reject(draws: int) -> None:
        options = {"method": "rejection", "max_candidates": 10**10, "progress": False}
        found.append(jsvar.sample(var, signs, draws=draws, seed=0, **options).diagnostics)

    reject(1)
    seconds = timed(lambda: reject(accepted), repeats=0).seconds
    report.value(f"15 variables: acceptance, from {accepted} draws", found[-1].acceptance_rate, "")
    rate, _ = by_slice(15)
    report.ratio("slice against rejection", rate, accepted / seconds, unit="draws/s", target=100)
    for variables in (5, 15, 35):
        process = timed_process(["-c", f"from bench.tight import *; by_slice({variables}, 0)"])
        text = f"{process.seconds:.0f} s and {process.peak_gb:.2f} GB"
        report.note(f"{variables} variables: whole process, {DRAWS:,} effective draws", text)
