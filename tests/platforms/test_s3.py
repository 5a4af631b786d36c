"""Parquet and Delta on S3: hadoop-aws and pyarrow against moto on loopback."""

import io
import logging
import re
from uuid import uuid4

import boto3
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake
from moto.server import ThreadedMotoServer

from qa_udfs import score_image
from qa_udfs.storage import lock
from tests.photos import by_name, count_lines, jpeg, read_table, write_photos

KEYS = {"aws_access_key_id": "dummy", "aws_secret_access_key": "secret"}
PHOTOS = 330  # on one core, over two commits


class Bucket:
    def __init__(self, port):
        self.name, self.endpoint = f"b{uuid4().hex[:8]}", f"http://127.0.0.1:{port}"
        self.client = boto3.client("s3", endpoint_url=self.endpoint, region_name="us-east-1", **KEYS)
        self.client.create_bucket(Bucket=self.name)

    def uri(self, key):
        return f"s3://dummy:secret@{self.name}/{key}?endpoint_override={self.endpoint}&region=us-east-1"

    def put(self, key, content):
        self.client.put_object(Bucket=self.name, Key=key, Body=content)

    def download(self, prefix, folder):
        for each in self.client.list_objects_v2(Bucket=self.name, Prefix=f"{prefix}/")["Contents"]:
            if not each["Key"].endswith("/"):
                (folder / each["Key"]).parent.mkdir(parents=True, exist_ok=True)
                self.client.download_file(self.name, each["Key"], str(folder / each["Key"]))
        return folder / prefix


@pytest.fixture(scope="module")
def port(free_port):
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", port := free_port(), verbose=False)
    server.start()
    yield port
    server.stop()


@pytest.fixture
def bucket(port):
    return Bucket(port)


@pytest.mark.parametrize("format", ["parquet", "delta"])
def test_a_killed_run_resumes_from_one_table_into_another(
    format, bucket, hadoop_aws, command, cli, tmp_path, monkeypatch
):
    log = tmp_path / "decodes"
    photos = pa.table(
        {"path": [f"{n:03}" for n in range(PHOTOS)], "content": [jpeg(n, f"count {log}") for n in range(PHOTOS)]}
    )
    if format == "delta":
        write_deltalake(tmp_path / "in", photos)
        for file in filter(lambda path: path.is_file(), (tmp_path / "in").rglob("*")):
            bucket.put(str(file.relative_to(tmp_path)), file.read_bytes())
    else:
        pq.write_table(photos, content := io.BytesIO())
        bucket.put("in/photos.parquet", content.getvalue())
    options = ("--models", "nrsl", "--format", format)

    # The first run has its endpoint and keys from the environment, and the second from its URIs.
    environment = {name.upper(): value for name, value in KEYS.items()} | hadoop_aws
    environment |= {"AWS_ENDPOINT_URL": bucket.endpoint, "AWS_REGION": "us-east-1"}
    environment |= {"PYSPARK_SUBMIT_ARGS": "--master local[1] pyspark-shell"}
    plain = (f"s3://{bucket.name}/{key}" for key in ("in", "out"))
    killed = command("score", *plain, *options, until="Committed", **environment)
    assert killed.code == -9, killed.err
    assert psutil.wait_procs(killed.started, timeout=60)[1] == []
    kept, before = len(read_table(bucket.download("out", tmp_path / "killed"))), count_lines(log)
    assert 0 < kept < PHOTOS

    monkeypatch.setattr(lock, "LEASE_SECONDS", 10.0)
    cli("score", bucket.uri("in"), bucket.uri("out"), *options)
    assert count_lines(log) - before == PHOTOS - kept
    rows = read_table(bucket.download("out", tmp_path / "resumed"))
    assert list(rows.path) == photos["path"].to_pylist()
    assert list(rows.nrsl[::30]) == [score_image(jpeg(n), "nrsl")["nrsl"] for n in range(0, PHOTOS, 30)]
    assert not any(b"secret" in file.read_bytes() for file in (tmp_path / "resumed").rglob("*") if file.is_file())


@pytest.mark.parametrize("format", ["parquet", "delta"])
def test_a_folder_is_scored_changed_and_selected_from(format, bucket, hadoop_aws, cli, tmp_path):
    for photos in ({"a b": 0, "é": 1}, {"a b": 2}):
        for name, number in photos.items():
            bucket.put(f"in/{name}.jpg", jpeg(number))
        cli("score", bucket.uri("in"), bucket.uri("out"), "--models", "nrsl", "--format", format)
    cli("select", bucket.uri("out"), bucket.uri("best"), "--top", "1")
    expected = {f"{name}.jpg": score_image(jpeg(n), "nrsl")["nrsl"] for name, n in (("a b", 2), ("é", 1))}
    assert by_name(bucket.download("out", tmp_path)).nrsl.to_dict() == expected
    assert list(by_name(bucket.download("best", tmp_path)).index) == [max(expected, key=expected.get)]


def test_a_missing_connector_is_one_line_on_how_to_add_it(bucket, command, tmp_path):
    ended = command("score", write_photos(tmp_path / "in", [0]), bucket.uri("out"), "--models", "nrsl")
    (line,) = ended.err.splitlines()
    assert ended.code == 1
    assert re.match(r"error: Spark has no connector for S3; .*--packages org.apache.hadoop:hadoop-aws:3\.\d", line)
