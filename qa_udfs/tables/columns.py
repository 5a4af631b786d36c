"""The columns that every table of ours has, its record of how it was made, and the types that it can store."""

from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import types as T

from qa_udfs.errors import InputError
from qa_udfs.scoring.computed import Column
from qa_udfs.scoring.workload import free_name
from qa_udfs.spark.fields import field, made_by, storable_name

TABLE_FORMAT_VERSION = 1
FILE = "_file"  # which of the table's files holds a row; it is never stored
STORED, CHANGE = "_old", "_new"  # what SQL calls the table and the changes while it merges them
# In the metadata of an input's column that is kept under another name: the name that it has in the input.
ORIGINAL = "qa_udfs_original"
_WHOLE_NUMBERS = ("tinyint", "smallint", "int", "bigint")
_NOT_IN_DELTA = ("DayTimeIntervalType", "YearMonthIntervalType", "TimeType")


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


def storable_type(kind: T.DataType, *, delta: bool) -> T.DataType:
    """`kind` with nulls allowed at every depth, and with text for what the format lacks. Spark can cast to it."""
    if isinstance(kind, T.ArrayType):
        return T.ArrayType(storable_type(kind.elementType, delta=delta))
    if isinstance(kind, T.MapType):
        return T.MapType(storable_type(kind.keyType, delta=delta), storable_type(kind.valueType, delta=delta))
    if isinstance(kind, T.StructType):
        stored = T.StructType()
        for each in kind:
            name = free_name(storable_name(each.name, delta=delta), stored.names, suffix="_")
            stored.add(name, storable_type(each.dataType, delta=delta))
        return stored
    lacking = isinstance(kind, T.NullType) or (delta and type(kind).__name__ in _NOT_IN_DELTA)
    return T.StringType() if lacking else kind


def widens(narrow: T.DataType, wide: T.DataType) -> bool:
    """Whether a cast from `narrow` to `wide` keeps every value."""
    a, b = narrow.simpleString(), wide.simpleString()
    if a in _WHOLE_NUMBERS and b in _WHOLE_NUMBERS:
        return _WHOLE_NUMBERS.index(a) <= _WHOLE_NUMBERS.index(b)
    if b == "double" and a in ("float", *_WHOLE_NUMBERS[:-1]):
        return True
    return a == b or (b == "string" and isinstance(narrow, T.NumericType | T.BooleanType | T.DateType))
