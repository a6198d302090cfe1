"""The download, against a server on loopback."""

import hashlib
import inspect
import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from phenomcal.errors import InputError, PhenomcalError
from phenomcal.reference import download as module
from phenomcal.reference.download import download, fetch_surrogate, surrogate_path
from phenomcal.settings.references import Surrogate

CONTENT = bytes(range(250)) * 8000
MD5 = hashlib.md5(CONTENT).hexdigest()


class Handler(BaseHTTPRequestHandler):
    """Answers each request with the server's next reply, and repeats the last."""

    def do_GET(self):
        server = self.server
        reply = server.replies[min(server.requests, len(server.replies) - 1)]
        server.requests += 1
        server.agent = self.headers["User-Agent"]
        if isinstance(reply, tuple):
            self.send_response(reply[0])
            self.send_header("Retry-After", reply[1])
            self.end_headers()
        elif isinstance(reply, int):
            self.send_response(reply)
            self.send_header("Location", "/moved")
            self.end_headers()
        elif reply != "silent":
            self.send_response(200)
            if reply != "unsized":
                self.send_header("Content-Length", str(len(CONTENT)))
            self.end_headers()
            bodies = {"truncated": CONTENT[:1000], "stalled": CONTENT[:1000], "wrong": CONTENT[::-1]}
            with suppress(ConnectionError):
                self.wfile.write(bodies.get(reply, CONTENT))
        if reply in ("silent", "stalled"):
            server.finished.wait()

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch):
    """Stands in for the real address in every test."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.replies, server.requests, server.finished = ["good"], 0, threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}/data"
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.setattr(module, "SURROGATE_URL", server.url)
        monkeypatch.setattr(module, "SURROGATE_MD5", MD5)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.finished.set()
        server.shutdown()


@pytest.fixture
def destination(tmp_path):
    return tmp_path / "cache" / "NRHybSur3dq8.h5"


@pytest.mark.parametrize(
    "replies",
    [["good"], ["unsized"], [302, "good"], [503, "truncated", "good"], [429, "wrong", "good"]],
    ids=str,
)
def test_one_good_answer_in_three_gives_the_file_and_nothing_else(server, destination, replies):
    server.replies = replies
    download(server.url, destination, MD5, pause=0)
    assert destination.read_bytes() == CONTENT
    assert list(destination.parent.iterdir()) == [destination]
    assert server.requests == len(replies)


@pytest.mark.parametrize(
    ("reply", "cause", "requests"),
    [
        ("truncated", "closed after 1,000 of 2,000,000 bytes", 3),
        ("wrong", f"MD5 {hashlib.md5(CONTENT[::-1]).hexdigest()}, not {MD5}", 3),
        (503, "503", 3),
        (404, "404", 1),
    ],
)
def test_a_bad_answer_is_named_and_leaves_no_file(server, destination, reply, cause, requests):
    server.replies = [reply]
    with pytest.raises(PhenomcalError, match=cause):
        download(server.url, destination, MD5, pause=0)
    assert not list(destination.parent.iterdir())
    assert server.requests == requests


@pytest.mark.parametrize("reply", ["silent", "stalled"])
def test_a_server_that_falls_silent_times_out_and_leaves_no_file(server, destination, reply):
    server.replies = [reply]
    with pytest.raises(PhenomcalError, match="timed out"):
        download(server.url, destination, MD5, timeout=0.1, pause=0)
    assert not list(destination.parent.iterdir())


def test_the_download_names_itself_and_waits_as_long_as_it_is_asked(server, destination, monkeypatch):
    waits = []
    monkeypatch.setattr(module.time, "sleep", waits.append)
    server.replies = [(429, "40"), (503, formatdate(time.time() + 100, usegmt=True)), "good"]
    download(server.url, destination, MD5)
    assert server.agent.startswith("phenomcal")
    assert waits[0] == 40 < waits[1] <= 100
    server.replies = [(429, "86400")]
    with pytest.raises(PhenomcalError, match="a wait of 86400 s"):
        download(server.url, destination.with_name("other"), MD5)
    assert len(waits) == 2


def test_a_name_lookup_that_hangs_times_out(server, destination, monkeypatch):
    def hang(*_):
        server.finished.wait()
        raise socket.gaierror

    monkeypatch.setattr(socket, "getaddrinfo", hang)
    with pytest.raises(PhenomcalError, match="timed out"):
        download(server.url, destination, MD5, timeout=0.05, pause=0)


def test_the_default_waits_add_up_to_less_than_a_minute():
    default = {name: p.default for name, p in inspect.signature(download).parameters.items()}
    assert default["attempts"] * (default["timeout"] + default["pause"]) < 60


@pytest.mark.parametrize("reply", ["good", "unsized"])
def test_a_file_over_the_size_cap_is_refused_once(server, destination, reply):
    server.replies = [reply]
    with pytest.raises(PhenomcalError, match="larger than 1,999,999 bytes"):
        download(server.url, destination, MD5, max_bytes=len(CONTENT) - 1)
    assert not list(destination.parent.iterdir())
    assert server.requests == 1


def test_progress_is_given_in_megabytes(destination, capsys):
    fetch_surrogate(destination)
    assert "2.00M/2.00M" in capsys.readouterr().err


def test_a_good_file_is_not_downloaded_again(server, destination):
    fetch_surrogate(destination)
    fetch_surrogate(destination)
    assert server.requests == 1


def test_another_file_at_the_destination_is_reported_and_kept(server, tmp_path):
    own = tmp_path / "own.h5"
    own.write_text("the user's")
    with pytest.raises(InputError, match="damaged or is another file"):
        fetch_surrogate(own)
    assert own.read_text() == "the user's"
    assert server.requests == 0


def test_a_cache_that_cannot_be_made_is_named_before_any_request(server, destination):
    destination.parent.touch()
    with pytest.raises(PhenomcalError, match=r"File exists: .*cache"):
        fetch_surrogate(destination)
    assert server.requests == 0


def test_with_no_network_the_error_says_what_to_get_from_where_and_where_to_put_it(
    server, destination, monkeypatch
):
    def fail(*_):
        raise socket.gaierror(socket.EAI_AGAIN, "Temporary failure in name resolution")

    monkeypatch.setattr(socket, "getaddrinfo", fail)
    monkeypatch.setitem(download.__kwdefaults__, "pause", 0)
    with pytest.raises(PhenomcalError) as caught:
        fetch_surrogate(destination)
    for part in ("name resolution", "Get NRHybSur3dq8.h5", server.url, str(destination), "surrogate.file"):
        assert part in str(caught.value)


def test_the_cache_is_in_the_home_folder_by_default():
    assert surrogate_path(Surrogate()) == Path.home() / ".cache" / "phenomcal" / "NRHybSur3dq8.h5"


def test_the_users_copy_comes_before_the_cache(tmp_path):
    own = tmp_path / "own.hdf5"
    own.touch()
    assert surrogate_path(Surrogate(file=str(own), cache="elsewhere")) == own


def test_without_a_network_the_workflow_says_what_to_fetch_and_uses_no_other_model(server, tmp_path):
    """The job is another process, so the loopback server keeps it off the network as a proxy that refuses."""
    (tmp_path / "config").mkdir()
    (tmp_path / "config/config.yaml").write_text("reference: nrhybsur3dq8\nsurrogate: {cache: my cache}\n")
    variables = {key: value for key, value in os.environ.items() if not key.lower().endswith("_proxy")}
    done = subprocess.run(
        [sys.executable, "-m", "snakemake", "--snakefile", Path(__file__).parents[2] / "Snakefile", "-c1"],
        cwd=tmp_path,
        env=variables | {"https_proxy": f"http://127.0.0.1:{server.server_port}"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1
    assert "Tunnel connection failed: 501" in done.stderr
    assert f"put it at {tmp_path / 'my cache' / 'NRHybSur3dq8.h5'}" in done.stderr
    assert "Traceback" not in done.stderr
    assert not [*tmp_path.rglob("*.npz"), *tmp_path.rglob("*.h5")]
