"""What S3 costs in requests, and how its errors, limits and delays are borne. The store is moto, on loopback."""

import logging
import threading
import time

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
from qa_udfs.storage import lock, s3_requests, store_requests
from qa_udfs.storage.locations import Location
from tests.inputs.specimens import zipped
from tests.photos import tar


class Store:
    """Notes each request, and answers the next `failures` whose address holds `failing` with `error`."""

    def __init__(self):
        self._moto = DomainDispatcherApplication(create_backend_app)
        self.requests, self.failing, self.failures, self.error = [], "", 0, ("", "")
        self.before = lambda request: None  # may delay a request, or give the error to answer it with

    def __call__(self, request, respond):
        address = f"{request['PATH_INFO']}?{request['QUERY_STRING']}"
        self.requests.append(address)
        error = self.before(request)
        if self.failures and self.failing in address:
            self.failures, error = self.failures - 1, self.error
        if error:
            request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
            respond(error[0], [("Content-Type", "application/xml")])
            return [f"<Error><Code>{error[1]}</Code><Message>no</Message></Error>".encode()]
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
    Location.parse(f"s3://dummy:secret@counted/?endpoint_override={endpoint}&scheme=http&region=us-east-1")

    def put(objects):
        for key, content in objects.items():
            client.put_object(Bucket="counted", Key=key, Body=content)
        store.requests.clear()

    store.put, store.client = put, client
    yield store
    server.shutdown()


@pytest.fixture
def store(served, monkeypatch):
    monkeypatch.setattr(store_requests, "PAUSES", (0, 0, 0))
    monkeypatch.setattr(store_requests, "_down_until", {})
    served.failures, served.before = 0, lambda request: None
    return served


def addresses(index):
    return [Address.from_record(each) for each in index.to_pylist() if each["path"]]


@pytest.mark.parametrize(("name", "pack"), [("a.tar", tar), ("a.zip", zipped)])
def test_an_archive_is_read_in_large_ranges_and_not_again(store, tmp_path, name, pack):
    photos = [np.random.default_rng(number).bytes(20_000) for number in range(300)]
    store.put({name: pack({f"{n}.jpg": photo for n, photo in enumerate(photos)})})
    entry = next(walk_folder(Location.parse(f"s3://counted/{name}")))
    store.requests.clear()
    index = archive_index(entry, cache=Location.parse(tmp_path))
    reader = Reader(Limits())
    assert [reader.read_at(at) for at in addresses(index)] == photos
    assert len(store.requests) <= 8  # for indexing and for reading: the size, then 1, 4 and 16 MB

    store.requests.clear()
    assert archive_index(entry, cache=Location.parse(tmp_path)) == index
    assert store.requests == []


def test_keys_with_doubled_slashes_are_each_listed_once(store):
    keys = ["odd//a.jpg", "odd/b.jpg", "odd/x//y/c.jpg", "odd/x/d.jpg", "odd/z///e.jpg"]
    store.put(dict.fromkeys(keys, b"x") | {"odd/empty/": b"", "odd/.thumbnails/f.jpg": b"x"})
    photos = [each.location for each in walk_folder(Location.parse("s3://counted/odd")) if each.kind.name == "PHOTO"]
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
            store_requests.with_retries("s3://counted/a.jpg", request)
    assert len(tries) == 4 + 1 + 1


def test_what_the_store_refuses_is_unreachable_and_is_not_remembered(store, tmp_path):
    store.put({"set/a.jpg": b"x", "set/locked/b.jpg": b"x", "set/c.zip": zipped({"c.jpg": b"x"})})
    store.failing, store.failures, store.error = "locked", 9, ("403 Forbidden", "AccessDenied")
    found = detect_input(Location.parse("s3://counted/set"), InputOptions())
    assert found.unreachable == ("s3://counted/set/locked",)
    store.failing = "c.zip"
    assert archive_index(found.archives[0], cache=Location.parse(tmp_path))["status"].to_pylist() == ["unreadable"]
    store.failures = 0
    assert archive_index(found.archives[0], cache=Location.parse(tmp_path))["path"].to_pylist() == [
        "s3://counted/set/c.zip#c.jpg"
    ]


def test_a_list_in_a_bucket_names_keys_beside_it(store):
    store.put({"v2/images/0.jpg": b"x", "raw/1.jpg": b"x"})
    resolved = [PathResolver().resolve(path, "s3://counted/v2/list.csv") for path in ("./images/0.jpg", "raw/1.jpg")]
    assert resolved == ["s3://counted/v2/images/0.jpg", "s3://counted/raw/1.jpg"]


def test_an_object_too_large_for_one_copy_is_moved_in_parts_by_the_store(store, monkeypatch):
    def refuse_whole_copies(request):
        if "HTTP_X_AMZ_COPY_SOURCE" in request and "partNumber" not in request["QUERY_STRING"]:
            return "400 Bad Request", "InvalidRequest"  # as Amazon answers above 5 GB
        return None

    monkeypatch.setattr(s3_requests, "_PART_BYTES", 5 * 2**20)
    store.put({"work/a é+.tar": (shard := np.random.default_rng(0).bytes(11 * 2**20))})
    store.before = refuse_whole_copies
    Location("s3://counted/work/a é+.tar").move(Location("s3://counted/shard.tar"))
    assert sum("partNumber" in each for each in store.requests) == 3
    assert store.client.get_object(Bucket="counted", Key="shard.tar")["Body"].read() == shard
    assert not Location("s3://counted/work/a é+.tar").exists()

    store.failing, store.failures, store.error = "partNumber", 9, ("403 Forbidden", "AccessDenied")
    with pytest.raises(OSError, match="AccessDenied"):
        Location("s3://counted/shard.tar").move(Location("s3://counted/other.tar"))
    assert [Location(f"s3://counted/{name}.tar").exists() for name in ("shard", "other")] == [True, False]


def test_a_run_whose_claim_arrives_late_does_not_take_a_lease_that_is_held(store, monkeypatch):
    monkeypatch.setattr(lock, "LEASE_SECONDS", 6.0)
    events, is_claiming, is_held = [], threading.Event(), threading.Event()

    def delay_first_claim(request):
        if request["REQUEST_METHOD"] == "PUT" and not is_claiming.is_set():
            is_claiming.set()
            is_held.wait(10)

    def late_run():
        with lock.exclusive(Location.parse("s3://counted/raced")):
            events.append("late")

    store.before = delay_first_claim
    (late := threading.Thread(target=late_run)).start()
    is_claiming.wait(10)
    with lock.exclusive(Location.parse("s3://counted/raced")) as check:
        is_held.set()
        time.sleep(0.7)
        check()
        events.append("prompt")
    late.join()
    assert events == ["prompt", "late"]


def test_a_store_without_conditional_writes_still_gives_a_lease(store, monkeypatch):
    monkeypatch.setattr(lock, "LEASE_SECONDS", 1.0)
    store.before = lambda request: (
        ("501 Not Implemented", "NotImplemented") if "HTTP_IF_NONE_MATCH" in request else None
    )
    with lock.exclusive(Location.parse("s3://counted/plain")) as check:
        check()
        assert Location("s3://counted/plain/lease").exists()
