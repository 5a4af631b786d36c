"""Read Parquet and Delta tables."""

from pyspark.sql import DataFrame, DataFrameReader, SparkSession
from pyspark.sql import types as T

from qa_udfs.storage.inputs import Input
from qa_udfs.storage.locations import for_spark


def read_parquet(spark: SparkSession, *locations: str, schema: T.StructType | None = None) -> DataFrame:
    reader = _literal_reader(spark)
    return (reader.schema(schema) if schema else reader).parquet(*map(for_spark, locations))


def read_delta(spark: SparkSession, location: str) -> DataFrame:
    return spark.read.format("delta").load(for_spark(location))


def read_input_table(spark: SparkSession, found: Input) -> DataFrame:
    """Someone's table, with every column of every file, and without the files that lie beside it."""
    if found.format == "delta":
        return read_delta(spark, found.location)
    inside = [file.removeprefix(found.location) for file in found.table_files]
    reader = _literal_reader(spark).option("mergeSchema", len(inside) > 1)
    reader = reader.option("recursiveFileLookup", not any("=" in file.rpartition("/")[0] for file in inside))
    if all(file.endswith(".parquet") for file in inside):
        return reader.option("pathGlobFilter", "*.parquet").parquet(for_spark(found.location))
    if inside != [""]:
        reader = reader.option("basePath", for_spark(found.location))
    return reader.parquet(*map(for_spark, found.table_files))


def _literal_reader(spark: SparkSession) -> DataFrameReader:
    return spark.read.option("__globPaths__", "false")  # a folder may be called [1]
