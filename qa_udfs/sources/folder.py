"""Loose photos and tar shards as a source."""

import shutil
from collections.abc import Iterator
from functools import partial

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from qa_udfs.imaging.status import Status
from qa_udfs.sources.source import REPEAT, THEIRS, Source, address, number_repeats, reading_order
from qa_udfs.spark.readers import read_parquet
from qa_udfs.storage import files
from qa_udfs.storage.inputs import LISTING_SCHEMA, Input
from qa_udfs.storage.locations import absolute, store_uris
from qa_udfs.storage.shards import index_shard

_MEMBER_SCHEMA = pa.schema(
    [
        *LISTING_SCHEMA,
        *((name, pa.string()) for name in ("path", "key", "status")),
        *((name, pa.int64()) for name in ("offset", "length")),
        ("sample", pa.list_(pa.int64())),
        ("skipped", pa.bool_()),
    ]
)


def folder_source(spark: SparkSession, found: Input, work: str | None) -> Source:
    """`work` is a folder that executors can read; without one the listing travels through the driver."""
    failed = F.when(F.col("error").isNotNull(), Status.UNREADABLE.value)
    photos = _listing(spark, found, work).select(
        F.col("file").alias("path"),
        address(**{name: F.col(name) for name in LISTING_SCHEMA.names}, status=failed),
        F.lit(0).alias(REPEAT),
    )
    if not found.shards:
        return Source(photos, photos=found.photos, skipped=found.skipped)
    members = _members(spark, found).persist()
    in_shards = members.filter("skipped IS NULL").select(
        "path", address(**{name: F.col(name) for name in _MEMBER_SCHEMA.names}), F.struct("key").alias(THEIRS)
    )
    frame = number_repeats(in_shards, *reading_order()).unionByName(photos, allowMissingColumns=True)
    return Source(frame, sequential=True, skipped=found.skipped + members.filter("skipped").count())


def _listing(spark: SparkSession, found: Input, work: str | None) -> DataFrame:
    assert found.listing
    found.listing.seek(0)
    if work is None:
        return spark.createDataFrame(pq.read_table(found.listing))
    with files.create(f"{work}/listing.parquet") as copy:
        shutil.copyfileobj(found.listing, copy)
    return read_parquet(spark, f"{work}/listing.parquet", schema=from_arrow_schema(LISTING_SCHEMA))


def _members(spark: SparkSession, found: Input) -> DataFrame:
    shards = pa.Table.from_pylist(
        [dict(zip(LISTING_SCHEMA.names, entry[1:], strict=True)) for entry in found.shards], LISTING_SCHEMA
    )
    frame = spark.createDataFrame(shards).repartition(min(len(shards), 8 * spark.sparkContext.defaultParallelism))
    return frame.mapInArrow(partial(_index, stores=store_uris()), from_arrow_schema(_MEMBER_SCHEMA))


def _index(batches: Iterator[pa.RecordBatch], stores: tuple[str, ...]) -> Iterator[pa.RecordBatch]:
    for uri in stores:
        absolute(uri)
    for batch in batches:
        for shard in batch.to_pylist():
            yield pa.RecordBatch.from_pylist([shard | each for each in index_shard(shard["file"])], _MEMBER_SCHEMA)
