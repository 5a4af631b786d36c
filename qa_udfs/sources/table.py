"""Parquet and Delta tables as a source. Spark reads every column but the photos."""

import json
from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd
from pyspark.sql import Column, DataFrame, SparkSession, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.errors import InputError
from qa_udfs.sources.source import THEIRS, Source, address, number_repeats
from qa_udfs.spark.fields import col
from qa_udfs.spark.image_column import PATH_NAMES, find_image_column, named_field
from qa_udfs.spark.readers import read_input_table
from qa_udfs.storage.inputs import Input
from qa_udfs.storage.listing import stamp
from qa_udfs.storage.locations import for_spark
from qa_udfs.storage.reader import find_listed_file

_ORIGIN, _ROW = "_qa_udfs_origin", "_qa_udfs_row"
_KEY_NAMES = ("key", *PATH_NAMES, "image_name", "image_id", "id", "url")


def table_source(spark: SparkSession, found: Input) -> Source:
    table = read_input_table(spark, found)
    image = find_image_column(table.schema, found.options.image_col)
    lists_files = isinstance(image.dataType, T.StringType)
    key_name, key = _find_key(table.schema, image, found.options.key_col)
    origin, row = F.col(_ORIGIN), F.col(_ROW)
    file = origin["file_path"]

    if lists_files:
        locate = F.pandas_udf(_locator(found.location), "file string, size long, modified long")  # type: ignore[call-overload]
        listed = locate(col(image.name))
        at = address(file=listed["file"], size=listed["size"], modified=listed["modified"])
    else:
        column = F.array(*map(F.lit, _stored_names(spark, found, image)))
        modified = F.unix_micros(origin["file_modification_time"])
        at = address(file=file, size=origin["file_size"], modified=modified, row=row, column=column)

    plain_file = F.url_decode(F.regexp_replace(F.regexp_replace(file, "^file:(//)?", ""), r"\+", "%2B"))
    position = F.concat(plain_file, F.lit("#"), row.cast("string"))
    theirs = [
        _storable(each)
        for each in table.schema
        if (each is not image or lists_files) and not (each.name == key_name and each.name.lower() == "path")
    ]
    if isinstance(image.dataType, T.StructType) and "path" in image.dataType.names and key_name != image.name:
        theirs.append(col(image.name)["path"].alias(f"{image.name}_path"))
    frame = _numbered(table).select(
        F.coalesce(key.cast("string"), position).alias("path"),
        at,
        *([F.struct(*theirs).alias(THEIRS)] if theirs else []),
        F.struct(file, row).alias("_position"),
    )
    return Source(
        number_repeats(frame, F.col("_position")).drop("_position"),
        sequential=not lists_files,
        skipped=found.skipped,
        bytes_column=None if lists_files else image.name,
        identity={"image_col": image.name, "key_col": key_name},
    )


def _numbered(table: DataFrame) -> DataFrame:
    """`table` with each row's file in _ORIGIN, and its number within that file in _ROW."""
    table, origin = table.withColumn(_ORIGIN, table.metadataColumn("_metadata")), F.col(_ORIGIN)
    if "row_index" in table.select(f"{_ORIGIN}.*").columns:
        return table.withColumn(_ROW, origin["row_index"])
    # Delta gives row numbers only where deletion vectors may hide rows. Elsewhere a scan yields every
    # row of each piece of a file in order, so counting them is exact.
    in_file = Window.partitionBy(origin["file_path"]).orderBy(origin["file_block_start"], _ROW)
    return table.withColumn(_ROW, F.monotonically_increasing_id()).withColumn(_ROW, F.row_number().over(in_file) - 1)


def _find_key(schema: T.StructType, image: T.StructField, name: str | None) -> tuple[str | None, Column]:
    plain = {f.name.lower(): f.name for f in schema if isinstance(f.dataType, T.StringType | T.IntegralType)}
    if name:
        key = named_field(schema, name, "--key-col").name
        if key.lower() not in plain:
            raise InputError(f"--key-col: {key!r} must hold text or whole numbers")
    elif isinstance(image.dataType, T.StringType):
        key = image.name
    elif "path" not in plain and isinstance(image.dataType, T.StructType) and "path" in image.dataType.names:
        return image.name, col(image.name)["path"]
    else:
        key = next((plain[each] for each in ("path", *_KEY_NAMES) if each in plain), "")
    return (key, col(key)) if key else (None, F.lit(None))


def _storable(each: T.StructField) -> Column:
    value = col(each.name)
    return (value.cast("string") if isinstance(each.dataType, T.NullType) else value).alias(
        each.name, metadata=each.metadata
    )


def _stored_names(spark: SparkSession, found: Input, image: T.StructField) -> list[str]:
    """The image column, and a struct's bytes and path, as the Parquet files name them."""
    if found.format == "delta":  # column mapping gives them other names there
        log: Any = spark._jvm.org.apache.spark.sql.delta.DeltaLog  # type: ignore[union-attr]
        snapshot = log.forTable(spark._jsparkSession, for_spark(found.location)).unsafeVolatileSnapshot()
        image = T.StructType.fromJson(json.loads(snapshot.metadata().schemaString()))[image.name]
    kind = image.dataType
    inner = [kind[n] for n in ("bytes", "path") if n in kind.names] if isinstance(kind, T.StructType) else []
    return [each.metadata.get("delta.columnMapping.physicalName", each.name) for each in (image, *inner)]


def _locator(table: str) -> Any:
    find = partial(find_listed_file, near=table)

    def locate(batches: Iterator[pd.Series]) -> Iterator[pd.DataFrame]:
        for paths in batches:
            found = (find(path) if path else None for path in paths)
            rows = [(file, *stamp(file)) if file else (None, None, None) for file in found]
            yield pd.DataFrame(rows, columns=["file", "size", "modified"], dtype=object)

    return locate
