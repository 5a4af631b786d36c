"""Parquet or Arrow files as one table.

pyarrow reads them, on the executors. Spark's own reader refuses several of the types that pandas writes, files that
disagree on a type, and plain files beside partition folders; and it would load the images into the JVM's heap.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.errors import InputError
from qa_udfs.imaging.status import Status
from qa_udfs.inputs.archive.members import Failure
from qa_udfs.inputs.columnar.partitions import path_columns
from qa_udfs.inputs.columnar.schemas import common_schema, find_column
from qa_udfs.inputs.columnar.table_files import READ_ERRORS, Footer, batches, read_failure, read_footers, sample_values
from qa_udfs.inputs.detect import Dataset
from qa_udfs.inputs.folder.listing import Entry
from qa_udfs.sources.source import REPEAT, Source, make_address
from qa_udfs.sources.steps.image_choice import ImageColumn, choose_image_column
from qa_udfs.sources.steps.key_scope import scope_of
from qa_udfs.sources.steps.keyed_rows import keyed_rows
from qa_udfs.sources.steps.numbering import (
    named_again,
    numbered_batches,
    numbered_schema,
    origin_columns,
    without_images,
)
from qa_udfs.sources.steps.staging import numbers, spark_schema, staged
from qa_udfs.spark.session import cores
from qa_udfs.storage.locations import absolute, store_uris
from qa_udfs.storage.retries import with_retries

_TASKS_A_CORE = 4


@dataclass(frozen=True)
class _Part:
    entry: Entry
    constants: dict[str, pa.Scalar]  # the columns that its place gives it


def file_table_source(
    spark: SparkSession, found: Dataset, *, keep: str | None = None, earlier: T.StructType | None = None
) -> Source:
    footers = read_footers(found.tables)
    failures = {each.entry.location: each.failure for each in footers if each.failure}
    for folder in found.contents.unlisted if found.contents else ():
        failures[folder.location] = Status.UNREADABLE, str(folder.error)
    readable = _readable(footers)
    schema = spark_schema(_common(readable))
    image = choose_image_column(_with_records(schema, readable), found, partial(_sample, readable))
    related = _related(readable, image)
    rows, their_rows = _scan(spark, found, related, image, earlier)

    # Only reading a file shows damage beyond its footer, and the rows that were made from it must be known to stay.
    rows = rows.persist()
    damaged = F.when(F.col("status").isNotNull(), F.struct("file", "status", "error"))
    count, cut_short = rows.agg(F.count("row"), F.collect_list(damaged)).collect()[0]
    failures |= {file: (Status(status), error) for file, status, error in cut_short}
    numbered = rows.filter("status IS NULL").select(*their_rows, *origin_columns())
    source = keyed_rows(numbered, found, lambda _: [image.name, *image.fields], image=image, keep=keep)
    if not count and failures:
        raise _unreadable(*next(iter(failures.items())))
    exact = not image.many and not (found.options.exclude and image.holds == "paths")
    return replace(
        source,
        frame=_with_failures(source.frame, failures),
        row_count=count + len(failures) if exact and not source.sequential else None,
        skipped=source.skipped + len(readable) - len(related),
        key_scope=None if image.holds == "paths" else partial(scope_of, location=found.location),
        unreachable=tuple(dict.fromkeys([*source.unreachable, *failures])),
    )


def read_file_table(spark: SparkSession, found: Dataset, footers: list[Footer]) -> DataFrame:
    """The table with all its columns. Any damage is an error."""
    if failed := next((each for each in footers if each.failure), None):
        raise _unreadable(failed.entry.location, failed.failure)
    rows, their_rows = _scan(spark, found, footers, None, None)
    return rows.select(*their_rows)


def _readable(footers: list[Footer]) -> list[Footer]:
    if readable := [each for each in footers if not each.failure]:
        return readable
    raise _unreadable(footers[0].entry.location, footers[0].failure)


def _unreadable(location: str, failure: Failure | None) -> InputError:
    return InputError(f"{location}: {failure[1] if failure else ''}")


def _common(footers: Sequence[Footer], *more: pa.Schema) -> pa.Schema:
    distinct = {each.schema.remove_metadata().serialize().to_pybytes(): each.schema for each in footers}
    return common_schema(chain(distinct.values(), more))


def _with_records(schema: T.StructType, footers: list[Footer]) -> T.StructType:
    """With the columns' metadata, which Spark keeps in its own copy of the schema."""
    stored: dict[str, Any] = next((fields for each in footers if (fields := each.spark_schema)), {"fields": []})
    metadata = {each["name"]: each.get("metadata", {}) for each in stored["fields"]}
    return T.StructType([T.StructField(f.name, f.dataType, True, metadata.get(f.name, {})) for f in schema])


