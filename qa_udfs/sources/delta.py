"""A Delta table as a source."""

from dataclasses import replace
from functools import partial

from pyspark.sql import DataFrame, SparkSession, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.sources.source import Source
from qa_udfs.sources.table import ORIGIN, ROW, image_fields, keyed_rows
from qa_udfs.spark import compat
from qa_udfs.spark.readers import read_delta
from qa_udfs.storage.delta_log import compacted_files, log_schema
from qa_udfs.storage.inputs import Input


def delta_source(spark: SparkSession, found: Input) -> Source:
    source = keyed_rows(_numbered(read_delta(spark, found.location)), found, partial(_stored_names, found))
    return replace(source, scope=None, compacted=partial(compacted_files, found.location))


def _numbered(table: DataFrame) -> DataFrame:
    table, origin = table.withColumn(ORIGIN, compat.file_metadata(table)), F.col(ORIGIN)
    if "row_index" in table.select(f"{ORIGIN}.*").columns:
        return table.withColumn(ROW, origin["row_index"])
    # Delta gives row numbers only where deletion vectors may hide rows. Elsewhere a scan yields every
    # row of each piece of a file in order, so counting them is exact.
    in_file = Window.partitionBy(origin["file_path"]).orderBy(origin["file_block_start"], ROW)
    return table.withColumn(ROW, F.monotonically_increasing_id()).withColumn(ROW, F.row_number().over(in_file) - 1)


def _stored_names(found: Input, image: T.StructField) -> list[str]:
    """Column mapping gives columns other names in the Parquet files."""
    image = T.StructType.fromJson(log_schema(found.location))[image.name]
    return [each.metadata.get("delta.columnMapping.physicalName", each.name) for each in image_fields(image)]
