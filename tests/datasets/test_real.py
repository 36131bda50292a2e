import hashlib
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pooch
import pytest

import spde_sphere as ss
from spde_sphere import datasets

NAME, CONTENT = "MF7.shc", b"1 0 -29000 0\n"


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A server on loopback in place of the real one, which answers every request with its `content`."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.requests.append(self.path)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(self.server.content)

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as local:
        local.requests = []
        local.content = CONTENT
        original = datasets.real._ORIGINALS[NAME]._replace(sha256=hashlib.sha256(CONTENT).hexdigest())
        monkeypatch.setitem(datasets.real._ORIGINALS, NAME, original)
        monkeypatch.setattr(datasets.real, "_SERVER", f"http://127.0.0.1:{local.server_port}")
        monkeypatch.setattr(pooch, "os_cache", lambda project: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("SPDE_SPHERE_DATA", raising=False)
        threading.Thread(target=local.serve_forever, args=[0.01], daemon=True).start()
        yield local
        local.shutdown()


def test_a_file_is_downloaded_once_and_again_if_it_is_damaged(server):
    path = datasets.fetch(NAME)
    assert datasets.fetch(NAME) == path and path.read_bytes() == CONTENT
    assert server.requests == ["/mikkelotzen/mikkel_tools/55364c09767e77f04ce114219e06902bebf731f0/models_shc/MF7.shc"]
    path.write_bytes(b"cut sho")
    assert datasets.fetch(NAME).read_bytes() == CONTENT


def test_a_download_with_another_checksum_is_not_kept(server, tmp_path):
    server.content = b"<html>Sign in to this network</html>"
    with pytest.raises(FileNotFoundError, match="does not match"):
        datasets.fetch(NAME)
    assert not list((tmp_path / "cache").iterdir())


def test_with_no_network_the_error_says_where_to_put_the_file(server, tmp_path, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and never listening
        monkeypatch.setattr(datasets.real, "_SERVER", f"http://127.0.0.1:{closed.getsockname()[1]}")
        path = tmp_path / "cache" / NAME
        with pytest.raises(FileNotFoundError, match=f"models_shc/MF7.shc and save it as {path}.*SPDE_SPHERE_DATA"):
            datasets.fetch(NAME)
        path.write_bytes(CONTENT)
        assert datasets.fetch(NAME) == path


def test_the_users_own_folder_comes_first(server, tmp_path, monkeypatch):
    monkeypatch.setenv("SPDE_SPHERE_DATA", str(tmp_path))
    (tmp_path / NAME).write_bytes(CONTENT)
    assert datasets.fetch(NAME) == tmp_path / NAME and not server.requests
    (tmp_path / NAME).write_bytes(b"another model")
    with pytest.raises(ss.InputError, match="differs from its original"):
        datasets.fetch(NAME)
    with pytest.raises(ss.InputError, match="must be one of 'swarm_a_2018.txt'"):
        datasets.fetch("swarm")


@pytest.mark.parametrize("name", datasets.names())
def test_the_checksums_are_those_of_the_real_files(name, real):
    assert hashlib.sha256((real / name).read_bytes()).hexdigest() == datasets.real._ORIGINALS[name].sha256
