"""The records in a downloader's shards, and the struct of Spark's `image` data source."""

import json

import numpy as np
import pytest

import qa_udfs
from qa_udfs import score_image
from tests.photos import crop, encode, grey, jpeg, read_table, tar, write_files


def shard(records):
    members = {}
    for n, record in records.items():
        members |= {
            f"{n}.jpg": jpeg(n),
            f"{n}.json": record if isinstance(record, bytes) else json.dumps(record).encode(),
        }
    return tar(members, "w:gz")


def test_records_give_columns_in_types_that_hold_every_shards_values(opened, tmp_path):
    first = {0: {"key": "0", "score": 1, "safe": True, "kind": "x", "id": 2**70, "box": [1]}, 1: b"{broken"}
    second = {2: {"key": "2", "score": 0.1 + 0.2, "safe": None, "id": 3, "text": "é"}}
    write_files(tmp_path, {"in/0.tgz": shard(first), "in/1.tgz": shard(second)})
    assert opened("in").columns("key", "score", "safe", "input_kind", "id", "box", "text") == [
        ("0", 1.0, True, "x", str(2**70), "[1]", None),
        ("1", None, None, None, None, None, None),
        ("2", 0.1 + 0.2, None, None, "3", None, "é"),
    ]


@pytest.mark.parametrize("format", ["parquet", "delta", "catalog", "frame"])
def test_sparks_image_struct_scores_like_the_files_that_it_was_read_from(spark, cli, tmp_path, format):
    alpha = np.dstack([crop(2), np.full((64, 96), 128, np.uint8)])
    files = {"0 a.png": encode(crop(0)), "1.png": encode(grey(crop(1))), "2.png": encode(alpha)}
    files["3.webp"] = encode(crop(3), "WEBP")  # Spark cannot decode it, so it is read from its origin
    images, input = spark.read.format("image").load(str(write_files(tmp_path / "photos", files))), tmp_path / "in"
    if format == "frame":
        scores = [row.nrsl for row in qa_udfs.score(images, "nrsl").orderBy("image.origin").collect()]
    else:
        if format == "catalog":
            images.createOrReplaceTempView("spark_images")
        else:
            images.write.format(format).save(str(input))
        cli("score", "table:spark_images" if format == "catalog" else input, tmp_path / "out", "--models", "nrsl")
        scores = list(read_table(tmp_path / "out").nrsl)
    assert scores == [score_image(data, "nrsl")["nrsl"] for data in files.values()]
