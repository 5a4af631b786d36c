"""A Delta table as a source."""

from dataclasses import replace
from functools import partial

from pyspark.sql import DataFrame, SparkSession, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.inputs.columnar.delta_log import compacted_files, log_schema
from qa_udfs.inputs.detect import Dataset
from qa_udfs.sources.source import Source
from qa_udfs.sources.steps.image_choice import ImageColumn
from qa_udfs.sources.steps.keyed_rows import ORIGIN, ROW, choose_image, image_fields, keyed_rows
from qa_udfs.spark import compat
from qa_udfs.spark.fields import col
from qa_udfs.spark.readers import read_delta


def delta_source(spark: SparkSession, found: Dataset) -> Source:
    table = read_delta(spark, found.location)
    image = choose_image(table, found)
    rows = _without_bytes(table.withColumn(ORIGIN, compat.file_metadata(table)), image)
    source = keyed_rows(_numbered(rows), found, partial(_stored_names, found), image=image)
    return replace(source, compacted=partial(compacted_files, found.location))


def _without_bytes(table: DataFrame, image: ImageColumn) -> DataFrame:
    """Spark loads a row group whole, and leaves out a struct's `bytes` only if they are dropped right at the scan."""
    if "path" not in image.fields:
        return table
    paths = col(image.name)["path"]
    only_path = (
        F.transform(paths, lambda path: F.struct(path.alias("path"))) if image.many else F.struct(paths.alias("path"))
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


def _stored_names(found: Dataset, image: T.StructField) -> list[str]:
    """Column mapping gives columns other names in the Parquet files."""
    image = T.StructType.fromJson(log_schema(found.location))[image.name]
    return [each.metadata.get("delta.columnMapping.physicalName", each.name) for each in image_fields(image)]
