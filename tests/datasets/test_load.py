import dataclasses
import functools
import hashlib
import os
import re
import shutil
import socket
import threading
from http.server import HTTPServer, SimpleHTTPRequestHandler
from types import SimpleNamespace

import pandas as pd
import pytest

from jsvar import ArgumentError, DataError
from jsvar.datasets import _download, load
from jsvar.datasets._catalogue import SOURCES

CONTENT = b"b,a\n1,2\n3,\n"
TO_ROUNDING = {"rtol": 1e-14, "atol": 0}  # older pandas misreads the last digit of a CSV


@pytest.fixture(autouse=True)
def mirror(tmp_path, monkeypatch):
    """An empty loopback mirror and an empty cache, so that no test can reach the real ones."""
    folder, requests, faults = tmp_path / "mirror", [], []
    folder.mkdir()
    monkeypatch.setattr(_download, "PAUSE_SECONDS", (0, 0))

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            match faults.pop(0) if faults else None:
                case None:
                    super().do_GET()
                case "hang up":
                    self.log_request()
                case "cut short":
                    self.send_response(200)
                    self.end_headers()
                    self.wfile.write(CONTENT[:4])
                case status:
                    self.send_error(status)

        def log_request(self, *_):
            requests.append(self.path)

    with HTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=folder)) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        address = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("JSVAR_DATA_MIRROR", address)
        monkeypatch.setenv("JSVAR_DATA_CACHE", str(tmp_path / "cache"))
        yield SimpleNamespace(folder=folder, address=address, requests=requests, faults=faults)
        server.shutdown()
        thread.join()


