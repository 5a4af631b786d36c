"""Parquet files as a source."""

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from qa_udfs.sources.source import Source
from qa_udfs.sources.table import ORIGIN, ROW, image_fields, keyed_rows
from qa_udfs.spark.readers import literal_reader
from qa_udfs.storage.inputs import Input
from qa_udfs.storage.locations import for_spark


def parquet_source(spark: SparkSession, found: Input) -> Source:
    table = read_parquet_input(spark, found)
    numbered = table.withColumn(ORIGIN, table.metadataColumn("_metadata")).withColumn(ROW, F.col(ORIGIN)["row_index"])
    return keyed_rows(numbered, found, lambda image: [each.name for each in image_fields(image)])


def read_parquet_input(spark: SparkSession, found: Input) -> DataFrame:
    """Someone's table, with every column of every file, and without the files that lie beside it."""
    inside = [file.removeprefix(found.location) for file in found.table_files]
    reader = literal_reader(spark).option("mergeSchema", len(inside) > 1)
    reader = reader.option("recursiveFileLookup", not any("=" in file.rpartition("/")[0] for file in inside))
    if all(file.endswith(".parquet") for file in inside):
        return reader.option("pathGlobFilter", "*.parquet").parquet(for_spark(found.location))
    if inside != [""]:
        reader = reader.option("basePath", for_spark(found.location))
    return reader.parquet(*map(for_spark, found.table_files))
