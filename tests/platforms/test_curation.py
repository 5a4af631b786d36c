"""`select`, `sql` and `report` on each Spark, with tables in its catalog and in a bucket."""

import json
import tarfile

import pandas as pd

from tests.photos import jpeg, write_photos
from tests.platforms.test_s3 import Bucket, bucket, port  # noqa: F401

THUMBNAIL = "UklGR"  # how WebP begins in base64


def test_catalog_tables_in_and_out(cli, refused, spark, tmp_path):
    spark.sql(f"CREATE DATABASE exports LOCATION '{tmp_path / 'warehouse'}'")
    try:
        photos = spark.createDataFrame(
            [(f"{n}.jpg", jpeg(n), "cat") for n in range(2)], "id string, data binary, label string"
        )
        photos.write.saveAsTable("exports.raw")
        cli("score", "table:exports.raw", tmp_path / "scores", "--models", "nrsl")
        cli("select", tmp_path / "scores", "table:exports.kept", "--where", "path = '1.jpg'")
        assert "--overwrite" in refused("select", tmp_path / "scores", "table:exports.kept")
        assert "is or holds the input" in refused(
            "select", tmp_path / "scores", "table:spark_catalog.exports.RAW", "--overwrite"
        )
        cli("select", "table:exports.kept", tmp_path / "out", "--format", "folder")
        assert (tmp_path / "out/cat/1.jpg").read_bytes() == jpeg(1)
        cli("report", "table:exports.kept", tmp_path / "report.html")
        assert f'["1.jpg","{THUMBNAIL}' in (tmp_path / "report.html").read_text()
    finally:
        spark.sql("DROP DATABASE exports CASCADE")


def test_scores_photos_and_exports_in_a_bucket(bucket, hadoop_aws, cli, tmp_path):  # noqa: F811
    names = ["cat/a b", "dog/é", "dog/c"]
    for number, name in enumerate(names):
        bucket.put(f"in/{name}.jpg", jpeg(number))
        bucket.put(f"in/{name}.txt", name.encode())
    paths = [f"s3://{bucket.name}/in/{name}.jpg" for name in names]
    rows = pd.DataFrame({"path": paths, "status": "ok", "format": "jpeg", "quality": [70.0, 60, 10], "note": names})
    bucket.put("scores/part.parquet", rows.to_parquet())
    scores = bucket.uri("scores")

    cli("select", scores, bucket.uri("out/tree"), "--format", "folder")
    cli("select", scores, bucket.uri("out/tree"), "--top", 2, "--overwrite", "--dropped", bucket.uri("out/rest.csv"))
    cli("select", scores, bucket.uri("out/shards"), "--top", 1, "--format", "webdataset")
    out = bucket.download("out", tmp_path)
    kept = [f"tree/{name}.{ending}" for name in names[:2] for ending in ("jpg", "txt")]
    others = ["tree/.qa-udfs", "tree/metadata.jsonl", "rest.csv", "shards/shard-000000.tar"]
    assert sorted(str(path.relative_to(out)) for path in out.rglob("*") if path.is_file()) == sorted(kept + others)
    assert (out / "tree/dog/é.jpg").read_bytes() == jpeg(1)
    assert [json.loads(line)["note"] for line in (out / "tree/metadata.jsonl").read_bytes().splitlines()] == names[:2]
    assert list(pd.read_csv(out / "rest.csv").path) == paths[2:]
    with tarfile.open(out / "shards/shard-000000.tar") as shard:
        assert [shard.extractfile(member).read() for member in shard][:2] == [jpeg(0), b"cat/a b"]

    assert cli("sql", scores, "SELECT max(quality) AS best FROM scores").out.split() == ["best", "70"]
    cli("report", scores, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert all(f'["{path}","{THUMBNAIL}' in page for path in paths)
    assert "secret" not in page


def test_a_bare_bucket_takes_each_format_in_turn_and_keeps_its_other_files(port, hadoop_aws, cli, tmp_path):  # noqa: F811
    out, scores = Bucket(port), tmp_path / "scores"
    cli("score", write_photos(tmp_path / "in/cat", range(2)).parent, scores, "--models", "nrsl")

    def keys():
        return {each["Key"] for each in out.client.list_objects_v2(Bucket=out.name)["Contents"]}

    cli("score", tmp_path / "in", out.uri(""), "--models", "nrsl")
    for _ in range(2):
        cli("select", scores, out.uri(""), "--format", "delta", "--overwrite")
    assert cli("sql", out.uri(""), "SELECT count(*) AS n FROM scores").out.split() == ["n", "2"]
    out.put("README.md", b"mine")
    cli("select", scores, out.uri(""), "--format", "folder", "--overwrite")
    assert keys() - {"cat/"} == {"README.md", ".qa-udfs", "cat/0.jpg", "cat/1.jpg"}
    cli("select", scores, out.uri(""), "--format", "webdataset", "--overwrite")
    cli("select", scores, out.uri("kept.txt"))
    assert keys() == {"README.md", "shard-000000.tar", "kept.txt"}
