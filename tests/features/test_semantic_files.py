"""Getting the model: from a hub on loopback, from a named folder, and from the cache."""

import hashlib
import os
import shutil
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from qa_udfs.errors import SetupError
from qa_udfs.features.semantic import checkpoint, prepared
from qa_udfs.features.semantic.checkpoint import FOLDER_VARIABLE, REPOSITORY, REVISION, TOKENIZER, WEIGHTS
from tests.conftest import call
from tests.photos import write_photos
from tests.semantic import using_model

FILES = {WEIGHTS: bytes(range(256)) * 400, TOKENIZER: b"tokens"}
FETCH = f"""
import sys, time
from qa_udfs.errors import SetupError
from qa_udfs.features.semantic import checkpoint
time.sleep = lambda seconds: None
checkpoint.SHA256.update({ {name: hashlib.sha256(content).hexdigest() for name, content in FILES.items()} })
try:
    print(checkpoint.checkpoint_file(sys.argv[1]), end="")
except SetupError as error:
    sys.exit(str(error))
"""


class Hub(BaseHTTPRequestHandler):
    def do_HEAD(self):
        folder, _, name = self.path.rpartition("/")
        assert folder == f"/{REPOSITORY}/resolve/{REVISION}"
        self.send_response(200)
        tag = hashlib.sha256(FILES[name]).hexdigest()
        for header in {"X-Repo-Commit": REVISION, "ETag": f'"{tag}"', "Content-Length": len(FILES[name])}.items():
            self.send_header(*header)
        self.end_headers()
        return name

    def do_GET(self):
        name = self.do_HEAD()
        self.wfile.write(self.server.spoil(FILES[name]) if name == WEIGHTS else FILES[name])

    def log_message(self, *arguments):
        pass


@pytest.fixture
def hub():
    with ThreadingHTTPServer(("127.0.0.1", 0), Hub) as server:
        server.spoil = bytes
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def fetch(tmp_path):
    def run(port, name=WEIGHTS):
        ours = {"HF_ENDPOINT": f"http://127.0.0.1:{port}", "HF_HUB_CACHE": str(tmp_path), "HF_HOME": str(tmp_path)}
        environment = os.environ | ours | {"HF_HUB_OFFLINE": "0", FOLDER_VARIABLE: ""}
        return subprocess.run([sys.executable, "-c", FETCH, name], env=environment, capture_output=True, text=True)

    return run


def test_a_download_serves_without_a_network_and_is_made_again_if_damaged(hub, fetch, free_port, tmp_path):
    first = fetch(hub.server_port)
    assert "Downloading" in first.stderr
    assert (tmp_path / first.stdout).read_bytes() == FILES[WEIGHTS]
    offline = fetch(free_port(), TOKENIZER)
    assert ((tmp_path / offline.stdout).read_bytes(), offline.stderr) == (FILES[TOKENIZER], "")
    os.truncate(first.stdout, 1000)
    assert (tmp_path / fetch(hub.server_port).stdout).read_bytes() == FILES[WEIGHTS]


@pytest.mark.parametrize("spoil", [lambda content: content[:5000], lambda content: content[::-1]], ids=["cut", "wrong"])
def test_a_bad_download_is_never_used(hub, fetch, tmp_path, spoil):
    hub.spoil = spoil
    ended = fetch(hub.server_port)
    assert (ended.returncode, ended.stdout) == (1, "")
    assert FOLDER_VARIABLE in ended.stderr.splitlines()[-1]
    assert "Traceback" not in ended.stderr
    hub.spoil = bytes
    assert (tmp_path / fetch(hub.server_port).stdout).read_bytes() == FILES[WEIGHTS]


def test_with_no_network_one_line_says_what_to_fetch_and_where_to_put_it(fetch, free_port):
    (line,) = fetch(free_port()).stderr.splitlines()
    assert all(part in line for part in ("refused", WEIGHTS, TOKENIZER, REPOSITORY, REVISION, FOLDER_VARIABLE))


@pytest.mark.parametrize(("content", "cause"), [(None, "No such file"), (b"cut", "is cut short")])
def test_a_named_folder_without_the_whole_model_is_refused_before_any_output(tmp_path, monkeypatch, content, cause):
    if content:
        (tmp_path / WEIGHTS).write_bytes(content)
    monkeypatch.setitem(checkpoint.SHA256, WEIGHTS, cause)
    monkeypatch.setenv(FOLDER_VARIABLE, str(tmp_path))
    monkeypatch.setattr(prepared, "cache_folder", lambda: tmp_path)
    ended = call("score", write_photos(tmp_path / "in", [0]), tmp_path / "out", "--features", "semantic")
    (line,) = ended.err.splitlines()
    assert line.startswith(f"error: {tmp_path / WEIGHTS}")
    assert cause in line
    assert not (tmp_path / "out").exists()


@pytest.fixture
def own_model(tiny_checkpoint, tmp_path):
    """A copy of the tiny checkpoint, of which nothing is prepared yet."""
    for name in checkpoint.SHA256:
        shutil.copy(tiny_checkpoint / name, tmp_path)
    prepared._kept.cache_clear()
    with using_model(tmp_path):
        yield tmp_path
    prepared._kept.cache_clear()


def test_a_prepared_file_needs_no_checkpoint_until_it_is_damaged(own_model):
    path = prepared.prepared(prepared.IMAGE_GRAPH)
    whole = path.read_bytes()
    (own_model / WEIGHTS).rename(own_model / "elsewhere")
    prepared._kept.cache_clear()
    assert prepared.prepared(prepared.IMAGE_GRAPH) == path
    path.write_bytes(whole[:5000] + bytes(100) + whole[5100:])
    prepared._kept.cache_clear()
    with pytest.raises(SetupError, match="No such file"):
        prepared.prepared(prepared.IMAGE_GRAPH)
    (own_model / "elsewhere").rename(own_model / WEIGHTS)
    assert prepared.prepared(prepared.IMAGE_GRAPH).read_bytes() == whole


def test_a_cache_that_cannot_be_written_is_named(own_model, monkeypatch):
    monkeypatch.setattr(prepared, "cache_folder", lambda: own_model / WEIGHTS)
    with pytest.raises(SetupError, match=r"cannot write .*XDG_CACHE_HOME"):
        prepared.prepared(TOKENIZER)
