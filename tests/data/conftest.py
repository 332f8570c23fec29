import numpy as np
import pandas as pd
import pytest

from jsvar import read_data


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    """So that no message matches a pattern by quoting the folder."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def read(tmp_path):
    """Reads a file with the given text or bytes."""

    def run(content, **options):
        (tmp_path / "data.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return read_data("data.csv", **options)

    return run


class Planted:
    """Two series with known values, to be written in any layout and found again."""

    def __init__(self, start, count, frequency):
        self.periods = pd.period_range(start, periods=count, freq=frequency)
        values = np.random.default_rng(0).normal([50, 3], 1, (count, 2)).round(2)
        dates = self.periods.start_time.as_unit("us").rename("date")
        self.frame = pd.DataFrame(values, dates, ["gdp", "rate"])

    def lines(self, spell=str, pattern="{},{},{}"):
        rows = zip(self.periods, self.frame.to_numpy().tolist(), strict=True)
        return [pattern.format(spell(period), *values) + "\n" for period, values in rows]

    def text(self, top="date,gdp,rate", spell=str, pattern="{},{},{}", step=1):
        return top + "\n" + "".join(self.lines(spell, pattern)[::step])

    def check(self, found, names=("gdp", "rate")):
        expected = self.frame.iloc[:, : len(names)].set_axis(list(names), axis=1)
        pd.testing.assert_frame_equal(found, expected, check_freq=False, rtol=1e-12)


@pytest.fixture
def months():
    return Planted("1997-01", 60, "M")


@pytest.fixture
def quarters():
    return Planted("1997Q1", 20, "Q")


@pytest.fixture
def planted():
    return Planted
