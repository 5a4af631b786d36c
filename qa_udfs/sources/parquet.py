"""Parquet files as a table to query, with all their columns."""

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from qa_udfs.inputs.columnar.schemas import common_schema
from qa_udfs.inputs.columnar.table_files import Footer, read_footers
from qa_udfs.inputs.dataset import Dataset
from qa_udfs.sources.columnar import read_columnar_table
from qa_udfs.spark import compat
from qa_udfs.spark.readers import literal_reader
from qa_udfs.storage.locations import for_spark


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
        return reader.option("pathGlobFilter", "*.parquet").parquet(for_spark(dataset.location))
    if inside != [""]:
        reader = reader.option("basePath", for_spark(dataset.location))
    return reader.parquet(*map(for_spark, locations))


def _spark_can_read(footers: list[Footer]) -> bool:
    if any(each.failure for each in footers):
        return False
    if all(each.spark_schema for each in footers):
        return True
    first = pa.schema([each.with_nullable(True) for each in footers[0].schema])
    return common_schema([first]).equals(first) and all(each.schema.equals(footers[0].schema) for each in footers)
