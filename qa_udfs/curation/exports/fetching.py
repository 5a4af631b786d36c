"""Fetch the photos of selected rows from where they were scored, and check that they are the same."""

import hashlib
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.curation.exports.base import ExportRequest
from qa_udfs.curation.exports.records import bytes_of, photo_column
from qa_udfs.errors import InputError
from qa_udfs.imaging.status import Limits, PhotoError
from qa_udfs.inputs.reader import Reader
from qa_udfs.inputs.samples import Companion, Sample, SampleFinder
from qa_udfs.spark.compat import setting
from qa_udfs.spark.session import cores, expect_photos
from qa_udfs.storage.locations import absolute, store_uris
from qa_udfs.tables.columns import images_in_catalog

ROWS_A_PART = 2000
# What a row needs on its way to its photo. DATA holds the bytes where Spark has them, and is null elsewhere.
ADDRESS_JSON, SHA256, DATA = "_qa_udfs_address", "_qa_udfs_sha256", "_qa_udfs_data"
_EXTENSIONS = {"jpeg": "jpg", "jpeg2000": "jp2", "jpeg xl": "jxl"}
_PHOTOS_A_BATCH = 8
_NO_LIMIT = Limits(max_megabytes=math.inf)

Row = dict[str, Any]


def extension(format: str | None) -> str:
    return _EXTENSIONS.get(format or "", (format or "img").replace(" ", "_"))


def format_of(rows: DataFrame) -> Column:
    return (F.col("format") if "format" in rows.columns else F.lit(None)).cast("string").alias("format")


@contextmanager
def with_addresses(request: ExportRequest) -> Iterator[DataFrame]:
    """The rows with ADDRESS_JSON, SHA256 and DATA."""
    assert request.scores
    rows, spark = request.rows, request.rows.sparkSession
    if name := photo_column(rows):
        data = bytes_of(rows.schema[name])
        assert data is not None
        rows = rows.withColumn(DATA, data)
    elif images_in_catalog(rows.schema):
        from qa_udfs.sources.catalog import with_catalog_bytes

        expect_photos(spark)
        rows = with_catalog_bytes(rows, DATA)
    batch = _PHOTOS_A_BATCH if DATA in rows.columns else ROWS_A_PART
    more = {} if DATA in rows.columns else {DATA: F.lit(None).cast("binary")}
    with setting(spark, "spark.sql.execution.arrow.maxRecordsPerBatch", str(batch)):
        yield rows.withColumns({ADDRESS_JSON: request.scores.address, SHA256: request.scores.sha256, **more})


def task_count(request: ExportRequest) -> int:
    return min(max(cores(request.rows.sparkSession), math.ceil(request.total / ROWS_A_PART)), request.total)


def in_reading_order(rows: DataFrame, parts: int) -> DataFrame:
    """Each part reads a run of its files from front to back, and holds all the rows of a sample."""
    at = F.from_json(ADDRESS_JSON, "file string, row long, offset long")
    endings = r"(\.[A-Za-z][^./]*)+$"
    file = F.when(at["offset"].isNull() & at["row"].isNull(), F.regexp_replace(at["file"], endings, ""))
    sample = F.coalesce(file, at["file"]), at["row"], F.when(file.isNull(), F.regexp_replace("path", endings, ""))
    return rows.repartitionByRange(max(parts, 1), *sample).sortWithinPartitions(at, "path")


@dataclass(frozen=True)
class Origin:
    """What a task must know of the scored input."""

    location: str | None
    stores: tuple[str, ...]

    @classmethod
    def of(cls, request: ExportRequest) -> "Origin":
        return cls(request.scores.origin if request.scores else None, store_uris())


class Fetcher:
    """One for each task. A row has `path`, ADDRESS_JSON, SHA256 and DATA."""

    def __init__(self, origin: Origin) -> None:
        for uri in origin.stores:
            absolute(uri)
        self._reader = Reader(_NO_LIMIT)
        self._finder = SampleFinder(self._reader, origin.location)

    def sample(self, row: Row) -> Sample | None:
        """What lies with the photo; None for one that came out of a table. Ask before `photo`, to read a shard once."""
        at = json.loads(row[ADDRESS_JSON])
        if row[DATA] is not None or "row" in at or "file" not in at:
            return None
        with _named(row["path"]):
            return self._finder.find(at, row["path"])

    def photo(self, row: Row) -> bytes:
        with _named(row["path"]):
            data = self._reader.read(row[ADDRESS_JSON]) if row[DATA] is None else bytes(row[DATA])
            if data is None:
                raise InputError(f"{row['path']} is no longer in its table; run `score --prune` again first")
        if row[SHA256] and hashlib.sha256(data).hexdigest() != row[SHA256]:
            raise InputError(f"{row['path']} has changed since it was scored; run `score` again first")
        return data

    def companion(self, row: Row, companion: Companion) -> bytes:
        try:
            return companion.read()
        except PhotoError as error:
            raise InputError(f"cannot read {companion.name}, beside {row['path']}: {error.reason}") from None


def rows_of(batches: Iterator[pa.RecordBatch]) -> Iterator[Row]:
    return (row for batch in batches for row in batch.to_pylist())


@contextmanager
def _named(path: str) -> Iterator[None]:
    try:
        yield
    except PhotoError as error:
        raise InputError(f"cannot read {path}: {error.reason}; run `score --prune` again first") from None
