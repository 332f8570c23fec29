"""Messages stay short, however many the names and however long."""

import numpy as np
import pandas as pd
import pytest

import jsvar

NAMES = [f"{'Loans to households, ' * 30}series {number}" for number in range(300)]
WIDE = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 300)), columns=NAMES)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jsvar.fit(WIDE, list(range(1000))), "lags must be a whole number"),
        (lambda: jsvar.fit(WIDE, 1, trend="c" * 10**6), "Choose from 'n', 'c', 'ct'"),
        (lambda: jsvar.fit(pd.concat([WIDE, WIDE], axis=1), 1), "series 0'.* and 298 others"),
        (lambda: jsvar.Recursive(NAMES * 2), "and 298 others more than once"),
    ],
)
def test_a_refusal_is_short_and_still_names_its_cause(call, words):
    with pytest.raises(jsvar.JsvarError, match=words) as refusal:
        call()
    assert len(str(refusal.value)) < 400


@pytest.mark.parametrize(
    ("asked", "offered"),
    [("X123", "Real output of the north \\(X123\\)"), ("RATE", "rate"), ("rte", "rate")],
)
def test_the_nearest_of_many_names_is_offered(tmp_path, asked, offered):
    names = [f"Real output of the north (X{number})" for number in range(298)]
    table = WIDE.set_axis([*names, "real rate", "rate"], axis=1)
    table.set_axis(range(1990, 2002)).to_csv(path := tmp_path / "wide.csv")
    with pytest.raises(jsvar.ArgumentError, match=f"Did you mean '{offered}'") as refusal:
        jsvar.read_data(path, columns=asked)
    assert len(str(refusal.value)) < 400
