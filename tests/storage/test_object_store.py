import threading
import time

import boto3
import pytest
from moto.server import ThreadedMotoServer

from qa_udfs import score_image
from qa_udfs.errors import OutputError
from qa_udfs.storage import lock, stores
from qa_udfs.storage.locations import Location
from tests.annotated import NUMBERS, mask, split_of, yolo
from tests.photos import by_name, jpeg, read_table, tar


@pytest.fixture(scope="module")
def bucket(free_port):
    """A client, and a function from a key to its URI with the loopback endpoint and dummy keys."""
    port = free_port()
    server = ThreadedMotoServer("127.0.0.1", port, verbose=False)
    server.start()
    keys = {"aws_access_key_id": "dummy", "aws_secret_access_key": "secret"}
    client = boto3.client("s3", endpoint_url=f"http://127.0.0.1:{port}", region_name="us-east-1", **keys)
    client.create_bucket(Bucket="photos")
    options = f"endpoint_override=127.0.0.1:{port}&scheme=http&region=us-east-1"
    yield client, lambda key: f"s3://dummy:secret@photos/{key}?{options}"
    server.stop()


def test_a_folder_on_s3(bucket, cli, tmp_path):
    client, uri = bucket
    objects = {
        "_a b.jpg": jpeg(0),
        "deep/é%20#?.jpg": jpeg(1),
        "s.tar": tar({"k.jpg": jpeg(2)}),
        "a.txt": b"x",
        "0.jpg": b"",
    }
    for key, content in objects.items():
        client.put_object(Bucket="photos", Key=f"set/{key}", Body=content)
    cli("score", uri("set"), tmp_path / "out", "--models", "nrsl")
    rows = by_name(tmp_path / "out")
    assert dict(zip(rows.path, rows.status, strict=True)) == {
        "s3://photos/set/0.jpg": "empty",
        "s3://photos/set/_a b.jpg": "ok",
        "s3://photos/set/deep/é%20#?.jpg": "ok",
        "s3://photos/set/s.tar#k.jpg": "ok",
    }
    assert list(rows.nrsl[1:]) == [score_image(jpeg(number), "nrsl")["nrsl"] for number in range(3)]
    assert "secret" not in rows.to_csv()


@pytest.mark.slow
def test_an_annotated_dataset_from_s3_to_s3(bucket, cli, tmp_path):
    client, uri = bucket
    files = yolo() | {f"masks/{split_of(n)}/p{n}.png": mask(n) for n in NUMBERS}
    for key, content in files.items():
        client.put_object(Bucket="photos", Key=f"yolo/{key}", Body=content)
    assert "6 rows" in cli("score", uri("yolo"), tmp_path / "scores", "--models", "nrsl").out
    cli("select", tmp_path / "scores", uri("cut"), "--format", "folder", "--where", "objects = 2")
    keys = (each["Key"] for each in client.list_objects_v2(Bucket="photos", Prefix="cut/")["Contents"] if each["Size"])
    found = {
        key[4:]: client.get_object(Bucket="photos", Key=key)["Body"].read() for key in keys if "qa-udfs" not in key
    }
    assert found.pop("data.yaml") == b"train: images/train\nval: images/val\nnames: {0: cup, 1: hat}\n"
    assert found == {name: data for name, data in files.items() if "/val/" in name}


def test_the_drivers_endpoint_reaches_the_executors_for_a_bucket_that_only_rows_name(
    bucket, cli, tmp_path, monkeypatch
):
    client, _ = bucket
    client.create_bucket(Bucket="listed")
    client.put_object(Bucket="listed", Key="a.jpg", Body=jpeg())
    (tmp_path / "list.txt").write_text("s3://listed/a.jpg\n")
    monkeypatch.setenv("AWS_ENDPOINT_URL_S3", client.meta.endpoint_url)  # the JVM and its workers are running already
    cli("score", tmp_path / "list.txt", tmp_path / "scores", "--models", "nrsl")
    monkeypatch.setattr(stores, "_store_uris", {})  # as in a new command
    cli("select", tmp_path / "scores", tmp_path / "packed", "--with-bytes")
    assert list(read_table(tmp_path / "packed").content) == [jpeg()]


@pytest.mark.slow
def test_a_lease_admits_one_run_at_a_time_and_outlives_no_dead_one(bucket, monkeypatch):
    monkeypatch.setattr(lock, "LEASE_SECONDS", 3.0)
    folder, events = Location.parse(bucket[1]("table/_qa_udfs")), []
    with (folder / "lease").create() as file:
        file.write(b"a dead run")

    def second_run():
        with lock.exclusive(folder):
            events.append("second")

    with lock.exclusive(folder) as check:
        waiting = threading.Thread(target=second_run)
        waiting.start()
        time.sleep(4)
        check()
        events.append("first")
    waiting.join()
    assert events == ["first", "second"]
    with pytest.raises(OutputError, match="taken over"):
        check()
