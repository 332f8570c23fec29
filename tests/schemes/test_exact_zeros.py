"""Zeros that leave one model, in the classical verbs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jsvar
from jsvar import Reaction, Sign, Zero
from jsvar.cli.study.reading import read_study
from tests.inference.classical.cases import NAMES, moving_average, small_var

TRIANGLE = [*(Sign(name, name, "+") for name in NAMES), Zero("p", "y"), Zero("r", ["y", "p"])]
MIXED = [
    *(Sign("s", "y", "+", "long_run"), Sign("d", "p", "-", 1), Sign("m", "r", "+")),
    *(Zero("d", "y", 3), Zero("m", "y", "long_run"), Zero("m", "p")),
]


def test_zeros_on_impact_later_and_in_the_long_run_hold_in_every_replication():
    boot = jsvar.bootstrap(small_var(), MIXED, draws=30, seed=0)
    assert (boot.shock_names, boot.draws) == (("s", "d", "m"), 30)
    assert_allclose(boot.estimate.covariance[0], small_var().covariance, atol=1e-12)
    for svar in (boot, boot.estimate):
        for coefs, impact in zip(svar.coefs.values, svar.impact.values, strict=True):
            paths = moving_average(coefs, 3) @ impact
            lasting = np.linalg.solve(np.eye(3) - coefs.sum(axis=0), impact)
            assert_allclose([paths[3, 0, 1], lasting[0, 2], impact[1, 2]], 0, atol=1e-11)
            assert min(lasting[0, 0], -paths[1, 1, 1], impact[2, 2]) > 0


def test_a_triangle_of_zeros_is_the_recursive_scheme():
    for verb in (
        lambda scheme: jsvar.bootstrap(small_var(), scheme, draws=30, seed=0).impact,
        lambda scheme: jsvar.delta_method(small_var(), scheme).irf(4).to_dataarray(),
    ):
        assert_allclose(verb(TRIANGLE), verb(jsvar.Recursive()), atol=1e-11)


def test_one_shock_can_be_identified_alone_and_by_its_equation():
    rule = [Zero("m", "y"), Reaction("m", "p", "r", "0")]
    recursive = jsvar.estimate(small_var(), jsvar.Recursive()).irf(4).sel(shock="p")
    assert_allclose(jsvar.estimate(small_var(), rule).irf(4).sel(shock="m"), recursive, atol=1e-11)


def test_a_shock_with_no_sign_raises_what_it_moves_most():
    with pytest.warns(jsvar.JsvarWarning, match="sign of 'm'.*on impact: 'r'"):
        svar = jsvar.estimate(small_var(), Zero("m", ["y", "p"]))
    assert_allclose(
        svar.impact[0, :, 0], np.linalg.cholesky(small_var().covariance)[:, 2], 0, 1e-12
    )


def test_replications_that_break_a_further_sign_are_counted():
    free = jsvar.bootstrap(small_var(), jsvar.Recursive(), draws=30, seed=0)
    signs = np.sign(free.irf(1).sel(horizon=1, response="p", shock="r").to_numpy())
    own = np.sign(free.estimate.irf(1).sel(horizon=1, response="p", shock="r").item())
    further = Sign("r", "p", "+" if own > 0 else "-", 1)
    with pytest.warns(jsvar.JsvarWarning, match=f"no solution in {(signs != own).sum()} of 30"):
        boot = jsvar.bootstrap(small_var(), [*TRIANGLE, further], draws=30, seed=0)
    assert_allclose(boot.impact, free.impact[signs == own], atol=1e-11)


@pytest.mark.parametrize(
    ("restrictions", "message"),
    [
        (Zero("m", "y"), "'m' has 1 of its 2"),
        ([Zero("m", ["y", "p"]), Sign("d", "y", "+")], "'d' has 0 of its 1"),
        ([Zero("m", ["y", "p"]), Zero("d", ["y", "r"])], "Too many zeros"),
        ([*TRIANGLE, jsvar.ShockSign("r", 20, "+")], "not ShockSign"),
        ([*TRIANGLE, jsvar.Bound("r", "r", upper=9)], "not Bound"),
        ([*TRIANGLE, Sign("r", "y", "+", 1)], r"does not meet Sign\('r', 'y'"),
        # The first shock moves r alone, so the second's equation already leaves r out.
        ([Zero("m", ["y", "p"]), Reaction("d", "y", "r", "0")], "zero on 'd' is already implied"),
    ],
)
def test_what_leaves_no_single_model_is_refused(restrictions, message):
    with pytest.raises(jsvar.IdentificationError, match=message):
        jsvar.estimate(small_var(), restrictions)


def test_a_study_can_state_them(tmp_path):
    data = small_var().data.set_axis(np.arange(1801, 2003)).rename_axis("year")
    data.to_csv(tmp_path / "data.csv")
    (tmp_path / "study.toml").write_text("""
        data = { file = "data.csv" }
        variables = { y = "y", p = "p", r = "r" }
        model = { lags = 2 }
        [identifications.Zeros]
        inference = "bootstrap"
        draws = 30
        restrictions = [
            { type = "Sign", shock = "s", variables = "y", sign = "+", horizons = "long_run" },
            { type = "Sign", shock = "d", variables = "p", sign = "-", horizons = 1 },
            { type = "Sign", shock = "m", variables = "r", sign = "+" },
            { type = "Zero", shock = "d", variables = "y", horizons = 3 },
            { type = "Zero", shock = "m", variables = "y", horizons = "long_run" },
            { type = "Zero", shock = "m", variables = "p" },
        ]
    """)
    study = read_study(tmp_path / "study.toml")
    found = study.methods[0].run(study.fit()).estimate
    assert_allclose(found.impact, jsvar.estimate(small_var(), MIXED).impact, atol=1e-9)
