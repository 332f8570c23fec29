"""Every size has a limit, which the manual states, and is refused before anything is allocated."""

import itertools
import time
import tracemalloc
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jsvar
from jsvar import Minnesota, Recursive, Sign, _limits, _runtime, cli, kernels
from jsvar.cli.run import run
from jsvar.cli.study.reading import read_study

DATA = jsvar.datasets.load("us_monetary_three_variable")[:"1989"]
VAR, SIGN = jsvar.fit(DATA, 2), Sign("m", "rate", "+")
PROXY, RUN = jsvar.Proxy("m", DATA["rate"].diff().dropna()), {"draws": 10, "seed": 0}
BOUNDS = {"horizon": 2, **RUN}


def point():
    return jsvar.estimate(VAR, Recursive())


def delta():
    return jsvar.delta_method(VAR, Recursive())


def rotation(n):
    with jax.enable_x64(True):
        return jsvar.numpyro.rotation(n)


# Each call, under the word that its refusal must have.
SIZES = {
    "lags": [
        lambda n: jsvar.fit(DATA, n),
        lambda n: jsvar.select_lags(DATA, n),
        lambda n: VAR.ljung_box(n),
        lambda n: VAR.portmanteau(n),
        lambda n: jsvar.Proxy("m", DATA["rate"], lags=n),
        lambda n: jsvar.sufficient_information(DATA["rate"], DATA, components=1, lags=n),
        lambda n: jsvar.dsge.Model(print, variables="x", shocks="e", shock_lags=n),
        lambda n: kernels.lagged_regressors(DATA.to_numpy(), n),
    ],
    "horizon": [
        lambda n: Sign("m", "rate", "+", n),
        lambda n: Sign("m", "rate", "+", range(n)),
        lambda n: Sign("m", "rate", "+", (0 for _ in itertools.count(n))),
        lambda n: jsvar.Zero("m", "rate", n),
        lambda n: jsvar.Bound("m", "rate", lower=0, horizons=n),
        lambda n: jsvar.Ratio("m", "rate", "prices", lower=0, horizons=n),
        lambda n: jsvar.VarianceShare("m", "rate", lower=0.1, horizons=n),
        lambda n: jsvar.MaxShare("m", "rate", n),
        lambda n: jsvar.Match("m", "rate", [1.0, 0.5], horizons=n),
        lambda n: jsvar.Match("m", "rate", np.ones(100), average=min(n, _limits.LAGS)),
        lambda n: jsvar.Custom("m", print, horizon=n),
        lambda n: point().irf(n),
        lambda n: point().fevd(n),
        lambda n: point().to_arviz(n),
        lambda n: delta().irf(n),
        lambda n: delta().fevd(n),
        lambda n: delta().apply(print, horizon=n),
        lambda n: jsvar.anderson_rubin(VAR, PROXY, horizon=n, normalize=("rate", 1)),
        lambda n: jsvar.robust_bounds(VAR, SIGN, **BOUNDS | {"horizon": n}),
        lambda n: kernels.impulse_responses(np.zeros((1, 2, 2)), np.eye(2), n),
        lambda n: kernels.variance_decomposition(np.zeros((1, 2, 2)), np.eye(2), n),
    ],
    "draws": [
        lambda n: jsvar.fit(DATA, 2, prior=Minnesota(cross=0.5), draws=n),
        lambda n: jsvar.sample(VAR, SIGN, draws=n, seed=0),
        lambda n: jsvar.bootstrap(VAR, Recursive(), draws=n, seed=0),
        lambda n: jsvar.robust_bounds(VAR, SIGN, **BOUNDS | {"draws": n}),
        lambda n: point().forecast(2, draws=n),
    ],
    "rotations": [
        lambda n: jsvar.sample(VAR, SIGN, **RUN, max_rotations=n),
        lambda n: jsvar.robust_bounds(VAR, SIGN, **BOUNDS, method="simulation", rotations=n),
        lambda n: jsvar.robust_bounds(VAR, SIGN, **BOUNDS, method="simulation", max_rotations=n),
    ],
    "n": [rotation, lambda n: kernels.haar(jax.random.key(0), n)],
    "average": [
        lambda n: jsvar.Match("m", "rate", [1.0], average=n),
        lambda n: jsvar.dsge.match_responses(jsvar.dsge.new_keynesian(), [], "beta", average=n),
    ],
    "anticipation": [lambda n: jsvar.dsge.labor_search(anticipation=n)],
    "block_length": [lambda n: jsvar.bootstrap(VAR, Recursive(), **RUN, block_length=n)],
    "candidates": [lambda n: jsvar.generate_coefficients(VAR, SIGN, candidates=n, seed=0)],
    "chains": [lambda n: jsvar.fit(DATA, 2, prior=Minnesota(cross=0.5), chains=n)],
    "components": [lambda n: jsvar.sufficient_information(DATA["rate"], DATA, components=n)],
    "periods": [lambda n: jsvar.Volatility("1980-01", periods=n)],
    "proposals": [lambda n: jsvar.sample(VAR, SIGN, **RUN, proposals=n)],
    "quarters": [lambda n: jsvar.dsge.new_keynesian().irf(n)],
    "replications": [
        lambda n: jsvar.reduced_form_shift(
            *[jsvar.sample(VAR, Recursive(), **RUN)] * 2, seed=0, replications=n
        )
    ],
    "rounds": [
        lambda n: jsvar.generate_coefficients(
            VAR, SIGN, candidates=10, generator="adaptive", seed=0, rounds=n
        )
    ],
    "starts": [lambda n: jsvar.robust_bounds(VAR, SIGN, **BOUNDS, starts=n)],
    "steps": [lambda n: point().forecast(n, noise=False)],
    "warmup": [lambda n: jsvar.fit(DATA, 2, prior=Minnesota("integrate"), warmup=n)],
}
STUDY = """
data = { dataset = "us_monetary_three_variable" }
variables = { output = "output", prices = "prices", rate = "rate" }
model = { lags = 2 }
"""
RECURSIVE = 'restrictions = { type = "Recursive" }'


