import copy
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jsvar
from jsvar import JsvarError, ShockSign, Sign
from jsvar.cli.study.methods import VERBS
from jsvar.cli.study.reading import _study, read_study
from jsvar.cli.study.vocabulary import RESTRICTIONS

SHIPPED = Path(__file__).parents[2] / "studies"
DATA = jsvar.datasets.load("us_monetary_three_variable")
STUDY = """
[data]
dataset = "us_monetary_three_variable"
[variables]
output = "output"
prices = { transform = ["difference"] }
rate = "rate"
[instruments]
z = { column = "rate", transform = "difference" }
[sample]
end = "1999Q4"
[model]
lags = 2
prior = { type = "Minnesota", tightness = 0.3 }
[report]
horizon = 4
[identifications.A]
draws = 50
restrictions = [{ type = "Sign", shock = "m", variables = "rate", sign = "+", horizons = "0 to 2" }]
"""
SIGN = 'type = "Sign", shock = "m", variables = "rate", sign = "+", horizons = "0 to 2"'
AHEAD = "forecast = 2\n[scenarios.S]\n"
M = 'shock = "m", '
VOCABULARY = {
    'A = [[1, 0, 0], ["free", 1, 0], [nan, "free", 1]]':
        jsvar.AB([[1, 0, 0], [None, 1, 0], [None, None, 1]]),
    M + 'variables = "rate", lower = ["m", "output"]':
        jsvar.Bound("m", "rate", lower=("m", "output")),
    'shock_signs = [{ shock = "m", date = "1979-10", sign = "+" }], floor = 0.8, beta = [2, 1]':
        jsvar.Concordance([ShockSign("m", "1979-10", "+")], 0.8, beta=(2, 1)),
    f"restrictions = [{{ {SIGN} }}], rotate = true":
        jsvar.Constrained([Sign("m", "rate", "+", range(3))], rotate=True),
    M + 'variable = "rate", date = "1979M10", kind = "largest"':
        jsvar.Contribution("m", "rate", "1979M10", "largest"),
    'order = ["rate", "output", "prices"]': jsvar.LongRun(["rate", "output", "prices"]),
    M + 'variable = "output", target = [-0.1, -0.2], normalize = ["rate", 0.25]':
        jsvar.Match("m", "output", [-0.1, -0.2], normalize=("rate", 0.25)),
    M + 'variable = "rate", horizons = 4, after = {shock = "a", variable = "rate", horizons = 0}':
        jsvar.MaxShare("m", "rate", 4, after=jsvar.MaxShare("a", "rate", 0)),
    'shocks = "m", instruments = "z"': jsvar.Proxy("m", DATA[["rate"]][1:420]),
    M + 'instrument = "z", sign = "+"': jsvar.ProxyCorrelation("m", "z", "+"),
    M + 'numerator = "output", denominator = "rate", upper = 1':
        jsvar.Ratio("m", "output", "rate", upper=1),
    M + 'policy = "rate", variables = ["output"], sign = "0"':
        jsvar.Reaction("m", "rate", "output", "0"),
    'order = ["prices", "output", "rate"]': jsvar.Recursive(["prices", "output", "rate"]),
    M + 'date = "1979-10", sign = "-"': jsvar.ShockRank("m", "1979-10", "-"),
    M + 'date = "1979-10", sign = "+"': ShockSign("m", "1979-10", "+"),
    M + 'variables = "rate", sign = "-", horizons = [0, 4]': Sign("m", "rate", "-", [0, 4]),
    M + 'variables = "rate", lower = 0.5': jsvar.VarianceShare("m", "rate", lower=0.5),
    M + 'variables = "output", horizons = "long_run"': jsvar.Zero("m", "output", "long_run"),
}  # fmt: skip


@pytest.fixture
def read(tmp_path):
    def run(old="", new="", encoding="utf-8"):
        assert old in STUDY
        (tmp_path / "study.toml").write_text(STUDY.replace(old, new, 1), encoding)
        return read_study(tmp_path / "study.toml")

    return run


def test_every_restriction_but_custom_can_be_written(read):
    assert {type(one).__name__ for one in VOCABULARY.values()} == set(RESTRICTIONS)
    for text, expected in VOCABULARY.items():
        study = read(SIGN, f'type = "{type(expected).__name__}", {text}')
        assert repr(study.methods[0].restrictions) == repr([expected])


