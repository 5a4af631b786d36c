"""Files of any columnar format as one table.

pyarrow reads them, on the executors. Spark's own reader refuses several of the types that pandas writes, files that
disagree on a type, and plain files beside partition folders. It would also load the images into the JVM's heap.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.errors import InputError
from qa_udfs.imaging.status import Status
from qa_udfs.inputs.address import Failure
from qa_udfs.inputs.columnar import table_files
from qa_udfs.inputs.columnar.schemas import common_schema, find_column
from qa_udfs.inputs.columnar.table_files import READ_ERRORS, Footer, read_failure, read_footers, refuse_damaged
from qa_udfs.inputs.dataset import Dataset
from qa_udfs.inputs.folder.listing import Entry
from qa_udfs.sources.source import REPEAT, Source, SourceContext, make_address
from qa_udfs.sources.steps.image_rows import ORIGIN, ROW, image_column_of
from qa_udfs.sources.steps.keyed_rows import counted_rows
from qa_udfs.sources.steps.numbering import Numbering
from qa_udfs.sources.steps.staging import map_on_executors, spark_schema, to_dataframe
from qa_udfs.spark import compat
from qa_udfs.spark.image_choice import ImageColumn
from qa_udfs.spark.readers import literal_reader
from qa_udfs.storage.locations import Location


def columnar_source(dataset: Dataset, context: SourceContext) -> Source:
    """A file or folder that cannot be read gets a row that says why, unless no file can be read at all."""
    footers = read_footers(dataset.table_files)
    if not (readable := [each for each in footers if not each.failure]):
        refuse_damaged(footers)
    failures = {each.entry.location: each.failure for each in footers if each.failure}
    for folder in dataset.contents.unlisted if dataset.contents else ():
        failures[folder.location] = Status.UNREADABLE, str(folder.error)
    metadata, schema = _column_metadata(readable), spark_schema(_common_schema(readable))
    schema = T.StructType([T.StructField(f.name, f.dataType, True, metadata.get(f.name, {})) for f in schema])
    image = image_column_of(schema, dataset, partial(table_files.first_values, readable))
    related = _related(readable, image)
    stored = _with_legacy_timestamps(_common_schema(related), related[0], context.stored)
    numbering = Numbering(dataset, [each.entry for each in related], stored, image)

    # Damage beyond a footer shows only when the file is read, and a rerun must know of it before it deletes rows.
    rows = context.persist(_scan(context.spark, related, numbering, image))
    damaged = F.when(F.col("status").isNotNull(), F.struct("file", "status", "error"))
    count, cut_short = rows.agg(F.count("row"), F.collect_list(damaged)).collect()[0]
    failures |= {file: (Status(status), error) for file, status, error in cut_short}
    table = numbering.with_names(rows.filter("status IS NULL"), _column_metadata(related))
    source = counted_rows(table, dataset, image, count + len(failures), context.cache)
    if not count and failures:
        location, (_, reason) = next(iter(failures.items()))
        raise InputError(f"{location}: {reason}")
    return replace(
        source,
        frame=_with_failures(source.frame, failures),
        skipped=source.skipped + len(readable) - len(related),
        unreachable=tuple(dict.fromkeys([*source.unreachable, *failures])),
    )


def read_columnar_table(spark: SparkSession, dataset: Dataset, footers: list[Footer] | None = None) -> DataFrame:
    """The table with all its columns. Any damage is an error."""
    footers = footers or read_footers(dataset.table_files)
    refuse_damaged(footers)
    numbering = Numbering(dataset, dataset.table_files, _common_schema(footers), None)
    return numbering.with_names(_scan(spark, footers, numbering, None), _column_metadata(footers)).drop(ORIGIN, ROW)


def _common_schema(footers: Sequence[Footer]) -> pa.Schema:
    distinct = {each.schema.remove_metadata().serialize().to_pybytes(): each.schema for each in footers}
    return common_schema(distinct.values())


def _column_metadata(footers: list[Footer]) -> dict[str, dict[str, Any]]:
    """The metadata of each column, which Spark keeps in its own copy of the schema."""
    stored: dict[str, Any] = next((schema for each in footers if (schema := each.spark_schema)), {"fields": []})
    return {each["name"]: each.get("metadata", {}) for each in stored["fields"]}


def _related(footers: list[Footer], image: ImageColumn) -> list[Footer]:
    """The files with the image column, and those without it that have no column which the former lack."""
    with_images = [each for each in footers if find_column(each.schema.names, image.name) is not None]
    known = {name.lower() for each in with_images for name in each.schema.names}
    return [each for each in footers if known.issuperset(map(str.lower, each.schema.names))]


def _with_legacy_timestamps(schema: pa.Schema, first: Footer, stored: T.StructType | None) -> pa.Schema:
    """A table of version 0.1 holds pandas' timestamps as numbers of nanoseconds, and must go on doing so."""
    stored_as_numbers = {each.name for each in stored or () if isinstance(each.dataType, T.LongType)}
    in_nanoseconds = {f.name for f in first.schema if pa.types.is_timestamp(f.type) and f.type.unit == "ns"}
    return pa.schema([f.with_type(pa.int64()) if f.name in stored_as_numbers & in_nanoseconds else f for f in schema])


