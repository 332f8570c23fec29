"""Changing the units of a variable changes its results by that factor, and nothing else.

Each case returns arrays that it has freed of their units. The three variables, the exogenous column
and the instrument each get their own unit, from 1e-14 to 1e14.
"""

from functools import cached_property

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import jsvar
from jsvar import AB, LongRun, MaxShare, Minnesota, Reaction, Recursive, Sign, Zero
from tests.inference.classical.cases import NAMES, with_outside_series

SIGNS = [Sign("m", "r", "+", range(3)), Sign("m", "p", "-")]
ZEROS = [
    *(Zero("m", "y"), Zero("m", "y", "long_run"), Sign("m", "r", "+")),
    *(Zero("d", "p", 2), Sign("d", "y", "+"), Sign("s", "p", "+")),
]
DRAWS = {"draws": 20, "seed": 0}
EXTREMES = [[14, -14, 0, -14, 14], [-14, 14, 14, 14, -14]]
EXPONENTS = [*EXTREMES, np.random.default_rng(0).uniform(-14, 14, 5)]


class Rescaled:
    def __init__(self, exponents):
        *self.units, self.oil_unit, unit = 10.0 ** np.asarray(exponents)
        data, oil, instrument = with_outside_series()
        self.data, self.oil = data * self.units, oil * self.oil_unit
        self.proxy = jsvar.Proxy("m", instrument * unit)

    def fit(self, **options):
        return jsvar.fit(self.data, 2, exog=self.oil, **options)

    @cached_property
    def var(self):
        return self.fit()

    def plain(self, x):
        """`x` in the original units. A coefficient also has those of what it multiplies."""
        units = xr.DataArray(self.units, {"response": NAMES})
        if x.name == "exog_coefs":
            return x / units * xr.where(x.term == "oil", self.oil_unit, 1)
        power = {"coefs": 1, "covariance": -1}.get(x.name)
        return x / units * (1 if power is None else units.rename(response="variable") ** power)

    def of_svar(self, svar):
        scaled = [svar.irf(4), svar.coefs, svar.exog_coefs]
        return [*map(self.plain, scaled), svar.fevd(4)]


def posterior(**options):
    return lambda u: [u.plain(x) for x in u.fit(**options).posterior_mean().values()]


def conjugate(u):
    units = np.array([*u.units, *u.units, 1, u.oil_unit])
    prior = jsvar.ConjugatePrior(row_covariance=units**-2, scale=np.square(u.units), dof=5)
    return posterior(prior=prior)(u)


def checks(u):
    table = jsvar.select_lags(u.data, 3, exog=u.oil)
    tests = [u.var.granger(), u.var.ljung_box(6), u.var.portmanteau(6)]
    strength = jsvar.first_stage(u.var, u.proxy.instruments)
    return [*tests, strength, abs(u.var.roots), table["LR"][1:], table["BIC"].diff()[1:]]


def outputs(u):
    svar = jsvar.estimate(u.var, ZEROS)
    future = {"oil": np.full(3, 5 * u.oil_unit)}
    forecast = svar.forecast(3, exog=future, noise=False)
    rule = svar.reaction("d", "r") * u.units[:2] / u.units[2]
    return [
        *map(
            u.plain, [svar.history(), svar.multipliers(4) * u.oil_unit, svar.long_run(), forecast]
        ),
        svar.shocks(),
        rule,
    ]


def estimated(scheme):
    return lambda u: u.of_svar(jsvar.estimate(u.var, scheme or u.proxy))


def bootstrapped(scheme, **options):
    return lambda u: u.of_svar(jsvar.bootstrap(u.var, scheme or u.proxy, **DRAWS, **options))


def delta(scheme, **options):
    return lambda u: [
        u.plain(jsvar.delta_method(u.var, scheme or u.proxy, **options).irf(4).std_error)
    ]


def sampled(restrictions, **options):
    return lambda u: u.of_svar(jsvar.sample(u.var, restrictions or u.proxy, **DRAWS, **options))


def bounded(restrictions, draws, **options):
    def ends(u):
        found = jsvar.robust_bounds(u.var, restrictions, horizon=4, draws=draws, seed=0, **options)
        return [u.plain(found.lower), u.plain(found.upper)]

    return ends


