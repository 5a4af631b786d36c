"""Fetch the bytes of selected rows from where they were scored, as a column or as WebDataset shards."""

import hashlib
import io
import json
import math
import tarfile
from collections.abc import Iterator
from functools import partial
from itertools import chain, count, islice
from typing import Any

import pandas as pd
import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.errors import InputError
from qa_udfs.imaging.status import Limits, PhotoError
from qa_udfs.scoring.parent import BATCH_BYTES
from qa_udfs.spark.fields import col
from qa_udfs.spark.session import cores
from qa_udfs.storage import files
from qa_udfs.storage.listing import Kind, kind_by_name
from qa_udfs.storage.reader import Reader
from qa_udfs.storage.shards import split_member_name
from qa_udfs.tables.columns import shown_columns

ROWS_A_PART = 2000
_ADDRESS = "_at"
_EXTENSIONS = {"jpeg": "jpg", "jpeg2000": "jp2"}
_NO_LIMIT = Limits(max_megabytes=math.inf)


def with_bytes(rows: DataFrame, address: Column, total: int, name: str) -> DataFrame:
    def fetch(batches: Iterator[tuple[pd.Series, pd.Series, pd.Series]]) -> Iterator[pd.Series]:
        reader = Reader(_NO_LIMIT)
        for batch in batches:
            photos, size = [], 0
            for at, path, sha256 in zip(*batch, strict=True):
                photos.append(_read(reader, at, path, sha256))
                size += len(photos[-1])
                if size > BATCH_BYTES:
                    yield pd.Series(photos, dtype=object)
                    photos, size = [], 0
            if photos:
                yield pd.Series(photos, dtype=object)

    parts = min(max(cores(rows.sparkSession), math.ceil(total / ROWS_A_PART)), total)
    udf = F.pandas_udf(fetch, "binary")  # type: ignore[call-overload]
    return _in_reading_order(rows, address, parts).withColumn(name, udf(_ADDRESS, "path", _sha256(rows))).drop(_ADDRESS)


def write_shards(rows: DataFrame, address: Column, total: int, folder: str, shard_size: int) -> None:
    """Each sample is the photo as it was, its row as JSON, and whatever lay beside it in a source shard."""
    record = F.to_json(F.struct(*map(col, shown_columns(rows, binary=False))))
    format = F.col("format") if "format" in rows.columns else F.lit("img")
    samples = _in_reading_order(rows, address, math.ceil(total / (0.9 * shard_size))).select(
        _ADDRESS, "path", _sha256(rows).alias("sha256"), format.alias("format"), record.alias("record")
    )
    samples.mapInArrow(partial(_write_partition, folder=folder, shard_size=shard_size), "n long").count()


def _sha256(rows: DataFrame) -> Column:
    return F.col("sha256") if "sha256" in rows.columns else F.lit("")


def _in_reading_order(rows: DataFrame, address: Column, parts: int) -> DataFrame:
    at = F.from_json(_ADDRESS, "file string, row long, offset long")
    return rows.withColumn(_ADDRESS, address).repartitionByRange(max(parts, 1), at).sortWithinPartitions(at)


def _read(reader: Reader, address: str, path: str, sha256: str | None) -> bytes:
    try:
        data = reader.read(address) or b""
    except PhotoError as error:
        raise InputError(f"cannot read {path}: {error.reason}; run `score --prune` again first") from None
    if sha256 and hashlib.sha256(data).hexdigest() != sha256:
        raise InputError(f"{path} has changed since it was scored; run `score` again first")
    return data


def _write_partition(batches: Iterator[pa.RecordBatch], folder: str, shard_size: int) -> Iterator[pa.RecordBatch]:
    task, reader = TaskContext.get(), Reader(_NO_LIMIT)
    assert task
    samples = (sample for batch in batches for sample in batch.to_pylist())
    for number, first in zip(count(), samples, strict=False):
        name = f"{task.partitionId():06d}{number:02d}"
        # A retried task writes its own draft and then replaces the same shard.
        draft = f"{folder}/_{name}-{task.taskAttemptId()}"
        with files.create(draft) as file, tarfile.open(fileobj=file, mode="w|") as shard:
            for index, sample in enumerate(chain([first], islice(samples, shard_size - 1))):
                for extension, data in _members(reader, sample).items():
                    member = tarfile.TarInfo(f"{name}{index:06d}.{extension}")
                    member.size = len(data)
                    shard.addfile(member, io.BytesIO(data))
        files.publish(draft, f"{folder}/{name}.tar")
    yield from ()


def _members(reader: Reader, sample: dict[str, Any]) -> dict[str, bytes]:
    at, members = json.loads(sample[_ADDRESS]), {}
    if "sample" in at:
        start, end = at["sample"]
        span = reader.read_span(at, start, end - start)
        with tarfile.open(fileobj=io.BytesIO(span + bytes(2 * tarfile.RECORDSIZE)), mode="r:") as source:
            for member in source:
                if member.isreg() and kind_by_name(member.name) is not Kind.PHOTO:
                    members[split_member_name(member.name)[1]] = span[member.offset_data :][: member.size]
    photo = _read(reader, sample[_ADDRESS], sample["path"], sample["sha256"])
    record = {"scores.json" if "json" in members else "json": sample["record"].encode()}
    return {_EXTENSIONS.get(sample["format"], sample["format"]): photo, **members, **record}