def test_the_values_of_options_are_those_that_the_verbs_take():
    var, sign = jsvar.fit(DATA, 2), Sign("m", "rate", "+")
    sizes = {
        "robust_bounds": {"horizon": 1, "draws": 1},
        "generate_coefficients": {"candidates": 1},
    }
    for verb, options in VERBS.items():
        restriction = jsvar.Recursive() if verb == "bootstrap" else sign
        for name, values in options.items():
            given = {"seed": 0, name: "?", **sizes.get(verb, {"draws": 1})}
            with pytest.raises(JsvarError) as refusal:
                getattr(jsvar, verb)(var, restriction, **given)
            listed = re.findall(r"'(\w+)'", str(refusal.value).partition("Choose from")[2])
            assert set(listed) == set(values), (verb, name)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[model]", '[labels]\nrat = "R"\n[model]', "^labels: .*mean 'rate'"),
        ("[model]", "[units]\nrate = 1\n[model]", "^units: .*one line"),
        ("[model]", '[history]\ngroups.g = "mm"\n[model]', "^history.groups.g: .*mean 'm'"),
        ("[model]", '[history]\nstart = "2019-01"\n[model]', "^history: .*1999-12"),
        ("[model]", "[scenarios.S]\n[model]", r"^scenarios: .*\[forecast\]"),
        ("horizon = 4", f"{AHEAD}conditions.rate = [1, 2, 3]", "^scenarios.S: .*raise steps"),
        ("horizon = 4", f"{AHEAD}conditions.rate.mean = 1", "rate.std: .*required"),
        ("horizon = 4", f"{AHEAD}shocks.mm = 1", "^scenarios.S: .*mean 'm'"),
        ("horizon = 4", 'normalize.mm = ["rate", 1]', "^report.normalize: .*mean 'm'"),
        ("horizon = 4", 'cumulative = ["prics"]', "^report.cumulative: .*mean 'prices'"),
        ("horizon = 4", "horizons = [36]", "^report.horizons: .*24"),
        ("horizon = 4", "multipliers = true", "^report.multipliers: .*none"),
        ("draws = 50", 'signs = { shocks = "m", variables.rate = [] }', "rate: .*1 in all"),
        ("[model]", "[modle]", "^modle: .*Did you mean 'model'"),
        ("lags = 2", "lag = 2", "^model.lag: .*Did you mean 'lags'"),
        ("lags = 2", "", "^model.lags: .*required"),
        ("lags = 2", "lags = 2.5", "^model.lags: Expected a whole number"),
        ("lags = 2", "lags = 121", "^model.lags: .*limit of 120"),
        ("lags = 2", 'lags = "AIC"', "^model.max_lags"),
        ("lags = 2", "lags = ", "not valid TOML.*line 13"),
        ("lags = 2", "lags = " + "[" * 5000, "too deeply|not valid TOML"),
        ("tightness", "tighness", "^model.prior.tighness: .*'tightness'"),
        ("0.3", "-1", "^model.prior: tightness must be"),
        ("horizon = 4", "horizon = 1001", "^report.horizon: .*limit"),
        ('"0 to 2"', '"0 to 999999999"', r"restrictions\[1\].horizons: .*limit"),
        ('"0 to 2"', '"range(3)"', 'Write "0 to 6"'),
        ('"Sign"', '"Sgin"', r"^identifications.A.restrictions\[1\].type: .*'Sign'"),
        ('"Sign"', '"Custom"', "never runs"),
        ('variables = "rate"', 'variables = "rte"', r"\[1\].variables: .*mean 'rate'"),
        ('"+"', '"up"', r"restrictions\[1\]: sign must be"),
        (SIGN, 'type = "ShockSign", shock = "m", date = 2005-01-01, sign = "+"', "usable sample"),
        ("draws = 50", 'inference = "bootstrap"', "A.restrictions: .*a set of models"),
        ("draws = 50", 'inference = "bootstrp"', "mean 'bootstrap'"),
        ("draws = 50", 'rotation_prior = "jont"', "^identifications.A.rotation_prior: .*'joint'"),
        ("draws = 50", 'method = "slice"\nproposals = 9', "^identifications.A: .*no `proposals`"),
        ("draws = 50", "draws = 0", "^identifications.A.draws"),
        ("draws = 50", 'shocks = "mm"', "^identifications.A.shocks: .*mean 'm'"),
        ('output = "output"', 'output = "outpt"', "^variables.output: .*mean 'output'"),
        ('["difference"]', '["diference"]', "^variables.prices.transform: .*'difference'"),
        ('["difference"]', '["difference", "log"]', "log of 0, at 1965-02"),
        ('end = "1999Q4"', 'end = "2030"', "^sample.end: .*outside the data"),
        ('end = "1999Q4"', 'start = "1965"', "^sample: .*'prices' has a missing value at 1965-01"),
        ("[var", 'aggregate = { rat = "last" }\n[var', "^data.aggregate.rat: .*'rate'"),
        ("horizon = 4", 'levels = 1\njoint = "joint_set"', "^report.levels: .*below 1"),
        ('dataset = "us_monetary_three_variable"', 'file = "absent.csv"', "^data: .*no such file"),
        (
            "[variables]",
            "[variables]\n" + "".join(f"v{i} = 1\n" for i in range(200)),
            "limit of 200",
        ),
    ],
    ids=lambda value: value[:20],
)
@pytest.mark.filterwarnings("ignore:This is least squares")  # a bootstrap beside a prior
def test_mistakes_name_their_key(read, old, new, message):
    with pytest.raises(JsvarError, match=message):
        read(old, new).fit()


