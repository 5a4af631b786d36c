"""A row during a rerun, and the classes that decide what becomes of it.

A rerun joins the input's rows with the table's. Each row of the result has a `path`, a SourceRow and a StoredRow,
and one of the two is null if the row has no match.
"""

import uuid
from collections import Counter, defaultdict
from enum import StrEnum, auto

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.inputs.columnar.parquet import row_count
from qa_udfs.spark.readers import read_parquet
from qa_udfs.storage.locations import Location

_LABEL = "label"


class RowClass(StrEnum):
    """What a run must do about a row. A row that is up to date has no class."""

    # Rows that are in both the input and the table.
    MOVED = auto()  # its path, address or user columns changed: store them, without reading the image
    REREAD = auto()  # its bytes may have changed, it lacks a value, or it failed in a way that may pass: read it
    MOVED_AND_REREAD = auto()  # both of the above
    # Rows that are only in the input. Each is read and appended.
    ADDED = auto()  # a new image
    UNIDENTIFIED = auto()  # it may be a stored row under another key, but it cannot be read to compare its hash
    FAILED_LOCATION = auto()  # a file or folder that cannot be read; it is left out if its images have rows
    # Rows that are only in the table. These are the only ones that are ever deleted.
    UNREACHABLE = auto()  # its file or folder cannot be read now: it always stays
    VANISHED = auto()  # its image has left the input: --prune deletes it
    VANISHED_KEYLESS = auto()  # the same, but named FILE#ROW: it is deleted, unless some row is UNIDENTIFIED
    COMPANION = auto()  # its file is now known to be a mask or a companion of another image: it is deleted
    OBSOLETE = auto()  # the error row of a location that no longer fails, or a FILE#ROW that is now another image


class _Field:
    """Declares a field of a struct. Read from its class, it gives the field as a Spark column."""

    def __set_name__(self, struct: type["_Struct"], name: str) -> None:
        self._name = name

    def __get__(self, instance: None, struct: type["_Struct"]) -> Column:
        return F.col(struct.__name__)[self._name]


class _Struct:
    """A struct column that is named after its class."""

    @classmethod
    def column(cls) -> Column:
        return F.col(cls.__name__)

    @classmethod
    def build(cls, **values: Column) -> Column:
        """The struct, from a value for every declared field."""
        names = [name for name, each in vars(cls).items() if isinstance(each, _Field)]
        return F.struct(*(values[name].alias(name) for name in names)).alias(cls.__name__)

    @classmethod
    def update(cls, rows: DataFrame, **values: Column) -> DataFrame:
        """`rows` with these declared fields set, where the struct is not null."""
        struct = cls.column()
        for name, value in values.items():
            assert name in vars(cls), f"{cls.__name__} declares no field {name}"
            struct = struct.withField(name, value)
        return rows.withColumn(cls.__name__, struct)


class SourceRow(_Struct):
    """An image as the input has it now."""

    repeat = _Field()
    address = _Field()
    address_json = _Field()
    user_values = _Field()  # a struct of the user columns, named and typed as in the table
    user_digest = _Field()  # their hash
    is_keyless = _Field()  # whether `path` is FILE#ROW
    key_in_table = _Field()  # whether the table has a row with its `path` and `repeat`
    sha256 = _Field()  # null unless matching had to read the bytes; NO_HASH if that failed
    same_bytes = _Field()  # whether its bytes are known to be those that its StoredRow was made from


class StoredRow(_Struct):
    """A row as the table has it."""

    path = _Field()
    repeat = _Field()
    file = _Field()  # the table's file that holds the row
    address_json = _Field()  # without the decoder's version
    result = _Field()  # a struct of `status`, `error`, `sha256` and the other columns that every row has
    products = _Field()  # the names of the scores and vectors that it has, with commas between
    user_digest = _Field()
    is_keyless = _Field()
    key_in_source = _Field()  # whether the input has a row with its `path` and `repeat`
    needs_reading = _Field()  # whether it lacks a product, or failed in a way that may pass
    corrupt_to_this_decoder = _Field()  # whether this version of the decoder found it corrupt
    is_failed_location = _Field()  # whether it stands for a file or folder that could not be listed
    is_companion = _Field()
    unreachable_location = _Field()  # the file or folder around its image that cannot be read now, or null
    was_compacted = _Field()  # whether its image's file was replaced by another that has the same rows


class ClassifiedRows:
    """Rows sorted by a label into Parquet files. One job computes them all, and counting them costs no other.

    Every frame that is added must have the same columns.
    """

    def __init__(self, work: Location) -> None:
        self._folder = work / uuid.uuid4().hex
        self._parts: dict[str, list[Location]] = defaultdict(list)
        self._counts: Counter[str] = Counter()

    def add(self, rows: DataFrame, label: Column) -> None:
        """Store each row under its `label`. Rows whose label is null are left out."""
        self._spark, self._schema = rows.sparkSession, T.StructType(rows.schema.fields)
        folder = self._folder / uuid.uuid4().hex
        labelled = rows.withColumn(_LABEL, label).filter(f"{_LABEL} IS NOT NULL")
        labelled.write.partitionBy(_LABEL).parquet(folder.for_spark)
        for name in sorted(folder.children()):
            if name.startswith(f"{_LABEL}="):
                parts = (folder / name).part_files()
                self._parts[name.partition("=")[2]] += parts
                self._counts[name.partition("=")[2]] += sum(map(row_count, parts))

    def count(self, *labels: str) -> int:
        return sum(self._counts[label] for label in labels)

    def rows(self, *labels: str) -> DataFrame:
        """The rows that have any of `labels`. There must be at least one."""
        parts = [part for label in labels for part in self._parts[label]]
        return read_parquet(self._spark, *parts, schema=self._schema)

    def take(self, *labels: str) -> DataFrame:
        """Like `rows`, but those labels are empty afterwards."""
        rows = self.rows(*labels)
        for label in labels:
            self._parts[label], self._counts[label] = [], 0
        return rows

    def discard(self) -> None:
        """Delete the stored rows."""
        self._folder.remove()
