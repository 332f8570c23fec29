"""Small models, each stated twice: in jsvar's vocabulary, and in NumPy for the plain sampler.

The samples are short, so that errors of order 1/T and differences between priors show.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import jsvar
from jsvar import (
    Bound,
    Contribution,
    Custom,
    Ratio,
    Reaction,
    ShockRank,
    ShockSign,
    Sign,
    VarianceShare,
    Zero,
)
from tests.oracles import sampler as reference

OUTPUT, PRICES, RATE = range(3)
IMPACT = np.array([[-0.4, 0.8, 0.6], [-0.5, 0.5, -0.5], [0.9, 0.5, -0.1]])
COEFS = np.array([[0.5, 0.1, -0.2], [0.2, 0.6, -0.1], [0.1, 0.2, 0.6]])
LAGS = 2


def simulate(shocks, impact=IMPACT, coefs=COEFS, columns=("output", "prices", "rate")):
    """Quarterly data from a VAR(1)."""
    rows = [np.zeros(len(impact))]
    for shock in shocks:
        rows.append(0.3 + coefs @ rows[-1] + impact @ shock)
    dates = pd.period_range("1990Q1", periods=len(shocks), freq="Q")
    return pd.DataFrame(rows[1:], dates, list(columns))


def short_sample(seed=0):
    shocks = np.random.default_rng(seed).standard_normal((LAGS + 18, 3))
    shocks[LAGS + 5] = [3.5, 0.2, -0.3]  # a large policy shock for the narratives to be about
    return simulate(shocks)


def open_economy_sample():
    impact = np.array(
        [[1, 0.7, 0, 0], [0.4, -0.6, 0, 0], [0.5, 0.3, 0.8, 0.6], [0.3, -0.2, 0.5, -0.7]]
    )
    shocks = np.random.default_rng(0).standard_normal((24, 4))
    columns = ["world output", "world prices", "output", "prices"]
    return simulate(shocks, impact, 0.4 * np.eye(4) + 0.1 * np.tri(4), columns)


def date(row):
    return str(pd.Period("1990Q1") + LAGS + row)


def every(*conditions):
    """For each model, whether all entries of all conditions hold."""
    return np.all([c.reshape(len(c), -1).all(axis=1) for c in conditions], axis=0)


@dataclass(frozen=True, eq=False)
class Case:
    restrictions: list
    signs: Callable
    zeros: dict = field(default_factory=dict)
    on_shocks: Callable | None = None
    episodes: tuple = ()
    data: pd.DataFrame = field(default_factory=short_sample)
    lags: int = LAGS
    stable: bool = False

    @functools.cached_property
    def var(self):
        return jsvar.fit(self.data, self.lags, stable=self.stable)

    def admissible(self, models):
        holds = self.signs(models)
        if self.on_shocks:
            holds &= self.on_shocks(models.shocks)
        for episode in self.episodes:
            for contribution in episode:
                holds &= contribution.holds(models, models.shocks[:, None])[:, 0]
        return holds

    def sample(self, **options):
        return jsvar.sample(self.var, self.restrictions, **{"seed": 0, **options})


@functools.cache
def plain_joint(case, draws=6000):
    """The plain sampler's models, their log weights, and its acceptance rate."""
    random, data = np.random.default_rng(1), case.data.to_numpy()
    models, rate = reference.sample_joint(
        data, case.lags, case.admissible, case.zeros, draws, random
    )
    log_weights = np.zeros(draws)
    if case.zeros:
        log_weights += reference.zero_log_weights(models, case.zeros)
    if case.episodes:
        log_weights += reference.narrative_log_weights(
            models, case.on_shocks, case.episodes, random
        )
    return models, log_weights, rate


def _tightening(models, horizon=0, shock=0):
    irf = models.irf(horizon)[..., shock]
    return every(irf[:, :, RATE] > 0, irf[:, :, PRICES] < 0)


def tightening(horizons=0):
    return [Sign("policy", "rate", "+", horizons), Sign("policy", "prices", "-", horizons)]


ONE_SHOCK = Case(tightening(range(3)), lambda models: _tightening(models, 2))

# The shock named second has more impact signs, so the sampler draws it first.
SEVERAL_SHOCKS = Case(
    [
        Sign("demand", "prices", "+"),
        Sign("demand", "output", "+", horizons=2, cumulative=True),
        *tightening(),
        Sign("policy", "output", "-", horizons="long_run"),
    ],
    lambda m: every(
        m.impact[:, PRICES, 0] > 0,
        m.irf(2)[:, :, OUTPUT, 0].sum(axis=1) > 0,
        _tightening(m, shock=1),
        m.long_run[:, OUTPUT, 1] < 0,
        m.stable,  # or else the responses have no sum
    ),
    stable=True,
)

# The two samplers draw these shocks in opposite orders, which the weights must make up for.
ZEROS = Case(
    [
        Zero("demand", "rate", horizons=1),
        Sign("demand", "output", "+"),
        Zero("policy", "output"),
        Sign("policy", "rate", "+", horizons=[1, 2]),
    ],
    lambda m: every(m.impact[:, OUTPUT, 0] > 0, m.irf(2)[:, 1:, RATE, 1] > 0),
    zeros={1: [lambda m: m.impact[:, OUTPUT]], 0: [lambda m: m.irf(1)[:, 1, RATE]]},
)

