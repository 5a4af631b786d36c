"""Read Parquet and Delta tables."""

from pyspark.sql import DataFrame, DataFrameReader, SparkSession
from pyspark.sql import types as T

from qa_udfs.storage.locations import Location


def read_parquet(spark: SparkSession, *locations: Location, schema: T.StructType | None = None) -> DataFrame:
    reader = literal_reader(spark)
    return (reader.schema(schema) if schema else reader).parquet(*(each.for_spark for each in locations))


def read_delta(spark: SparkSession, location: Location) -> DataFrame:
    return spark.read.format("delta").load(location.for_spark)


def literal_reader(spark: SparkSession) -> DataFrameReader:
    return spark.read.option("__globPaths__", "false")  # a folder may be called [1]