def magnitudes(u):
    _, p, r = u.units
    limits = [
        jsvar.Bound("m", "r", upper=0.5 * r),
        jsvar.Ratio("m", "p", "r", lower=-3 * p / r),
        jsvar.VarianceShare("m", "y", upper=0.5, horizons=2),
    ]
    return sampled([*SIGNS, *limits])(u)


def weak_instrument_sets(u):
    found = jsvar.anderson_rubin(u.var, u.proxy, horizon=4, normalize=("y", u.units[0]))
    return [u.plain(found.lower), u.plain(found.upper)]


def matched(u):
    match = jsvar.Match("m", "p", np.array([0.5, 0.4]) * u.units[1])
    return sampled([Sign("m", "p", "+"), match], proposals=2000)(u)


def generated(u):
    """The generator's coefficients have units, so they are converted with the data."""
    rows, columns = np.triu_indices(3, 1)
    spread = np.array(u.units)[rows] / np.array(u.units)[columns]
    options = {"generator": jsvar.Calibrated(0, spread), "candidates": 100, "seed": 0}
    return u.of_svar(jsvar.generate_coefficients(u.var, Sign("m", ["y", "p"], "+"), **options))


NEWS = MaxShare("news", "p", range(5), after=MaxShare("surprise", "p", 0))
PATTERN = AB([[1, 0, 0], [None, 1, None], [None, 0, 1]])
DUMMIES = Minnesota(sum_of_coefficients=1.0, single_unit_root=1.0)
QUICK = {
    "checks": checks,
    "flat": posterior(trend="ct"),
    "minnesota": posterior(prior=DUMMIES, trend="ct"),
    "conjugate": conjugate,
    "known volatility": posterior(volatility=jsvar.Volatility("1990Q1", scales=[3.0, 2.0])),
    "recursive": estimated(Recursive(["r", "y", "p"])),
    "long run": estimated(LongRun()),
    "max share": estimated(NEWS),
    "zeros": estimated(ZEROS),
    "proxy": estimated(None),
    "bias correction": bootstrapped(LongRun(), bias_correction=True),
    "delta": delta(Recursive()),
    "signs": sampled(SIGNS),
    "exact bounds": bounded(SIGNS, 0),
    "generated": generated,
}
SLOW = {
    "outputs": outputs,
    "optimized": posterior(prior=Minnesota("optimize")),
    "gibbs": posterior(prior=Minnesota(cross=0.5), draws=800),
    "ab": estimated(PATTERN),
    "constrained": estimated(jsvar.Constrained(Sign("r", "y", "+", 1), rotate=True)),
    "proxy bootstrap": bootstrapped(None),
    "zeros delta": delta(ZEROS, robust=True),
    "proxy delta": delta(None),
    "anderson-rubin": weak_instrument_sets,
    "sampled long run": sampled(LongRun()),
    "sampled proxy": sampled(None, rotation_prior="conditional"),
    "uniform irf": sampled(SIGNS, rotation_prior="uniform_irf"),
    "conditional zeros": sampled(
        [Zero("m", "y", "long_run"), Reaction("m", "r", "p", "+")], rotation_prior="conditional"
    ),
    "narrative": sampled([*SIGNS, jsvar.ShockSign("m", "1980Q1", "+")], proposals=200),
    "magnitudes": magnitudes,
    "match": matched,
    "posterior bounds": bounded([*SIGNS, Zero("m", "y")], 5),
    "optimized bounds": bounded([*SIGNS, Sign("d", "y", "+")], 0),
}


@pytest.mark.parametrize(
    "name", [*QUICK, *(pytest.param(name, marks=pytest.mark.slow) for name in SLOW)]
)
def test_results_follow_the_units(name):
    case = (QUICK | SLOW)[name]
    # Searches stop within a tolerance; all else differs by rounding alone.
    tolerance = 1e-4 if name.startswith(("optimized", "constrained")) else 1e-7
    expected = case(Rescaled(np.zeros(5)))
    for exponents in EXPONENTS:
        for found, plain in zip(case(Rescaled(exponents)), expected, strict=True):
            assert_allclose(found, plain, tolerance, tolerance, err_msg=f"units 10^{exponents}")
