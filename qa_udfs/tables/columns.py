"""The columns that every table of ours has, and the record of how the table was made."""

from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import types as T

from qa_udfs.errors import InputError
from qa_udfs.scoring.workload import Column
from qa_udfs.spark.fields import field, made_by

TABLE_FORMAT_VERSION = 1
FILE = "_file"  # which of the table's files holds a row; it is never stored
STORED, CHANGE = "_old", "_new"  # what SQL calls the table and the changes while it merges them
# In the metadata of an input's column that is kept under another name: the name that it has in the input.
ORIGINAL = "qa_udfs_original"


def table_record(schema: T.StructType) -> dict[str, Any]:
    """The format version, kind and input of one of our tables. It is empty for any other table."""
    record = (made_by(schema["path"]) if "path" in schema.names else None) or {}
    if record.get("format_version", 0) > TABLE_FORMAT_VERSION:
        raise InputError(f"the table has format version {record['format_version']}; upgrade qa-udfs to read it")
    return record


def images_in_catalog(schema: T.StructType) -> bool:
    """Whether the table's images lie in a catalog table, so that only Spark can read them."""
    return "images" in table_record(schema)


def with_record(frame: DataFrame, **changes: Any) -> DataFrame:
    """`frame` with `changes` applied to its table record."""
    record = {"format_version": TABLE_FORMAT_VERSION, **table_record(frame.schema), **changes}
    return frame.withMetadata("path", field(Column("path", "string", record)).metadata)