@pytest.mark.filterwarnings("ignore::jsvar.JsvarWarning")
@pytest.mark.parametrize(
    ("word", "call"),
    [pytest.param(w, c, id=f"{w} {i}") for w in SIZES for i, c in enumerate(SIZES[w])],
)
def test_an_absurd_size_is_refused_by_name_with_nothing_allocated(word, call, monkeypatch):
    with pytest.raises(jsvar.JsvarError, match=word) as refusal:
        call(10**100)  # this one also compiles whatever comes before the check
    assert len(str(refusal.value)) < 400
    monkeypatch.setattr(_runtime.memory, "available_memory", lambda: 10**18)
    tracemalloc.start()
    try:
        with pytest.raises(jsvar.JsvarError, match=word):
            call(_limits.DRAWS + 1)
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


def test_a_limit_itself_is_allowed():
    last = _limits.RESTRICTED_HORIZON
    assert Sign("m", "rate", "+", range(last + 1)).horizons[-1] == last
    with pytest.raises(jsvar.ResourceError, match="5,001 is over the limit of 5,000"):
        Sign("m", "rate", "+", range(last + 2))


def test_a_forecast_past_the_end_of_the_calendar_is_refused():
    years = pd.date_range("1900", periods=len(DATA), freq="YS")
    svar = jsvar.estimate(jsvar.fit(DATA.set_axis(years), 2), Recursive())
    with pytest.raises(jsvar.JsvarError, match="fewer steps"):
        svar.forecast(_limits.HORIZON, noise=False)


def test_the_manual_states_every_limit():
    page = (Path(__file__).parents[1] / "docs/limits.md").read_text("utf-8")
    for name, limit in vars(_limits).items():
        if name.isupper() and type(limit) is int:
            stated = f"{limit // 10**6:,} MB" if name.endswith("BYTES") else f"{limit:,}"
            assert f"| {stated} |" in page, name


@pytest.fixture
def check(tmp_path):
    def checked(text):
        (tmp_path / "s.toml").write_text(STUDY + text, "utf-8")
        return read_study(tmp_path / "s.toml").fit()

    return checked


@pytest.mark.parametrize("part", ["a.", '"a\\"b" . ', "'a'\t."])
@pytest.mark.parametrize("form", ["{}a = 1", "[{}a]", "[[ {}a ]]", "x = {{ y = 1, {}a = 1 }}"])
def test_a_deep_key_is_refused_before_it_is_parsed(check, part, form):
    began = time.process_time()
    with pytest.raises(jsvar.ArgumentError, match="line 5: A dotted key"):
        check(form.format(part * 50_000))
    assert time.process_time() - began < 5  # parsing it takes minutes


def test_dots_in_text_and_numbers_are_no_key(check):
    text = f'description = "{"a." * 99}"\n# {"1.5, " * 99}\n[identifications."{"a." * 30}"]\n'
    assert check(text + RECURSIVE).lags == 2


@pytest.mark.parametrize("number", ["9" * 5000, "0x" + "f" * 5000], ids=["decimal", "hex"])
def test_a_number_of_thousands_of_digits_is_refused(check, number):
    with pytest.raises(jsvar.ArgumentError, match="digits"):
        check(f"[identifications.R]\n{RECURSIVE}\ndraws = {number}")


@pytest.mark.parametrize(
    ("verb", "key"),
    [
        ("sample", "proposals"),
        ("sample", "max_rotations"),
        ("robust_bounds", "starts"),
        ("robust_bounds", "rotations"),
        ("generate_coefficients", "rounds"),
    ],
)
def test_a_study_key_over_its_limit_is_refused_before_any_work(check, verb, key):
    with pytest.raises(jsvar.ArgumentError, match=f"R.{key}: .* over the limit"):
        check(f'[identifications.R]\ninference = "{verb}"\n{RECURSIVE}\n{key} = 2_000_000_000')


def test_a_study_must_hold_all_its_identifications_at_once(check, monkeypatch):
    """A draw has 30 parameters and 25 x 9 responses, so 300,000 of them take 612 MB."""
    monkeypatch.setattr(_runtime.memory, "available_memory", lambda: 10**9)
    first, second = (f"[identifications.{k}]\n{RECURSIVE}\ndraws = 300_000\n" for k in "AB")
    assert check(first).lags == 2
    with pytest.raises(jsvar.ArgumentError, match=r"identifications.B: .* 1.2 GB.* 1.0 GB"):
        check(first + second)


@pytest.mark.parametrize(
    ("address", "processes", "said"),
    [("127.0.0.1:1234", 10**12, "--processes: .* limit"), ("127.0.0.1:99999", 2, "a port")],
)
def test_cluster_flags_have_limits(address, processes, said, monkeypatch):
    monkeypatch.setattr(jax.distributed, "initialize", pytest.fail)
    flags = f"--distributed --coordinator {address} --processes {processes} --process-id 0"
    options = cli.make_parser().parse_args(["run", "s.toml", *flags.split()])
    with pytest.raises(jsvar.JsvarError, match=said):
        run(options)
