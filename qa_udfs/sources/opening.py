"""Hand an input to the module for its kind."""

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from qa_udfs.inputs.columnar.table_files import read_footers
from qa_udfs.inputs.detect import Dataset, as_recorded
from qa_udfs.sources.catalog import catalog_source, read_catalog
from qa_udfs.sources.columnar import file_table_source, read_file_table
from qa_udfs.sources.delta import delta_source
from qa_udfs.sources.folder import folder_source
from qa_udfs.sources.lists import list_source, read_list_input
from qa_udfs.sources.parquet import read_parquet_input
from qa_udfs.sources.source import Source
from qa_udfs.spark.fields import made_by
from qa_udfs.spark.readers import read_delta


def open_source(
    spark: SparkSession,
    found: Dataset,
    *,
    work: str | None = None,
    keep: str | None = None,
    earlier: T.StructType | None = None,
) -> Source:
    """The rows of any input.

    `work` is a folder for this run that executors can read; without one, listings travel through the driver.
    `keep` is a folder that outlives the run, for the indexes of archives. `earlier` is the schema of a table that
    was made from this input: the kind of input, its image column and its key stay what they were then.
    """
    if earlier and "path" in earlier.names:
        found = as_recorded(found, made_by(earlier["path"]) or {})
    match found.format:
        case "folder":
            return folder_source(spark, found, work, keep)
        case "list":
            return list_source(spark, found, work=work, keep=keep)
        case "delta":
            return delta_source(spark, found)
        case "catalog":
            return catalog_source(spark, found)
    return file_table_source(spark, found, keep=keep, earlier=earlier)


def table_source(spark: SparkSession, found: Dataset) -> Source:
    return open_source(spark, found)


def read_input_table(spark: SparkSession, found: Dataset) -> DataFrame:
    """Someone's table, with its own columns."""
    match found.format:
        case "list":
            return read_list_input(spark, found)
        case "arrow":
            return read_file_table(spark, found, read_footers(found.tables))
        case "delta":
            return read_delta(spark, found.location)
        case "catalog":
            return read_catalog(spark, found)
    return read_parquet_input(spark, found)
