"""The rows of a table's files or of lists on their way to Spark, each with its file and its number there."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.inputs.columnar.schemas import cast_batch, find_column, unique_names
from qa_udfs.inputs.folder.listing import Entry
from qa_udfs.inputs.reader import table_file_uri
from qa_udfs.sources.steps.image_choice import ImageColumn
from qa_udfs.sources.steps.keyed_rows import ORIGIN, RESERVED, ROW

# What each row carries besides the table's columns. A row with a status stands for the rest of a damaged file.
_OWN_SCHEMA = pa.schema(
    [
        ("file", pa.string()),
        *((name, pa.int64()) for name in ("size", "modified", "row")),
        *((name, pa.string()) for name in ("status", "error")),
    ]
)


def numbered_batches(
    batches: Iterable[pa.RecordBatch], entry: Entry, constants: dict[str, pa.Scalar], schema: pa.Schema
) -> Iterator[pa.RecordBatch]:
    """One file's rows under `numbered_schema(schema)`. `constants` are the columns that its place gives it."""
    wanted, row = numbered_schema(schema), 0
    for batch in batches:
        for name, value in constants.items():
            if find_column(batch.schema.names, name) is None:
                batch = batch.append_column(name, pa.repeat(value, batch.num_rows))
        columns = [*cast_batch(batch, schema).columns, *_own_columns(entry, row, batch.num_rows)]
        yield pa.RecordBatch.from_arrays(columns, schema=wanted)
        row += batch.num_rows


def origin_columns() -> list[Column]:
    origin = F.struct(
        F.col("file").alias("file_path"),
        F.col("size").alias("file_size"),
        F.timestamp_micros("modified").alias("file_modification_time"),
    )
    return [origin.alias(ORIGIN), F.col("row").alias(ROW)]


def numbered_schema(schema: pa.Schema) -> pa.Schema:
    """`schema` under names that cannot clash with ours or confuse Spark, followed by _OWN_SCHEMA."""
    return pa.schema([*((f"c{number}", kind) for number, kind in enumerate(schema.types)), *_OWN_SCHEMA])


def named_again(schema: T.StructType) -> list[Column]:
    names = [f"input_{name}" if name.lower() in RESERVED else name for name in schema.names]
    return [F.col(f"c{n}").alias(name, metadata=schema[n].metadata) for n, name in enumerate(unique_names(names))]


def without_images(schema: pa.Schema, image: ImageColumn | None) -> pa.Schema:
    """`schema` with only the paths, and the length of any list, left of a column of images."""
    if image is None or image.holds == "paths":
        return schema
    kind = pa.struct([("path", pa.string())])
    return schema.set(schema.get_field_index(image.name), pa.field(image.name, pa.list_(kind) if image.many else kind))


def _own_columns(entry: Entry, first: int, count: int) -> list[pa.Array]:
    """_OWN_SCHEMA for `count` rows. The time is in microseconds, cut to milliseconds, as Spark has a file's."""
    stamp = table_file_uri(entry.location), entry.size, (entry.modified or 0) // 10**6 * 1000
    repeated = [pa.repeat(pa.scalar(value, kind), count) for value, kind in zip(stamp, _OWN_SCHEMA.types, strict=False)]
    return [*repeated, pa.array(np.arange(first, first + count)), *[pa.nulls(count, pa.string())] * 2]
