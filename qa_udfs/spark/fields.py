"""Column names, and the record of what made each column.

The record is JSON in each field's metadata. Parquet footers and Delta's log both keep that, so it
is committed together with the rows that it describes.
"""

import json
import re
from collections.abc import Iterable
from typing import Any

from pyspark.sql import Column as SparkColumn
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.scoring.computed import Column
from qa_udfs.scoring.workload import free_name

_RECORD = "qa_udfs"
_TYPES = {
    "string": T.StringType(),
    "int": T.IntegerType(),
    "double": T.DoubleType(),
    "boolean": T.BooleanType(),
    "binary": T.BinaryType(),
    "array<float>": T.ArrayType(T.FloatType()),
}


def quoted(name: str) -> str:
    """A column's or table's name as SQL must write it."""
    return "`" + name.replace("`", "``") + "`"


def col(name: str) -> SparkColumn:
    """The column called exactly `name`, dots and all."""
    return F.col(quoted(name))


def field(column: Column) -> T.StructField:
    return T.StructField(column.name, _TYPES[column.type], metadata={_RECORD: json.dumps(column.made_by)})


def made_by(struct_field: T.StructField) -> dict[str, Any] | None:
    """The record of one of our columns; None for anyone else's."""
    record = (struct_field.metadata or {}).get(_RECORD)
    return None if record is None else json.loads(record)


def as_kept(struct_field: T.StructField) -> dict[str, Any]:
    """The metadata of an input's column. In the output it is the input's, even if we once made it."""
    return {name: value for name, value in struct_field.metadata.items() if name != _RECORD}


def conform(frame: DataFrame, schema: T.StructType, *also: str) -> DataFrame:
    """`frame` with exactly the fields of `schema` and their records, null where it lacks one."""
    present = set(frame.columns)
    values = (col(each.name) if each.name in present else F.lit(None).cast(each.dataType) for each in schema)
    return frame.select(*(v.alias(f.name, metadata=f.metadata) for v, f in zip(values, schema, strict=True)), *also)


def storable_name(name: str, *, delta: bool) -> str:
    """`name` with an underscore for each character that Delta forbids, if the table is a Delta table."""
    return re.sub(r"[ ,;{}()\n\t=]", "_", name) if delta else name


def kept_names(schema: T.StructType, ours: Iterable[str], *, delta: bool = False) -> dict[str, str]:
    """The name under which each column of an input is kept beside `ours`.

    A clash gets the prefix `input_`. A column that we wrote ourselves is replaced instead.
    """
    reserved = {name.lower() for name in ours}
    kept: dict[str, str] = {}
    for each in schema:
        if each.name.lower() not in reserved or made_by(each) is None:
            kept[each.name] = kept_name(each.name, reserved, [*schema.names, *kept.values()], delta=delta)
    return kept


def kept_name(name: str, reserved: set[str], others: Iterable[str], *, delta: bool) -> str:
    """An input's `name`, unless it is `reserved` or cannot be stored. A new name differs from the `others` too."""
    wanted = storable_name(name, delta=delta)
    is_free = wanted == name and name.lower() not in reserved
    return name if is_free else free_name(wanted, [*reserved, *others], "input_")
