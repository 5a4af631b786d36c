"""Any input as one DataFrame of addresses. Photos in files are read in the worker, never by the JVM."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

# `path` and REPEAT identify a row: in a source, REPEAT counts the earlier rows with the same path.
REPEAT = "_repeat"
KEY = ["path", REPEAT]
ADDRESS = "_address"
USER_COLUMNS = "_theirs"

# The fields that storage/reader.py reads.
_ADDRESS_FIELDS = {
    "file": "string",
    "size": "long",
    "modified": "long",
    "offset": "long",
    "length": "long",
    "sample": "array<long>",
    "row": "long",
    "column": "array<string>",
    "item": "long",
    "packed": "array<long>",
    "status": "string",
    "error": "string",
    "sha256": "string",  # all that locates bytes which come through Spark
}
ADDRESS_TYPE = "struct<{}>".format(",".join(f"`{name}`:{kind}" for name, kind in _ADDRESS_FIELDS.items()))


class SparkImages(Protocol):
    """The images of an input that only Spark can read. A row's address holds its image's `sha256`."""

    def photos(self) -> DataFrame:
        """Every image, as `sha256` and `bytes`."""

    def attach(self, frame: DataFrame, name: str) -> DataFrame:
        """`frame`, which has ADDRESS, with each row's image in the column `name`."""


@dataclass(frozen=True)
class Source:
    """`frame` has `path`, REPEAT, the struct ADDRESS, and the input's other columns in the struct USER_COLUMNS."""

    frame: DataFrame
    sequential: bool = False  # whether neighbouring addresses are cheaper read together
    row_count: int | None = None  # the number of rows, where it is known without a job
    skipped: int = 0  # files that are not photos
    notes: tuple[str, ...] = ()  # sentences for the summary, such as the count of hidden folders
    bytes_column: str | None = None
    read_settings: dict[str, Any] = field(default_factory=dict)  # what a rerun must agree on
    # From an address's `file`, the part of the input, such as a split, within which a `path` names one photo.
    key_scope: Callable[[Column], Column] | None = None
    # Files, shards and folders that are there, but whose whole contents could not be seen now. An empty folder
    # is one: that is how an unmounted disk looks. Rows from these places are never taken for gone.
    unreachable: tuple[str, ...] = ()
    # Finds the table's former files whose rows all live on, unchanged, in other files.
    compacted: Callable[[], frozenset[str]] = frozenset
    spark_images: SparkImages | None = None

    @property
    def user_schema(self) -> T.StructType:
        schema = self.frame.schema
        theirs = schema[USER_COLUMNS].dataType if USER_COLUMNS in schema.names else None
        return theirs if isinstance(theirs, T.StructType) else T.StructType()


def make_address(**values: Column) -> Column:
    fields = (
        values[name].cast(kind).alias(name) if name in values else F.expr(f"CAST(NULL AS {kind}) AS `{name}`")
        for name, kind in _ADDRESS_FIELDS.items()
    )
    return F.struct(*fields).alias(ADDRESS)


def reading_order() -> list[Column]:
    return [F.col(ADDRESS)[name] for name in ("file", "row", "item", "offset")]


def number_repeats(frame: DataFrame, *order: Column) -> DataFrame:
    return frame.withColumn(REPEAT, F.row_number().over(Window.partitionBy("path").orderBy(*order)) - 1)


def partition_rows(frame: DataFrame, tasks: int, *, sequential: bool) -> DataFrame:
    """Cut `frame` into `tasks` even parts: runs of addresses, or else dealt out so that large photos mix."""
    if tasks == 1:
        frame = frame.coalesce(1)
    else:
        frame = frame.repartitionByRange(tasks, *reading_order()) if sequential else frame.repartition(tasks)
    return frame.sortWithinPartitions(*reading_order()) if sequential else frame


def quoted(name: str) -> str:
    """`name` as SQL must write it."""
    return "`" + name.replace("`", "``") + "`"