@pytest.fixture
def offline():
    """The address of a port that we hold and do not listen on."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{held.getsockname()[1]}"


@pytest.fixture
def planted(monkeypatch):
    source = dataclasses.replace(
        SOURCES["gertler_karadi_2015"],
        path="data/planted.csv",
        sha256=hashlib.sha256(CONTENT).hexdigest(),
        columns={"a": "first", "b": "second"},
    )
    monkeypatch.setitem(SOURCES, "planted", source)


def test_bundled_set_needs_neither_network_nor_cache(mirror, tmp_path):
    data = load("us_monetary_three_variable")
    assert list(data) == ["output", "prices", "rate"]
    assert data.index.equals(pd.date_range("1965-01", "2007-12", freq="MS"))
    assert data.index.name == "date"
    assert (data.dtypes == "float64").all()
    assert data["rate"].idxmax() == pd.Timestamp("1981-06")  # the Volcker peak
    assert not mirror.requests
    assert not (tmp_path / "cache").exists()


def test_bundled_set_equals_the_tidy_file(read_dataset):
    name = "us_monetary_three_variable"
    expected = read_dataset(name).set_axis(["output", "prices", "rate"], axis=1)
    pd.testing.assert_frame_equal(load(name), expected, check_exact=True)


@pytest.mark.parametrize("name", SOURCES)
def test_downloads_once_and_equals_the_tidy_file(name, mirror, data_folder):
    source = SOURCES[name]
    served = mirror.folder / source.repository / source.commit / source.path
    served.parent.mkdir(parents=True)
    shutil.copyfile(data_folder / "sources" / served.name, served)
    # Python reads the numbers, since before 3.1 pandas drops digits that follow leading zeros.
    tidy = pd.read_csv(data_folder / f"{name}.csv", index_col="date", dtype=object).map(float)
    tidy.index = pd.to_datetime(tidy.index)
    for _ in range(2):
        pd.testing.assert_frame_equal(load(name), tidy, **TO_ROUNDING)
    assert len(mirror.requests) == 1


def test_keywords_beat_the_environment_and_a_mirror_may_be_flat(
    planted, mirror, offline, tmp_path, monkeypatch
):
    monkeypatch.setenv("JSVAR_DATA_MIRROR", offline)
    (mirror.folder / "planted.csv").write_bytes(CONTENT)
    data = load("planted", mirror=mirror.address + "/", cache=tmp_path / "new" / "folder")
    assert data.loc["1979-07-01"].to_dict() == {"first": 2.0, "second": 1.0}
    assert (tmp_path / "new/folder/planted.csv").read_bytes() == CONTENT
    assert not (tmp_path / "cache").exists()


def test_filled_read_only_cache_is_only_read(planted, mirror, tmp_path):
    cache = tmp_path / "cache"
    cache.mkdir()
    (cache / "planted.csv").write_bytes(CONTENT)
    cache.chmod(0o555)
    modified = cache.stat().st_mtime_ns
    assert load("planted").shape == (2, 2)
    assert cache.stat().st_mtime_ns == modified
    assert not mirror.requests


def test_offline_message_says_which_file_to_put_where(offline, tmp_path):
    with pytest.raises(DataError) as caught:
        load("optimism", mirror=offline)
    assert f"{SOURCES['optimism'].commit}/data/optimism.rda" in str(caught.value)
    assert str(tmp_path / "cache" / "optimism.rda") in str(caught.value)


def test_file_missing_from_the_mirror():
    with pytest.raises(DataError, match="optimism.rda .*HTTP 404"):
        load("optimism")


def test_corrupt_cached_file_is_reported_and_kept(planted, mirror, tmp_path):
    (mirror.folder / "planted.csv").write_bytes(CONTENT)
    file = tmp_path / "planted.csv"
    file.write_bytes(b"edited")
    with pytest.raises(DataError, match=f"{re.escape(str(file))} is corrupt"):
        load("planted", cache=tmp_path)
    assert file.read_bytes() == b"edited"
    assert not mirror.requests


def test_corrupt_download_is_not_cached(planted, mirror, tmp_path):
    (mirror.folder / "planted.csv").write_bytes(CONTENT[:-3])
    with pytest.raises(DataError, match="fails its checksum"):
        load("planted")
    assert not list((tmp_path / "cache").iterdir())


@pytest.mark.parametrize("faults", [[503, 429], ["hang up"], ["cut short", 502]], ids=str)
def test_a_passing_fault_is_retried(planted, mirror, faults):
    (mirror.folder / "planted.csv").write_bytes(CONTENT)
    mirror.faults += [404, *faults]  # the first address is not that of a flat mirror
    assert load("planted").shape == (2, 2)
    assert len(mirror.requests) == 2 + len(faults)


@pytest.mark.parametrize(("status", "attempts"), [(503, 3), (403, 1)])
def test_retries_end_and_a_refusal_gets_none(planted, mirror, status, attempts):
    mirror.faults += [status] * 9
    with pytest.raises(DataError, match=f"HTTP {status}"):
        load("planted")
    assert len(mirror.requests) == attempts


@pytest.mark.skipif(os.name == "nt", reason="Windows has no umask")
@pytest.mark.parametrize(("umask", "mode"), [(0o022, 0o644), (0o007, 0o660), (0o077, 0o600)])
def test_a_download_is_as_readable_as_any_new_file(planted, mirror, tmp_path, umask, mode):
    (mirror.folder / "planted.csv").write_bytes(CONTENT)
    earlier = os.umask(umask)
    try:
        load("planted")
    finally:
        os.umask(earlier)
    assert (tmp_path / "cache/planted.csv").stat().st_mode & 0o777 == mode


def test_bad_arguments(tmp_path):
    with pytest.raises(ArgumentError, match="Did you mean 'optimism'"):
        load("optimsm")
    with pytest.raises(ArgumentError, match="pass it as cache="):
        load("optimism", mirror=str(tmp_path))
    with pytest.raises(ArgumentError, match="cache must be"):
        load("optimism", cache=True)
    (tmp_path / "file").touch()
    with pytest.raises(DataError, match="not a folder that can be written"):
        load("optimism", cache=tmp_path / "file")
