"""Open an input with the functions that INPUT_FORMATS names for its format."""

from dataclasses import replace
from pkgutil import resolve_name

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from qa_udfs.inputs.dataset import Dataset
from qa_udfs.inputs.detect import as_recorded
from qa_udfs.inputs.formats import INPUT_FORMATS
from qa_udfs.sources.source import Source, SourceContext
from qa_udfs.spark.fields import made_by


def open_source(
    spark: SparkSession,
    dataset: Dataset,
    *,
    work: str | None = None,
    cache: str | None = None,
    stored: T.StructType | None = None,
) -> Source:
    """The images of any input. The options are those of SourceContext.

    Given the `stored` schema of a table made from this input, the format, image column and key stay what they were.
    """
    if stored and "path" in stored.names:
        dataset = as_recorded(dataset, made_by(stored["path"]) or {})
    open_format = resolve_name(f"qa_udfs.sources.{INPUT_FORMATS[dataset.format].source}")
    return replace(
        open_format(dataset, SourceContext(spark, work, cache, stored)), remembered=dataset.options.remembered
    )


def read_input_table(spark: SparkSession, dataset: Dataset) -> DataFrame:
    """Any input but a folder of images as a plain table, with its own columns."""
    return resolve_name(f"qa_udfs.sources.{INPUT_FORMATS[dataset.format].table}")(spark, dataset)