def _scan(spark: SparkSession, footers: list[Footer], numbering: Numbering, image: ImageColumn | None) -> DataFrame:
    """The numbered rows of all files. With an `image` column, a damaged file gives a row; without, an error."""
    without = image.name if image and image.holds != "paths" else None

    def read(entry: Entry) -> Iterator[pa.RecordBatch]:
        try:
            yield from numbering.number(entry, table_files.batches_with_retries(entry.location, without))
        except READ_ERRORS as error:
            status, reason = read_failure(entry.location, error)
            if image is None:
                raise InputError(f"{entry.location}: {reason}") from error
            failure = {"file": entry.location, "status": status.value, "error": reason}
            yield pa.RecordBatch.from_pylist([failure], numbering.schema)

    return map_on_executors(spark, read, [each.entry for each in footers], numbering.schema, tasks_a_core=4)


def _with_failures(frame: DataFrame, failures: dict[Location, Failure]) -> DataFrame:
    if not failures:
        return frame
    listed = pa.Table.from_pylist([{"file": f, "status": s.value, "error": e} for f, (s, e) in failures.items()])
    address = make_address(**{name: F.col(name) for name in listed.column_names})
    rows = to_dataframe(frame.sparkSession, listed, None)
    rows = rows.select(F.col("file").alias("path"), address, F.lit(0).alias(REPEAT))
    return frame.unionByName(rows, allowMissingColumns=True)


def read_parquet_input(spark: SparkSession, dataset: Dataset) -> DataFrame:
    """The table without any files beside it. Spark's own reader is faster, so it is used where it can read them."""
    footers = read_footers(dataset.table_files)
    locations = [each.location for each in dataset.table_files]
    inside = [file.removeprefix(dataset.location) for file in locations]
    depths = {file.rpartition("/")[0].count("=") for file in inside}
    if len(depths) > 1 or not _spark_can_read(footers):
        return read_columnar_table(spark, dataset, footers)
    reader = literal_reader(spark).option("recursiveFileLookup", depths == {0})
    stored = footers[0].spark_schema
    if stored and all(each.schema.equals(footers[0].schema, check_metadata=True) for each in footers):
        reader = reader.schema(compat.nullable(T.StructType.fromJson(stored)))  # it saves a job
    else:
        reader = reader.option("mergeSchema", len(inside) > 1)
    if all(file.endswith(".parquet") for file in inside) and not dataset.notes and not dataset.skipped:
        return reader.option("pathGlobFilter", "*.parquet").parquet(dataset.location.for_spark)
    if inside != [""]:
        reader = reader.option("basePath", dataset.location.for_spark)
    return reader.parquet(*(each.for_spark for each in locations))


def _spark_can_read(footers: list[Footer]) -> bool:
    if any(each.failure for each in footers):
        return False
    if all(each.spark_schema for each in footers):
        return True
    first = pa.schema([each.with_nullable(True) for each in footers[0].schema])
    return common_schema([first]).equals(first) and all(each.schema.equals(footers[0].schema) for each in footers)
