"""What reading from S3 costs in requests, and how it bears the store's errors. The store is moto, on loopback."""

import logging
import threading

import boto3
import numpy as np
import pytest
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

from qa_udfs.imaging.status import Limits, PhotoError
from qa_udfs.inputs.address import Address
from qa_udfs.inputs.archive.index import archive_index
from qa_udfs.inputs.dataset import InputOptions
from qa_udfs.inputs.detect import detect_input
from qa_udfs.inputs.folder.listing import walk_folder
from qa_udfs.inputs.lists.resolving import PathResolver
from qa_udfs.inputs.reader import Reader
from qa_udfs.storage import retries
from qa_udfs.storage.locations import absolute
from tests.inputs.specimens import zipped
from tests.photos import tar


class Store:
    """Notes each request, and answers the next `failures` whose address holds `failing` with `error`."""

    def __init__(self):
        self._moto = DomainDispatcherApplication(create_backend_app)
        self.requests, self.failing, self.failures, self.error = [], "", 0, ("", "")

    def __call__(self, request, respond):
        address = f"{request['PATH_INFO']}?{request['QUERY_STRING']}"
        self.requests.append(address)
        if self.failures and self.failing in address:
            self.failures -= 1
            respond(self.error[0], [("Content-Type", "application/xml")])
            return [f"<Error><Code>{self.error[1]}</Code><Message>no</Message></Error>".encode()]
        return self._moto(request, respond)


@pytest.fixture(scope="module")
def served():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    store = Store()
    server = make_server("127.0.0.1", 0, store, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    endpoint, keys = f"127.0.0.1:{server.port}", {"aws_access_key_id": "dummy", "aws_secret_access_key": "secret"}
    client = boto3.client("s3", endpoint_url=f"http://{endpoint}", region_name="us-east-1", **keys)
    client.create_bucket(Bucket="counted")
    absolute(f"s3://dummy:secret@counted/?endpoint_override={endpoint}&scheme=http&region=us-east-1")

    def put(objects):
        for key, content in objects.items():
            client.put_object(Bucket="counted", Key=key, Body=content)
        store.requests.clear()

    store.put = put
    yield store
    server.shutdown()


@pytest.fixture
def store(served, monkeypatch):
    monkeypatch.setattr(retries, "PAUSES", (0, 0, 0))
    monkeypatch.setattr(retries, "_down_until", {})
    served.failures = 0
    return served


def addresses(index):
    return [Address.from_record(each) for each in index.to_pylist() if each["path"]]


@pytest.mark.parametrize(("name", "pack"), [("a.tar", tar), ("a.zip", zipped)])
def test_an_archive_is_read_in_large_ranges_and_not_again(store, tmp_path, name, pack):
    photos = [np.random.default_rng(number).bytes(20_000) for number in range(300)]
    store.put({name: pack({f"{n}.jpg": photo for n, photo in enumerate(photos)})})
    entry = next(walk_folder(f"s3://counted/{name}"))
    store.requests.clear()
    index = archive_index(entry, cache=str(tmp_path))
    reader = Reader(Limits())
    assert [reader.read_at(at) for at in addresses(index)] == photos
    assert len(store.requests) <= 8  # for indexing and for reading: the size, then 1, 4 and 16 MB

    store.requests.clear()
    assert archive_index(entry, cache=str(tmp_path)) == index
    assert store.requests == []


def test_keys_with_doubled_slashes_are_each_listed_once(store):
    keys = ["odd//a.jpg", "odd/b.jpg", "odd/x//y/c.jpg", "odd/x/d.jpg", "odd/z///e.jpg"]
    store.put(dict.fromkeys(keys, b"x") | {"odd/empty/": b"", "odd/.thumbnails/f.jpg": b"x"})
    photos = [each.location for each in walk_folder("s3://counted/odd") if each.kind.name == "PHOTO"]
    assert sorted(photos) == [f"s3://counted/{key}" for key in keys]
    with pytest.raises(PhotoError, match=r"unreadable: .* holds //"):
        Reader(Limits()).read_at(Address("s3://counted/odd//a.jpg"))


def test_a_passing_error_is_retried_and_a_refusal_is_not(store):
    store.put({"busy.jpg": b"photo"})
    at = Address("s3://counted/busy.jpg")
    store.failing, store.failures, store.error = "busy", 5, ("503 Slow Down", "SlowDown")  # more than Arrow bears
    assert Reader(Limits()).read_at(at) == b"photo"
    store.failures, store.error = 5, ("403 Forbidden", "AccessDenied")
    with pytest.raises(PhotoError, match="unreadable"):
        Reader(Limits()).read_at(at)
    assert store.failures == 4


def test_a_store_that_stays_down_is_not_waited_for_at_every_photo(store):
    tries = []

    def request():
        tries.append(None)
        raise OSError("Couldn't connect to server")

    for _ in range(3):
        with pytest.raises(OSError, match="connect"):
            retries.with_retries("s3://counted/a.jpg", request)
    assert len(tries) == 4 + 1 + 1


def test_what_the_store_refuses_is_unreachable_and_is_not_remembered(store, tmp_path):
    store.put({"set/a.jpg": b"x", "set/locked/b.jpg": b"x", "set/c.zip": zipped({"c.jpg": b"x"})})
    store.failing, store.failures, store.error = "locked", 9, ("403 Forbidden", "AccessDenied")
    found = detect_input("s3://counted/set", InputOptions())
    assert found.unreachable == ("s3://counted/set/locked",)
    store.failing = "c.zip"
    assert archive_index(found.archives[0], cache=str(tmp_path))["status"].to_pylist() == ["unreadable"]
    store.failures = 0
    assert archive_index(found.archives[0], cache=str(tmp_path))["path"].to_pylist() == ["s3://counted/set/c.zip#c.jpg"]


def test_a_list_in_a_bucket_names_keys_beside_it(store):
    store.put({"v2/images/0.jpg": b"x", "raw/1.jpg": b"x"})
    resolved = [PathResolver().resolve(path, "s3://counted/v2/list.csv") for path in ("./images/0.jpg", "raw/1.jpg")]
    assert resolved == ["s3://counted/v2/images/0.jpg", "s3://counted/raw/1.jpg"]