POLICY_RULE = Case(
    [
        Reaction("policy", "rate", "output", "0"),
        Reaction("policy", "rate", "prices", "+"),
        ShockSign("policy", date(5), "+"),
        Contribution("policy", "rate", date(5), "largest"),
    ],
    lambda m: every(m.a0[:, RATE, 0] > 0, -m.a0[:, PRICES, 0] / m.a0[:, RATE, 0] > 0),
    zeros={0: [lambda m: m.a0[:, OUTPUT]]},
    on_shocks=lambda shocks: shocks[:, 5, 0] > 0,
    episodes=([reference.Contribution(0, RATE, 5, 5, "largest")],),
)


def _shares_within(models, variable, lower, upper):
    share = models.fevd(0)[:, 0, variable, 0]
    return (lower < share) & (share < upper)


# The variance shares keep each narrative's chance away from zero, and so the weights bounded.
NARRATIVES = Case(
    [
        VarianceShare("policy", "rate", lower=0.2),
        VarianceShare("policy", "output", upper=0.5),
        ShockSign("policy", date(5), "+"),
        Contribution("policy", "rate", date(5), "overwhelming"),
        Contribution("policy", "rate", date(4), "largest", end=date(6)),
        Contribution("policy", "output", date(10), "negligible"),
        Contribution("policy", "output", date(13), "smallest"),
    ],
    lambda m: _shares_within(m, RATE, 0.2, 1) & _shares_within(m, OUTPUT, 0, 0.5),
    on_shocks=lambda shocks: shocks[:, 5, 0] > 0,
    episodes=(
        [
            reference.Contribution(0, RATE, 5, 5, "overwhelming"),
            reference.Contribution(0, RATE, 4, 6, "largest"),
        ],
        [reference.Contribution(0, OUTPUT, 10, 10, "negligible")],
        [reference.Contribution(0, OUTPUT, 13, 13, "smallest")],
    ),
)

RANK = Case(
    [
        VarianceShare("policy", "output", lower=0.08),
        ShockRank("policy", date(5), "+"),
        Contribution("policy", "output", date(5), "overwhelming"),
    ],
    lambda m: _shares_within(m, OUTPUT, 0.08, 1),
    on_shocks=lambda shocks: (shocks[:, :, 0].argmax(axis=1) == 5) & (shocks[:, 5, 0] > 0),
    episodes=([reference.Contribution(0, OUTPUT, 5, 5, "overwhelming")],),
)


def _rate_fades(draw):
    rate = draw.irf("policy", "rate")
    return rate[0] - rate[3], draw.coefs[0, OUTPUT, PRICES] < 0.6


def _magnitudes(models):
    irf, shares = models.irf(3), models.fevd(2)
    elasticity = irf[:, 0, PRICES, 0] / irf[:, 0, RATE, 0]
    return every(
        irf[:, 0, RATE, 0] > 0,
        irf[:, :2, RATE, 0].sum(axis=1) < 2,
        irf[:, 0, OUTPUT, 1] > irf[:, 0, OUTPUT, 0],
        irf[:, 0, OUTPUT, 1] > irf[:, 0, PRICES, 1],
        np.abs(irf[:, 1, PRICES, 1]) < 0.6,
        (elasticity > -2) & (elasticity < 0.3),
        (shares[:, 2, RATE, 0] > 0.1) & (shares[:, 2, RATE, 0] < 0.8),
        irf[:, 0, RATE, 0] > irf[:, 3, RATE, 0],
        models.lag(1)[:, OUTPUT, PRICES] < 0.6,
    )


MAGNITUDES = Case(
    [
        Bound("policy", "rate", lower=0),
        Bound("policy", "rate", upper=2, horizons=1, cumulative=True),
        Bound("supply", "output", lower=("policy", "output")),
        Bound("supply", "output", lower=("supply", "prices")),
        Bound("supply", "prices", upper=0.6, horizons=1, absolute=True),
        Ratio("policy", "prices", "rate", lower=-2, upper=0.3),
        VarianceShare("policy", "rate", lower=0.1, upper=0.8, horizons=2),
        Custom("policy", _rate_fades, horizon=3),
    ],
    _magnitudes,
)

OPEN_ECONOMY = Case(
    [
        Sign("world demand", ["world output", "world prices"], "+"),
        Sign("world supply", "world output", "+"),
        Sign("world supply", "world prices", "-"),
        Zero("demand", ["world output", "world prices"]),
        Sign("demand", ["output", "prices"], "+"),
        Zero("supply", ["world output", "world prices"]),
        Sign("supply", "output", "+"),
        Sign("supply", "prices", "-"),
    ],
    lambda m: every(
        m.impact[:, :2, :2] * [[1, 1], [1, -1]] > 0, m.impact[:, 2:, 2:] * [[1, 1], [1, -1]] > 0
    ),
    zeros={shock: [lambda m: m.impact[:, 0], lambda m: m.impact[:, 1]] for shock in (2, 3)},
    data=open_economy_sample(),
    lags=1,
)


def bounded(lower=1e-9, upper=1e9, gap=1e-9):
    """One compiled structure that is loose, in two pieces, tight or empty, by its numbers."""
    return Case(
        [
            Sign("policy", "rate", "+"),
            Bound("policy", "rate", lower=lower, upper=upper),
            Bound("policy", "prices", lower=gap, absolute=True),
        ],
        lambda m: every(
            m.impact[:, RATE, 0] > max(lower, 0),
            m.impact[:, RATE, 0] < upper,
            np.abs(m.impact[:, PRICES, 0]) > gap,
        ),
    )
