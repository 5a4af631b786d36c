"""What a run needs of the table that it writes. Each operation leaves a whole table, however the run ends."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from qa_udfs.sources.source import REPEAT
from qa_udfs.spark.fields import col, conform, quoted
from qa_udfs.storage.locations import Location
from qa_udfs.storage.outputs import Stage
from qa_udfs.tables.columns import CHANGE, STORED

SAME_ROW = f"{STORED}.path = {CHANGE}.path AND {STORED}.{REPEAT} = {CHANGE}.{REPEAT}"
# The struct that holds a change's values. It is null for a row to delete.
VALUES = "values"
# Stages a result of so many rows, and replaces the table at a path with it.
ReplaceFiles = Callable[[Stage, int], None]


class Table(ABC):
    format: str
    _appends_are_independent = False  # whether two of them may be under way at once

    def __init__(self, spark: SparkSession, location: Location, check_lock: Callable[[], None]) -> None:
        self._spark, self._location, self._check_lock = spark, location, check_lock
        self._schema: T.StructType | None = None
        self._replacing = False

    def schema(self) -> T.StructType:
        self._schema = self._schema or self._stored_schema()
        return self._schema

    @property
    def takes_two_appends(self) -> bool:
        """Whether another `append` may begin before the next one has ended. That never holds for a table's first."""
        return self._appends_are_independent and not self._replacing

    def start(self, schema: T.StructType) -> None:
        """Start the table again with `schema`. Its present rows stay until the first `append` replaces them."""
        self._schema, self._replacing = schema, True

    def append(self, rows: DataFrame, count: int) -> None:
        """Add `rows`, of which there must be `count`."""
        rows = conform(rows, self.schema())
        (self.replace if self._replacing else self._append)(rows, count)
        self._replacing = False

    def reshape(
        self,
        schema: T.StructType,
        filled_from: dict[str, str],
        edit: Callable[[DataFrame], DataFrame] = lambda rows: rows,
    ) -> None:
        """Give the table the columns of `schema`. Those in `filled_from` take a stored column's values.

        If the format has to rewrite the rows for this, they pass through `edit` too.
        """
        before = self.schema()
        unchanged = {
            each.name
            for each in before
            if filled_from.get(each.name) == each.name and _same_field(each, schema[each.name])
        }
        if unchanged == set(before.names) == set(schema.names):
            return

        def reshaped(rows: DataFrame, *also: str) -> DataFrame:
            values = (col(old).cast(schema[new].dataType).alias(new) for new, old in filled_from.items())
            return conform(edit(conform(rows.select(*values, *also), schema, *also)), schema, *also)

        self._reshape(schema, reshaped, only_adds=unchanged == set(before.names))
        self._schema = None

    def rewrite(self, schema: T.StructType, edit: Callable[[DataFrame], DataFrame]) -> None:
        """Pass all rows through `edit`, and give the columns the records in `schema`, in one commit."""
        self._reshape(schema, lambda rows, *also: conform(edit(rows), schema, *also), only_adds=False)
        self._schema = None

    @abstractmethod
    def read(self) -> DataFrame:
        """The rows, with the name of the file that holds each in the column FILE."""

    @abstractmethod
    def replace(self, rows: DataFrame, count: int) -> None:
        """Replace the table's schema and all its rows with those of `rows`."""

    @abstractmethod
    def change(self, changes: DataFrame, assignments: dict[str, str]) -> None:
        """Update or delete rows. `changes` has their `path`, REPEAT and FILE, and VALUES; it is read more than once.

        `assignments` gives the SQL for each column to set.
        """

    @abstractmethod
    def _stored_schema(self) -> T.StructType: ...

    @abstractmethod
    def _append(self, rows: DataFrame, count: int) -> None: ...

    @abstractmethod
    def _reshape(self, schema: T.StructType, reshaped: Callable[..., DataFrame], *, only_adds: bool) -> None: ...


def stored_sql(name: str) -> str:
    """SQL, for an assignment, that gives the value which the row has now."""
    return f"{STORED}.{quoted(name)}"


def change_sql(name: str) -> str:
    """SQL, for an assignment, that gives one of the change's VALUES."""
    return f"{CHANGE}.{quoted(VALUES)}.{quoted(name)}"


def _same_field(a: T.StructField, b: T.StructField) -> bool:
    return a.dataType.simpleString() == b.dataType.simpleString() and a.metadata == b.metadata
