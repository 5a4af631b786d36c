"""A real Spark Connect server on loopback, and a client that has no Java."""

import json
import subprocess
import sys

import pytest

from qa_udfs import extract_features, score_image
from qa_udfs.features.packing import packed
from qa_udfs.features.semantic.checkpoint import SHA256
from qa_udfs.spark import compat
from tests.curation.selection.variety.planted import suspects
from tests.photos import jpeg

SERVER = """
import sys
from qa_udfs.spark.session import spark_session
with spark_session(light=True):
    print("ready", flush=True)
    sys.stdin.read()
"""
CLIENT = """
import json, pathlib, sys
import qa_udfs
from pyspark.sql import SparkSession

spark = SparkSession.builder.remote(sys.argv[1]).getOrCreate()
photos = spark.createDataFrame([(0, pathlib.Path("0.jpg").read_bytes()), (1, None)], "id int, content binary")
photos = photos.coalesce(1)
photos.createOrReplaceTempView("photos")
qa_udfs.register(spark, "nrsl")
answers = {
    "score": qa_udfs.score(photos).select("status", "quality"),
    "features": qa_udfs.features(photos, "nrsl").select("nrsl_features"),
    "sql": spark.sql("SELECT qa_score(content).nrsl, qa_features(content, 'nrsl') FROM photos"),
}
print(json.dumps({name: rows.collect() for name, rows in answers.items()}))
"""
SEMANTIC_CLIENT = """
import json, pathlib, sys
import pandas, qa_udfs
from pyspark.sql import SparkSession
from qa_udfs.features.semantic.checkpoint import SHA256

SHA256.update(json.loads(sys.argv[2]))
spark = SparkSession.builder.remote(sys.argv[1]).getOrCreate()
photos = spark.createDataFrame([(pathlib.Path("0.jpg").read_bytes(),)], "content binary").coalesce(1)
for _ in range(2):
    print(qa_udfs.score(photos, "quality_fast", features="semantic").first().semantic_features.hex())
rows = pandas.read_parquet("scores.parquet")
print(qa_udfs.select(rows, audit=qa_udfs.audit(rows), query="bottle", where="subject = 'bottle'").counts["kept"])
"""


@pytest.fixture
def server(free_port, jars, monkeypatch, tmp_path):
    pytest.importorskip("grpc", reason="Spark Connect's client needs grpcio")
    port = free_port()
    settings = {
        "spark.plugins": "org.apache.spark.sql.connect.SparkConnectPlugin",
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": port,
    }
    arguments = " ".join(f"--conf {name}={value}" for name, value in settings.items())
    if compat.VERSION < (4, 0):
        found = jars("org.apache.spark", "spark-connect_2.12", "3.5.7")  # the server is not among 3.5's own jars
        monkeypatch.setenv("SPARK_DIST_CLASSPATH", ":".join(map(str, found)))
    monkeypatch.setenv("PYSPARK_SUBMIT_ARGS", f"{arguments} pyspark-shell")
    program = [sys.executable, "-c", SERVER]  # it keeps the files that it is sent in its working directory
    with subprocess.Popen(program, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=tmp_path) as process:
        assert process.stdout.readline() == b"ready\n"
        yield f"sc://127.0.0.1:{port}"


def test_the_semantic_model_reaches_the_server(server, command, tmp_path, tiny_semantic):
    suspects().to_parquet(tmp_path / "scores.parquet")
    (tmp_path / "0.jpg").write_bytes(jpeg(0))
    ended = command(
        server, json.dumps(SHA256), program=(sys.executable, "-c", SEMANTIC_CLIENT), XDG_CACHE_HOME=str(tmp_path)
    )
    assert ended.code == 0, ended.err
    assert ended.out.split() == [packed(extract_features(jpeg(0), "semantic")).hex()] * 2 + ["16"]


def test_score_features_and_register(server, command, tmp_path):
    (tmp_path / "0.jpg").write_bytes(jpeg(0))
    ended = command(server, program=(sys.executable, "-c", CLIENT), JAVA_HOME=str(tmp_path))
    assert ended.code == 0, ended.err
    scores, vector = score_image(jpeg(0), ["quality", "nrsl"]), extract_features(jpeg(0), "nrsl").tolist()
    assert json.loads(ended.out) == {
        "score": [["ok", scores["quality"]], ["empty", None]],
        "features": [[vector], [None]],
        "sql": [[scores["nrsl"], vector], [None, None]],
    }
