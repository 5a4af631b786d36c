import hashlib
import io
from contextlib import closing
from dataclasses import replace

import pytest
from PIL import Image

from qa_udfs.errors import InputError
from qa_udfs.inputs.address import Address
from qa_udfs.labelling import server
from qa_udfs.labelling.label_file import LabelFile
from qa_udfs.labelling.previews import Previews
from qa_udfs.labelling.session import Session
from qa_udfs.scoring.parent import Item
from tests.classes import clouds, sample_of
from tests.photos import crop, encode, jpeg

ROUTES = [("GET", "/"), ("GET", "/state"), ("GET", "/images/0"), ("POST", "/labels"), ("POST", "/next")]
LARGE = encode(Image.fromarray(crop()).resize((1500, 1000)), "TIFF")


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    items = [Item(LARGE), Item(jpeg(1)), Item(address=Address(str(folder / "gone.jpg")).to_json())]
    sample = replace(sample_of(clouds([3])[0]), hashes=[hashlib.sha256(LARGE).hexdigest(), "another", "gone"])
    with closing(Previews(items.__getitem__, sample.hashes)) as previews:
        yield Session(sample, LabelFile(folder / "labels.csv", ratings=False), ["keep", "drop"]), previews


@pytest.fixture
def client(parts):
    return server.application(*parts, "secret").test_client()


@pytest.mark.parametrize(
    ("token", "headers"),
    [
        ("", {}),
        ("secre", {}),
        ("sécret", {}),
        ("secret", {"Host": "other.test"}),
        ("secret", {"Host": "localhost.other.test:80"}),
        ("secret", {"Origin": "http://other.test"}),
        ("secret", {"Origin": "http://localhost:1"}),
        ("secret", {"Origin": "null"}),
    ],
)
def test_every_route_needs_the_token_and_its_own_host_and_origin(client, parts, token, headers):
    for method, path in ROUTES:
        answer = client.open(f"{path}?token={token}", method=method, headers=headers, json={"0": "keep"})
        assert answer.status_code == 403
    assert parts[0].file.labels() == []


def test_only_the_images_that_were_scored_are_served(client):
    sizes = [Image.open(io.BytesIO(client.get(f"/images/0?token=secret{more}").data)).size for more in ("", "&full")]
    assert sizes == [(576, 384), (1500, 1000)]
    assert client.get("/images/1?token=secret").text == "it has changed since it was scored"
    assert client.get("/images/2?token=secret").text == "No such file or directory"
    for path in ("/images/3", "/images/-1", "/images/../page.js", "/static/page.js"):
        assert client.get(f"{path}?token=secret").status_code == 404


@pytest.mark.parametrize("body", [[], {"x": "keep"}, {"0": 1}, {"0": "unknown"}, {"7": "keep"}])
def test_a_label_that_the_page_could_not_send_is_refused(client, parts, body):
    assert client.post("/labels?token=secret", json=body).status_code in (400, 409)
    assert parts[0].file.labels() == []


def test_it_listens_on_loopback_with_a_new_token_and_names_a_taken_port(parts):
    (first, address), (second, other) = server.start(*parts, 0), server.start(*parts, 0)
    with closing(first), closing(second):
        assert first.socket.getsockname()[0] == "127.0.0.1"
        assert address.partition("token=")[2] != other.partition("token=")[2]
        with pytest.raises(InputError, match="--port"):
            server.start(*parts, first.socket.getsockname()[1])
