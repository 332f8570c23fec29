"""Where each downloadable set is published, and how its file becomes a tidy table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from xml.etree import ElementTree

import pandas as pd


@dataclass(frozen=True)
class Source:
    """One file at one commit. The checksum fixes its content, so its dates can be stated here."""

    repository: str
    commit: str
    path: str
    sha256: str
    read: Callable[[Path], pd.DataFrame]
    start: str
    frequency: str
    columns: Mapping[str, str]  # the source's name -> ours, in our order

    @property
    def file_name(self) -> str:
        return PurePosixPath(self.path).name

    def address(self, host: str) -> str:
        return f"{host}/{self.repository}/{self.commit}/{self.path}"

    def tidy(self, file: Path) -> pd.DataFrame:
        values = self.read(file)[list(self.columns)].to_numpy(dtype=float)
        dates = pd.date_range(self.start, periods=len(values), freq=self.frequency)
        index = pd.DatetimeIndex(dates.to_numpy(), name="date")
        return pd.DataFrame(values, index=index, columns=list(self.columns.values()))


def _read_r(file: Path) -> pd.DataFrame:
    import rdata

    # rdata cannot convert a multivariate time series, so keep it as a labelled matrix.
    constructors = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "mts": lambda matrix, _: matrix.to_pandas(),
    }
    (table,) = rdata.read_rda(file, constructor_dict=constructors).values()
    return table


def _read_gretl(file: Path) -> pd.DataFrame:
    root = ElementTree.parse(file).getroot()
    table = pd.DataFrame(
        [(row.text or "").replace("NA", "nan").split() for row in root.iter("obs")],
        columns=[variable.get("name") for variable in root.iter("variable")],
    )
    return table.map(float).dropna(how="all")  # the file ends with empty quarters


SOURCES = {
    "us_monetary_1965_2007": Source(
        repository="bsvars/bsvarSIGNs",
        commit="b48e145e33f37fc7bb2421bfbf4ae3e0fbda9767",
        path="data/monetary.rda",
        sha256="a39c937b96709d97c1e68ab20c90eed02cc0be94b2319b04662398a2eb2950e1",
        read=_read_r,
        start="1965-01-01",
        frequency="MS",
        columns={
            "gdpc1": "log_real_gdp",
            "gdpdef": "log_gdp_deflator",
            "cprindex": "log_commodity_prices",
            "totresns": "log_total_reserves",
            "bognonbr": "log_nonborrowed_reserves",
            "fedfunds": "fed_funds_rate",
        },
    ),
    "optimism": Source(
        repository="bsvars/bsvarSIGNs",
        commit="b48e145e33f37fc7bb2421bfbf4ae3e0fbda9767",
        path="data/optimism.rda",
        sha256="cad10bc0b7badf52f42d44306b7d38b7896e4f9729df8ea88ee9006868c3e277",
        read=_read_r,
        start="1955-01-01",
        frequency="QS",
        columns={
            "productivity": "log_tfp_adjusted",
            "stock_prices": "log_real_stock_prices",
            "consumption": "log_consumption",
            "real_interest_rate": "real_interest_rate",
            "hours_worked": "log_hours",
        },
    ),
    "cho_moreno": Source(
        repository="gretl-project/gretl",
        commit="7745c2c08f902fedc3ee893972630521eeb3258d",
        path="addons/SVAR/examples/chomoreno_fromeviewswf.gdt",
        sha256="01e1c1fe12b0f076e5ccb2cc3904e1e606f35672e93fa9cd724c136c63d70989",
        read=_read_gretl,
        start="1981-01-01",
        frequency="QS",
        columns={"GAP": "output_gap", "INFL": "inflation", "FF": "fed_funds_rate"},
    ),
    "gertler_karadi_2015": Source(
        repository="mikkelpm/svma_iv",
        commit="c8a8d15dff4a6f7244824d56d2015bb76087a521",
        path="applications/gk/gk2015.csv",
        sha256="fd4880a0c350e4f78fc827d723909b63ee7d6e025b3e6e4a91d266efdc45fc15",
        read=pd.read_csv,
        start="1979-07-01",
        frequency="MS",
        columns={
            "gs1": "treasury_rate_1y",
            "logcpi": "log_cpi_x100",
            "logip": "log_industrial_production_x100",
            "ebp": "excess_bond_premium",
            "ff": "fed_funds_rate",
            "gs2": "treasury_rate_2y",
            "mortg_spread_m": "mortgage_spread",
            "cp3m_spread_m": "commercial_paper_spread",
            "ff4_tc": "proxy_ff4",
            "mp1_tc": "proxy_ff1",
            "ed2_tc": "proxy_ed2",
            "ed3_tc": "proxy_ed3",
            "ed4_tc": "proxy_ed4",
        },
    ),
    "mertens_ravn_2013": Source(
        repository="cran/pvars",
        commit="bc8468e85a837f8915966f0c386897775ab5bece",
        path="data/PCIT.RData",
        sha256="b22dcd61763c3e33f3e5c3486a06a700ab3d32a05c9f0491d43841331beff906",
        read=_read_r,
        start="1950-01-01",
        frequency="QS",
        columns={
            "APITR": "personal_tax_rate",
            "ACITR": "corporate_tax_rate",
            "PITB": "log_personal_tax_base",
            "CITB": "log_corporate_tax_base",
            "GOV": "log_government_spending",
            "RGDP": "log_real_gdp",
            "DEBT": "log_government_debt",
            "m_PI": "proxy_personal",
            "m_CI": "proxy_corporate",
            "T_PI": "narrative_personal",
            "T_CI": "narrative_corporate",
        },
    ),
}
