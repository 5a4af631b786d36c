"""Read Parquet and Delta tables."""

from pyspark.sql import DataFrame, DataFrameReader, SparkSession
from pyspark.sql import types as T

from qa_udfs.storage.locations import for_spark


def read_parquet(spark: SparkSession, *locations: str, schema: T.StructType | None = None) -> DataFrame:
    reader = literal_reader(spark)
    return (reader.schema(schema) if schema else reader).parquet(*map(for_spark, locations))


def read_delta(spark: SparkSession, location: str) -> DataFrame:
    return spark.read.format("delta").load(for_spark(location))


def literal_reader(spark: SparkSession) -> DataFrameReader:
    return spark.read.option("__globPaths__", "false")  # a folder may be called [1]
