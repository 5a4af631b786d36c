"""A Delta table as a source."""

import json
from functools import partial
from typing import Any

from pyspark.sql import DataFrame, SparkSession, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.sources.source import Source
from qa_udfs.sources.table import ORIGIN, ROW, image_fields, keyed_rows
from qa_udfs.spark.readers import read_delta
from qa_udfs.storage.inputs import Input
from qa_udfs.storage.locations import for_spark


def delta_source(spark: SparkSession, found: Input) -> Source:
    return keyed_rows(_numbered(read_delta(spark, found.location)), found, partial(_stored_names, spark, found))


def _numbered(table: DataFrame) -> DataFrame:
    table, origin = table.withColumn(ORIGIN, table.metadataColumn("_metadata")), F.col(ORIGIN)
    if "row_index" in table.select(f"{ORIGIN}.*").columns:
        return table.withColumn(ROW, origin["row_index"])
    # Delta gives row numbers only where deletion vectors may hide rows. Elsewhere a scan yields every
    # row of each piece of a file in order, so counting them is exact.
    in_file = Window.partitionBy(origin["file_path"]).orderBy(origin["file_block_start"], ROW)
    return table.withColumn(ROW, F.monotonically_increasing_id()).withColumn(ROW, F.row_number().over(in_file) - 1)


def _stored_names(spark: SparkSession, found: Input, image: T.StructField) -> list[str]:
    """Column mapping gives columns other names in the Parquet files."""
    log: Any = spark._jvm.org.apache.spark.sql.delta.DeltaLog  # type: ignore[union-attr]
    snapshot = log.forTable(spark._jsparkSession, for_spark(found.location)).unsafeVolatileSnapshot()
    image = T.StructType.fromJson(json.loads(snapshot.metadata().schemaString()))[image.name]
    return [each.metadata.get("delta.columnMapping.physicalName", each.name) for each in image_fields(image)]
