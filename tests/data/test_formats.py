"""Each format gives the planted frame, and is refused clearly when damaged or huge."""

import bz2
import gzip
import io
import lzma
import sys
import tracemalloc
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata
import scipy.io
import xlwt

from jsvar import DataError, JsvarError, ResourceError, _limits, read_data


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def saved(write):
    write("saved")
    return Path("saved").read_bytes()


def xlsx(frame):
    frame.to_excel(buffer := io.BytesIO(), engine="openpyxl")
    return buffer.getvalue()


def xls(frame):
    book, as_date = xlwt.Workbook(), xlwt.easyxf(num_format_str="MMM-YY")
    book.add_sheet("notes").write(0, 0, "Read me")
    sheet = book.add_sheet("data")
    for row, cells in enumerate([("", *frame), *frame.itertuples()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell, *[as_date] * (column == 0))
    return saved(book.save)


def matlab(variables):
    scipy.io.savemat(buffer := io.BytesIO(), variables, do_compression=True)
    return buffer.getvalue()


def stata(frame, version, unit):
    options = {"convert_dates": {"date": unit}, "version": version, "write_index": False}
    return saved(partial(frame.astype("float32").reset_index().to_stata, **options))


def r_object(value, attributes):
    """An .rds file whose vector, or last column, has the attributes of dates or a time series."""
    content = rdata.conversion.convert_python_to_r_data(value)
    vector = content.object.value[-1] if isinstance(value, pd.DataFrame) else content.object
    about = rdata.conversion.convert_python_to_r_data(attributes, file_type="rda").object
    vector.attributes, vector.info.attributes, vector.info.object = about, True, True
    return saved(lambda path: rdata.unparser.unparse_file(path, content))


def with_text_dates(frame):
    dates = pd.Series(frame.index.strftime("%F"), dtype=object)
    return frame.reset_index(drop=True).assign(date=dates)


def datenums(frame):
    return np.array([day.toordinal() + 366.0 for day in frame.index])


WRITERS = {
    "gzip": lambda f: gzip.compress(f.to_csv().encode()),
    "bzip2": lambda f: bz2.compress(f.to_csv().encode()),
    "xz": lambda f: lzma.compress(f.to_csv().encode()),
    "zip": lambda f: zipped(
        {"a/data.csv": f.to_csv(), "about.csv": "x,y\nu,v", "a.pdf": b"\0", "__MACOSX/._a.csv": ""}
    ),
    "zipped workbook": lambda f: zipped({"book.xlsx": xlsx(f)}),
    "xls": xls,
    "Stata 10": lambda f: stata(f, 114, "tq"),
    "Stata 14": lambda f: stata(f, 118, "td"),
    "Parquet": lambda f: f.to_parquet(),
    "Parquet periods": lambda f: f.to_period("Q").to_parquet(),
    "Parquet text": lambda f: with_text_dates(f).to_parquet(),
    "Feather": lambda f: saved(f.reset_index().to_feather),
    "MATLAB vectors": lambda f: matlab({"t": datenums(f), **f.to_dict("list"), "lags": 4}),
    "MATLAB matrix": lambda f: matlab(
        {"s": {"y": f.to_numpy(), "names": np.array([*f], object), "t": [*f.index.strftime("%F")]}}
    ),
    "rds": lambda f: saved(lambda path: rdata.write_rds(path, with_text_dates(f))),
    "rds with dates": lambda f: r_object(
        f.reset_index(drop=True).assign(t=datenums(f) - 719529), {"class": "Date"}
    ),
    "RData": lambda f: saved(
        lambda path: rdata.write_rda(path, {"n": 1, "us": with_text_dates(f)}, compression="xz")
    ),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_is_known_by_its_content(read, quarters, kind):
    content = WRITERS[kind](quarters.frame)
    quarters.check(read(content))
    with pytest.raises(JsvarError):
        read(content[: len(content) // 2])


def test_time_series_of_r(read, quarters, data_folder, read_dataset):
    values, seconds = quarters.frame["gdp"].to_numpy(), quarters.frame.index.asi8 / 1e6
    for attributes in [
        {"class": "ts", "tsp": np.array([1997, 2001.75, 4])},
        {"class": "xts", "index": seconds - 3600},
        {"class": "xts", "index": seconds - 9 * 3600, "tzone": "Asia/Tokyo"},
        {"class": "zoo", "index": 1997 + np.arange(20) / 4},
    ]:
        quarters.check(read(r_object(values, attributes)), ["value"])
    found, expected = read_data(data_folder / "sources/optimism.rda"), read_dataset("optimism")
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found, expected)


def test_labels_of_stata_name_units_and_leave_dummies_as_numbers(read, quarters):
    war = pd.Categorical.from_codes(np.arange(20) % 2, ["peace", "war"])
    panel = pd.concat({u: quarters.frame.assign(war=war) for u in "XYZ"}, names=["country"])
    found = read(saved(panel.reset_index().astype({"country": "category"}).to_stata))
    quarters.check(found[["Z.gdp", "Z.rate"]], ["Z.gdp", "Z.rate"])
    assert found["X.war"].tolist() == list(war.codes)


def test_sheet_chooses_among_files_and_objects(read, quarters):
    frame = quarters.frame
    tables = {"a": with_text_dates(2 * frame), "b": with_text_dates(frame)}
    for content, sheet in [
        (zipped({"a.csv": (2 * frame).to_csv(), "b.csv": frame.to_csv()}), "b.csv"),
        (zipped({"a.xlsx": xlsx(2 * frame), "b.xlsx": xlsx(frame)}), "b.xlsx"),
        (zipped({"a.xls": xls(2 * frame), "b.xls": xls(frame)}), "b.xls/data"),
        (zipped({"a.xls": xls(2 * frame), "b.xls": xls(frame)}), "b.xls"),
        (saved(lambda path: rdata.write_rda(path, tables)), "b"),
    ]:
        with pytest.raises(DataError, match="sheet='a"):
            read(content)
        quarters.check(read(content, sheet=sheet))


def test_a_missing_extra_gives_its_install_command(read, quarters, monkeypatch):
    content = quarters.frame.to_parquet()
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(DataError, match="pip install pyarrow"):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"<!DOCTYPE html><p>Not found", "web page"),
        (zipped({"mimetype": "", "content.xml": ""}), "OpenDocument"),
        (zipped({}), "empty"),
        (gzip.compress(gzip.compress(gzip.compress(b"a,b"))), "within archives"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "-v7"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_named(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


HUGE = {
    "gzip": lambda size: gzip.compress(bytes(size), 1),
    "bzip2": lambda size: bz2.compress(bytes(size // 20), 1) * 20,
    "zip": lambda size: zipped({"a.csv": bytes(size)}),
    "gzip in zip": lambda size: zipped({"a.gz": gzip.compress(bytes(size), 1)}),
    "MATLAB": lambda size: matlab({"s": {"x": np.zeros(size // 8)}}),
    "Parquet": lambda size: pd.DataFrame({"x": np.zeros(size // 8)}).to_parquet(),
    "Feather": lambda size: saved(pd.DataFrame({"x": np.zeros(size // 8)}).to_feather),
    "workbook": lambda size: zipped({"[Content_Types].xml": "", "sheet.xml": "<c/>" * (size // 4)}),
}


@pytest.mark.parametrize("kind", HUGE)
def test_a_small_file_that_expands_hugely_is_refused_before_it_does(read, kind, monkeypatch):
    content = HUGE[kind](size := 20_000_000)
    monkeypatch.setattr(_limits, "DATA_BYTES", size // 20)
    monkeypatch.setattr(_limits, "CELLS", size // 200)
    tracemalloc.start()
    try:
        with pytest.raises(ResourceError, match="limit of 1"):
            read(content)
        assert tracemalloc.get_traced_memory()[1] < size / 2
    finally:
        tracemalloc.stop()
