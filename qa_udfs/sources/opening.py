"""Hand an input to the module for its kind."""

from pyspark.sql import DataFrame, SparkSession

from qa_udfs.sources.delta import delta_source
from qa_udfs.sources.parquet import parquet_source, read_parquet_input
from qa_udfs.sources.source import Source
from qa_udfs.spark.readers import read_delta
from qa_udfs.storage.inputs import Input


def table_source(spark: SparkSession, found: Input) -> Source:
    """Any input but a folder of photos."""
    if found.format == "catalog":
        from qa_udfs.sources.catalog import catalog_source

        return catalog_source(spark, found)
    return (delta_source if found.format == "delta" else parquet_source)(spark, found)


def read_input_table(spark: SparkSession, found: Input) -> DataFrame:
    """Someone's table, with its own columns."""
    if found.format == "catalog":
        from qa_udfs.sources.catalog import read_catalog

        return read_catalog(spark, found)
    return read_delta(spark, found.location) if found.format == "delta" else read_parquet_input(spark, found)
