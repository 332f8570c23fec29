"""The fast importance weights, and the degrees of freedom, against the full volume element."""

import functools

import numpy as np
import pytest

import jsvar
from jsvar import Proxy, ProxyCorrelation, Reaction, Zero
from tests.oracles.proxy_simulation import exogeneity_log_weight
from tests.oracles.volume_element import VolumeElement
from tests.schemes import proxy_cases
from tests.schemes.proxy_cases import degrees_of_freedom, log_weights, proposals, target_of

DATA, _, INSTRUMENTS = proxy_cases.economy(periods=60, noise=0.4)
LATE = INSTRUMENTS.iloc[15:]
DRAWS, LAGS = 12, 2


def exogeneity(system):
    return list(system.responses(0)[0, 3:])


# Each case: restrictions, instruments, their own lags, and the zero rows of each shock.
CASES = {
    "one and a zero": (
        [Proxy("policy", LATE["surprise"], lags=1), Zero("other one", "prices", horizons=3)],
        (1, 1, lambda s: [[], [*exogeneity(s), s.responses(3)[3, 1]], exogeneity(s)]),
    ),
    "two and a zero": (
        [Proxy(["supply", "policy"], LATE[["costs", "futures"]]), Zero("policy", "output", 1)],
        (2, 0, lambda s: [[], [s.responses(1)[1, 0]], exogeneity(s)]),
    ),
    "two and a zero correlation": (
        [
            Proxy(["supply", "policy"], LATE[["costs", "futures"]]),
            ProxyCorrelation("policy", "costs", "0"),
        ],
        (2, 0, lambda s: [[], exogeneity(s)[:1], exogeneity(s)]),
    ),
    "zeros on impact, beyond the last lag and on A0": (
        [
            Zero("a", "output"),
            Zero("a", "prices", horizons=3),
            Reaction("b", "rate", "output", "0"),
        ],
        (0, 0, lambda s: [[s.responses(0)[0, 0], s.responses(3)[3, 1]], [s.current[:, 0]], []]),
    ),
}


@functools.cache
def volume_element(case):
    k, own_lags, zeros = CASES[case][1]
    return VolumeElement(3, k, LAGS, own_lags, zeros)


@pytest.mark.parametrize(
    ("case", "prior"),
    [
        ("one and a zero", "joint"),
        ("one and a zero", "uniform_irf"),
        ("two and a zero", "joint"),
        ("two and a zero correlation", "joint"),
        ("two and a zero correlation", "uniform_irf"),
        ("zeros on impact, beyond the last lag and on A0", "uniform_irf"),
    ],
)
@pytest.mark.slow
def test_weights_are_the_full_volume_element(x64, case, prior):
    (restrictions, (_, own_lags, _)), uniform = CASES[case], prior == "uniform_irf"
    target = target_of(jsvar.fit(DATA, LAGS), restrictions, uniform)
    full, random = volume_element(case), np.random.default_rng(0)
    points = [full.parameters(*draw, random) for draw in proposals(target, DRAWS)]
    dofs, periods = degrees_of_freedom(target), (len(DATA) - LAGS, len(LATE) - own_lags)
    fast = log_weights(target, DRAWS)

    def spread(dofs):
        return np.ptp(fast - [full.log_weight(x, dofs, periods, uniform) for x in points])

    assert spread(dofs) < 1e-8
    assert spread([*dofs[:-1], dofs[-1] + 1]) > 0.05


def test_the_simulation_study_uses_the_same_weights(x64):
    target = target_of(jsvar.fit(DATA, LAGS), CASES["two and a zero correlation"][0])
    closed = []
    for _, impact, loadings in proposals(target, DRAWS):
        slopes, noise = loadings["slopes"], loadings["noise_root"]
        impact = impact[:, [2, 0, 1]]
        closed.append(exogeneity_log_weight(impact, slopes @ impact, noise @ noise.T, zero=True))
    assert np.ptp(log_weights(target, DRAWS) - np.array(closed)) < 1e-8