def _sample(footers: list[Footer], columns: Sequence[str]) -> dict[str, list[Any]]:
    """Each column from the first files that have it."""
    values: dict[str, list[Any]] = {name: [] for name in columns}
    tries = dict.fromkeys(columns, 3)
    for footer in footers:
        wanted = [n for n in columns if tries[n] and not any(values[n]) and find_column(footer.schema.names, n)]
        tries |= {name: tries[name] - 1 for name in wanted}
        try:
            values |= sample_values(footer.entry.location, wanted) if wanted else {}
        except READ_ERRORS:  # the scan will report it
            continue
    return values


def _related(footers: list[Footer], image: ImageColumn) -> list[Footer]:
    """A file without the image column is of this table, from before it had one, only if it has nothing of its own."""
    with_images = [each for each in footers if find_column(each.schema.names, image.name) is not None]
    known = {name.lower() for each in with_images for name in each.schema.names}
    locations = {each.entry.location for each in with_images}
    return [f for f in footers if f.entry.location in locations or known.issuperset(map(str.lower, f.schema.names))]


def _scan(
    spark: SparkSession, found: Dataset, footers: list[Footer], image: ImageColumn | None, earlier: T.StructType | None
) -> tuple[DataFrame, list[Column]]:
    """Rows of `numbered_schema`, and the table's columns to select from them."""
    stored = _common(footers)
    constants = path_columns(
        [found.relative(each.entry.location) for each in footers], stored.names, splits=bool(image)
    )
    placed = {name: value.type for each in constants for name, value in each.items()}
    schema = _as_earlier(common_schema([stored, pa.schema(placed.items())]), footers, earlier)
    schema = without_images(schema, image)
    parts = [_Part(footer.entry, each) for footer, each in zip(footers, constants, strict=True)]
    read = partial(_read_parts, parts=parts, schema=schema, image=image, stores=store_uris())
    tasks = numbers(spark, len(parts), _TASKS_A_CORE * cores(spark))
    rows = tasks.mapInArrow(read, spark_schema(numbered_schema(schema)))
    return rows, named_again(_with_records(spark_schema(schema), footers))


def _as_earlier(schema: pa.Schema, footers: list[Footer], earlier: T.StructType | None) -> pa.Schema:
    """A table of version 0.1 holds pandas' timestamps as numbers of nanoseconds, and goes on doing so."""
    numbers_before = {each.name for each in earlier or () if isinstance(each.dataType, T.LongType)}
    in_nanoseconds = {f.name for f in footers[0].schema if pa.types.is_timestamp(f.type) and f.type.unit == "ns"}
    return pa.schema([f.with_type(pa.int64()) if f.name in numbers_before & in_nanoseconds else f for f in schema])


def _read_parts(
    tasks: Iterator[pa.RecordBatch],
    parts: list[_Part],
    schema: pa.Schema,
    image: ImageColumn | None,
    stores: tuple[str, ...],
) -> Iterator[pa.RecordBatch]:
    for uri in stores:
        absolute(uri)
    wanted = numbered_schema(schema)
    without = image.name if image and image.holds != "paths" else None
    for part in (parts[number] for task in tasks for number in task["id"].to_pylist()):
        location = part.entry.location
        try:
            yield from numbered_batches(_resumed(location, without), part.entry, part.constants, schema)
        except READ_ERRORS as error:
            status, reason = read_failure(location, error)
            if image is None:
                raise _unreadable(location, (status, reason)) from error
            yield pa.RecordBatch.from_pylist([{"file": location, "status": status.value, "error": reason}], wanted)


def _resumed(location: str, without: str | None) -> Iterator[pa.RecordBatch]:
    """The file's batches. After a passing error it is opened again, and read on from the same batch."""
    stream: Iterator[pa.RecordBatch] | None = None
    given = 0

    def following() -> pa.RecordBatch | None:
        nonlocal stream
        current, stream = stream or islice(batches(location, without=without), given, None), None
        batch = next(current, None)
        stream = current
        return batch

    while (batch := with_retries(location, following)) is not None:
        given += 1
        yield batch


def _with_failures(frame: DataFrame, failures: dict[str, Failure]) -> DataFrame:
    if not failures:
        return frame
    listed = pa.Table.from_pylist([{"file": f, "status": s.value, "error": e} for f, (s, e) in failures.items()])
    at = make_address(**{name: F.col(name) for name in listed.column_names})
    rows = staged(frame.sparkSession, listed, None).select(F.col("file").alias("path"), at, F.lit(0).alias(REPEAT))
    return frame.unionByName(rows, allowMissingColumns=True)
