"""The reference workloads, for jsvar and for its peers."""

import os
from pathlib import Path

import pandas as pd

from bench.harness import timed

UHLIG_HORIZON = 60
_FALLING = ["log_gdp_deflator", "log_commodity_prices", "log_nonborrowed_reserves"]
UHLIG_SIGNS = {**dict.fromkeys(_FALLING, "-"), "fed_funds_rate": "+"}


def data_folder() -> Path:
    return Path(os.environ["JSVAR_TEST_DATA"])


def dataset(name: str) -> pd.DataFrame:
    return pd.read_csv(data_folder() / f"{name}.csv", index_col="date", parse_dates=True)


def uhlig_data() -> pd.DataFrame:
    data = dataset("us_monetary_1965_2007")
    return data * [100 if name.startswith("log_") else 1 for name in data]


def uhlig():
    """Uhlig (2005): the fitted VAR and the restrictions."""
    import jsvar  # not at the top, so that a peer's own process does not pay for it

    return jsvar.fit(uhlig_data(), lags=12), [
        jsvar.Sign("monetary", _FALLING, "-", horizons=range(6)),
        jsvar.Sign("monetary", "fed_funds_rate", "+", horizons=range(6)),
    ]


def volcker():
    """Antolín-Díaz and Rubio-Ramírez (2018)."""
    import jsvar

    var, signs = uhlig()
    return var, [
        *signs,
        jsvar.ShockSign("monetary", "1979-10", "+"),
        jsvar.Contribution("monetary", "fed_funds_rate", "1979-10", "overwhelming"),
    ]


def optimism():
    """Arias, Rubio-Ramírez and Waggoner (2018)."""
    import jsvar

    return jsvar.fit(100 * dataset("optimism"), lags=4), [
        jsvar.Zero("optimism", "log_tfp_adjusted"),
        jsvar.Sign("optimism", "log_real_stock_prices", "+"),
    ]


def tsecon_uhlig_signs(signs=UHLIG_SIGNS, horizons=range(6)) -> list[tuple[int, int, int, str]]:
    columns = list(uhlig_data())
    return [(columns.index(name), 0, h, sign) for name, sign in signs.items() for h in horizons]


def tsecon_uhlig(draws: int) -> int:
    """Run the peer on the uhlig workload, and return how many draws it accepted."""
    import tsecon

    result = tsecon.sign_restricted_svar(
        uhlig_data().to_numpy(), tsecon_uhlig_signs(), lags=12, horizon=UHLIG_HORIZON, n_draws=draws
    )
    return result["diagnostics"]["accepted"]


def tsecon_uhlig_rate() -> float:
    """The peer's accepted draws a second."""
    accepted = []
    timing = timed(lambda: accepted.append(tsecon_uhlig(1000)), repeats=3)
    return accepted[-1] / timing.seconds