def test_transformations_against_numpy(read):
    steps = [
        '["log", "times_100", "year_on_year"]', '"percent_year_on_year"', '"percent_change"',
        '["detrend"]', '["demean", { times = 4 }]',
    ]  # fmt: skip
    lines = "".join(f'v{i} = {{ column = "rate", transform = {s} }}\n' for i, s in enumerate(steps))
    found = read("[variables]\n", "[variables]\n" + lines, "utf-16").series.variables
    x, time = DATA["rate"].to_numpy()[:420], np.arange(408)
    now = x[12:]
    expected = [
        100 * np.log(now / x[:-12]),
        100 * (now - x[:-12]) / x[:-12],
        100 * (now - x[11:-1]) / x[11:-1],
        now - np.polyval(np.polyfit(time, now, 1), time),
        4 * (now - now.mean()),
    ]
    np.testing.assert_allclose(found.iloc[:, :5].T, expected, atol=1e-10)


def test_files_of_two_frequencies_join(read, tmp_path):
    quarters = pd.period_range("1970Q1", periods=140, freq="Q")
    (tmp_path / "gdp.csv").write_text("t,gdp\n" + "".join(f"{q},{q.ordinal}\n" for q in quarters))
    sources = '[[data]]\nfile = "gdp.csv"\n[[data]]\nfrequency = "quarter"'
    rate = read("[data]", sources).series.variables["rate"]
    np.testing.assert_allclose(rate, DATA["rate"][3:420].to_numpy().reshape(-1, 3).mean(axis=1))


def test_lags_by_criterion(read):
    study = read("lags = 2", 'lags = "BIC"\nmax_lags = 6')
    assert study.fit().lags == jsvar.select_lags(study.series.variables, 6)["BIC"].idxmin()


def places(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


WORDS = st.sampled_from(["", "rate", "type", "file", "times", "model", "Match", "__import__('os')"])
VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.dates() | st.text(max_size=4) | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=4,
)


@settings(max_examples=400)
@given(st.sampled_from(list(VOCABULARY)), st.data())
def test_any_value_anywhere_is_accepted_or_refused_clearly(text, data):
    kind = type(VOCABULARY[text]).__name__
    study = copy.deepcopy(tomllib.loads(STUDY.replace(SIGN, f'type = "{kind}", {text}')))
    node, key = data.draw(st.sampled_from(list(places(study))))
    node[key] = data.draw(VALUES)
    try:
        accepted = _study(study, "", Path("study.toml"))
    except JsvarError:
        return
    assert np.isfinite(accepted.series.variables).all(axis=None)


@pytest.mark.parametrize("path", sorted(SHIPPED.glob("*.toml")), ids=lambda path: path.stem)
@pytest.mark.filterwarnings("ignore:A weak instrument")  # the tax proxies are
def test_shipped_studies_are_valid(path, request, monkeypatch):
    if "downloaded" in path.read_text():
        monkeypatch.setenv(
            "JSVAR_DATA_CACHE", str(request.getfixturevalue("data_folder") / "sources")
        )
    study = read_study(path)
    assert study.fit().variables == tuple(study.series.variables)
    assert len(study.methods) > 1 or study.history or study.forecast


def test_a_data_file_given_as_the_study_is_pointed_to_init(tmp_path):
    with pytest.raises(JsvarError, match="is a data file.*jsvar init"):
        read_study(tmp_path / "macro.XLSX")
