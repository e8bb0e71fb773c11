"""Downloads, against a server on loopback."""

import hashlib
import socket
import sys
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pooch
import pytest

from spatweedie import InputError
from spatweedie.datasets.download import PinnedFile, fetch

CONTENT = b"some areas"


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.delenv("SPATWEEDIE_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / name)
    return tmp_path / "spatweedie"


@pytest.fixture
def requested():
    return []


@pytest.fixture
def served(requested):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requested.append(self.path)
            self.send_response(404 if "gone" in self.path else 200)
            self.end_headers()
            self.wfile.write(CONTENT)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        url = f"http://127.0.0.1:{server.server_port}/map.shp"
        yield PinnedFile("land/map.shp", url, hashlib.sha256(CONTENT).hexdigest())
        server.shutdown()


@pytest.fixture
def own_copy(tmp_path, monkeypatch):
    path = tmp_path / "mine" / "land" / "map.shp"
    path.parent.mkdir(parents=True)
    path.write_bytes(CONTENT)
    monkeypatch.setenv("SPATWEEDIE_DATA", str(tmp_path / "mine"))
    return path


def test_a_file_is_downloaded_once_and_again_when_damaged(served, requested, cache):
    assert fetch([served]) == fetch([served]) == [cache / "land" / "map.shp"]
    assert requested == ["/map.shp"]
    (cache / served.path).write_bytes(b"half")
    assert fetch([served])[0].read_bytes() == CONTENT


def test_a_download_with_the_wrong_checksum_is_discarded(served, cache):
    with pytest.raises(OSError, match="expected SHA-256"):
        fetch([replace(served, sha256="0" * 64)])
    assert not list((cache / "land").iterdir())


def test_a_file_gone_from_the_server_is_reported(served):
    with pytest.raises(OSError, match=r"Could not download map\.shp \(HTTPError"):
        fetch([replace(served, url=served.url + ".gone")])


def test_without_a_network_the_error_says_which_file_to_put_where(cache):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        file = PinnedFile("land/map.shp", f"http://127.0.0.1:{closed.getsockname()[1]}/m", "0" * 64)
        with pytest.raises(OSError, match="SPATWEEDIE_DATA") as error:
            fetch([file])
    assert all(part in str(error.value) for part in (file.path, file.url, str(cache)))


def test_the_users_folder_comes_first_and_needs_no_pooch(served, requested, own_copy, monkeypatch):
    monkeypatch.setitem(sys.modules, "pooch", None)
    assert fetch([served]) == [own_copy.resolve()]
    assert not requested
    own_copy.unlink()
    with pytest.raises(ImportError, match=r"spatweedie\[datasets\]"):
        fetch([served])


def test_a_damaged_file_in_the_users_folder_is_refused_and_kept(served, own_copy):
    own_copy.write_bytes(b"edited")
    with pytest.raises(InputError, match="Replace it with http"):
        fetch([served])
    assert own_copy.read_bytes() == b"edited"


@pytest.mark.usefixtures("own_copy")
def test_the_parts_of_a_shapefile_stay_together(served, cache):
    paths = fetch([served, replace(served, path="land/map.dbf")])
    assert {path.parent for path in paths} == {cache / "land"}
