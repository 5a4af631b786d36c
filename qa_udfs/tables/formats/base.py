"""What a run needs of the table that it writes. Each operation leaves a whole table, however the run ends."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from qa_udfs.sources.source import REPEAT, quoted
from qa_udfs.spark.fields import col, conform
from qa_udfs.tables.layout import NEW, OLD

# A change's assignments see the table's row as OLD and the change as NEW.
SAME_ROW = f"{OLD}.path = {NEW}.path AND {OLD}.{REPEAT} = {NEW}.{REPEAT}"
# The struct that holds a change's values. It is null for a row to delete.
VALUES = "values"


class Table(ABC):
    format: str

    def __init__(self, spark: SparkSession, location: str, check_lock: Callable[[], None]) -> None:
        self._spark, self._location, self._check_lock = spark, location, check_lock
        self._schema: T.StructType | None = None
        self._replacing = False

    def schema(self) -> T.StructType:
        self._schema = self._schema or self._stored_schema()
        return self._schema

    def start(self, schema: T.StructType) -> None:
        """Whatever is there now stays until the first rows are appended, and then gives way to them."""
        self._schema, self._replacing = schema, True

    def append(self, rows: DataFrame) -> None:
        rows = conform(rows, self.schema())
        (self.replace if self._replacing else self._append)(rows)
        self._replacing = False

    def reshape(self, schema: T.StructType, filled_from: dict[str, str]) -> None:
        """Give the table the columns of `schema`: those in `filled_from` take over a present one, the rest are null."""
        before = self.schema()
        unchanged = {
            each.name for each in before if filled_from.get(each.name) == each.name and _alike(each, schema[each.name])
        }
        if unchanged == set(before.names) == set(schema.names):
            return

        def reshaped(rows: DataFrame, *also: str) -> DataFrame:
            values = (col(old).cast(schema[new].dataType).alias(new) for new, old in filled_from.items())
            return conform(rows.select(*values, *also), schema, *also)

        self._reshape(schema, reshaped, only_adds=unchanged == set(before.names))
        self._schema = None

    def small_rows(self, columns: list[str]) -> pa.Table | None:
        """The whole of `columns`, if they can be had at once without Spark."""
        return None

    @abstractmethod
    def read(self) -> DataFrame:
        """The rows, and in FILE a name for the file that holds each."""

    @abstractmethod
    def replace(self, rows: DataFrame) -> None:
        """Make `rows`, with their schema, all that the table holds."""

    @abstractmethod
    def change(self, changes: DataFrame, assignments: dict[str, str]) -> None:
        """Update or delete rows. `changes` has their `path`, REPEAT and FILE, and VALUES; it is read more than once.

        `assignments` gives the SQL for each column to set.
        """

    @abstractmethod
    def _stored_schema(self) -> T.StructType: ...

    @abstractmethod
    def _append(self, rows: DataFrame) -> None: ...

    @abstractmethod
    def _reshape(self, schema: T.StructType, reshaped: Callable[..., DataFrame], *, only_adds: bool) -> None: ...


def stored(name: str) -> str:
    """SQL for a column of the row that is being changed."""
    return f"{OLD}.{quoted(name)}"


def given(name: str) -> str:
    """SQL for one of a change's values."""
    return f"{NEW}.{quoted(VALUES)}.{quoted(name)}"


def _alike(a: T.StructField, b: T.StructField) -> bool:
    return a.dataType.simpleString() == b.dataType.simpleString() and a.metadata == b.metadata
