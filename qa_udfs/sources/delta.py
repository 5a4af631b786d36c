"""A Delta table as a source."""

import json
from dataclasses import replace
from functools import partial
from typing import cast

from pyspark.sql import DataFrame, SparkSession, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.inputs.address import FIELD_ID
from qa_udfs.inputs.columnar.delta_log import compacted_files, log_metadata
from qa_udfs.inputs.dataset import Dataset
from qa_udfs.sources.source import Source, SourceContext
from qa_udfs.sources.steps.image_rows import ORIGIN, ROW, image_column_of, spark_sampler
from qa_udfs.sources.steps.keyed_rows import keyed_rows
from qa_udfs.spark import compat
from qa_udfs.spark.fields import col
from qa_udfs.spark.image_choice import ImageColumn, element_type
from qa_udfs.spark.readers import read_delta


def delta_source(dataset: Dataset, context: SourceContext) -> Source:
    table = read_delta(context.spark, dataset.location)
    image = image_column_of(table.schema, dataset, spark_sampler(table))
    rows = _numbered(_without_bytes(table.withColumn(ORIGIN, compat.file_metadata(table)), image))
    source = keyed_rows(rows, dataset, image, column=() if image.holds == "paths" else _physical_names(dataset, image))
    return replace(source, compacted=partial(compacted_files, dataset.location))


def read_delta_input(spark: SparkSession, dataset: Dataset) -> DataFrame:
    return read_delta(spark, dataset.location)


def _without_bytes(table: DataFrame, image: ImageColumn) -> DataFrame:
    """Spark loads a row group whole, and leaves out a struct's `bytes` only if they are dropped right at the scan."""
    if not (name := image.path_field):
        return table
    paths = col(image.name)[name]
    only_path = (
        F.transform(paths, lambda path: F.struct(path.alias(name))) if image.many else F.struct(paths.alias(name))
    )
    return table.withColumn(image.name, only_path)


def _numbered(table: DataFrame) -> DataFrame:
    origin = F.col(ORIGIN)
    if "row_index" in table.select(f"{ORIGIN}.*").columns:
        return table.withColumn(ROW, origin["row_index"])
    # Delta gives row numbers only where deletion vectors may hide rows. Elsewhere a scan yields every
    # row of each piece of a file in order, so counting them is exact.
    in_file = Window.partitionBy(origin["file_path"]).orderBy(origin["file_block_start"], ROW)
    return table.withColumn(ROW, F.monotonically_increasing_id()).withColumn(ROW, F.row_number().over(in_file) - 1)


def _physical_names(dataset: Dataset, image: ImageColumn) -> list[str]:
    """How to find the image column and its fields in the Parquet files, which column mapping changes."""
    metadata = log_metadata(dataset.location)
    column = T.StructType.fromJson(json.loads(metadata["schemaString"]))[image.name]
    fields = [column, *(cast(T.StructType, element_type(column))[name] for name in image.fields)]
    if dict(metadata.get("configuration") or {}).get("delta.columnMapping.mode", "").lower() == "id":
        return [f"{FIELD_ID}{each.metadata['delta.columnMapping.id']}" for each in fields]
    return [each.metadata.get("delta.columnMapping.physicalName", each.name) for each in fields]
