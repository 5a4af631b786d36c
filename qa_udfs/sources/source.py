"""Any input as one DataFrame of addresses. Images in files are read by the Python workers, never by the JVM."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from pkgutil import resolve_name
from typing import Any, NamedTuple, Protocol, cast

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.errors import OutputError
from qa_udfs.inputs.address import ADDRESS_FIELDS, Address
from qa_udfs.inputs.dataset import Dataset
from qa_udfs.inputs.detect import as_recorded
from qa_udfs.inputs.formats import INPUT_FORMATS
from qa_udfs.inputs.lists.resolving import PathResolver
from qa_udfs.spark.compat import to_arrow
from qa_udfs.spark.fields import made_by
from qa_udfs.storage.access import Access
from qa_udfs.storage.locations import Location
from qa_udfs.storage.overlap import containment_test

# `path` and REPEAT identify a row. In a source, REPEAT counts the earlier rows with the same path.
REPEAT = "_repeat"
KEY = ["path", REPEAT]
ADDRESS = "_address"  # a struct with the fields of an Address
USER_COLUMNS = "_theirs"  # a struct with the input's other columns
# In the metadata of one of those that we read from files which exports carry: `objects`, `classes`, `record` or PLACES.
DERIVED_FROM = "qa_udfs_derived_from"
# A hash of where an image's objects lie. It is UNREAD_PLACES for an image that has only masks or companions.
PLACES, UNREAD_PLACES = "_places", -1

_SQL_TYPES = {str: "string", int: "long", list[str]: "array<string>", list[int]: "array<long>"}
_ADDRESS_TYPES = {name: _SQL_TYPES[kind] for name, kind in ADDRESS_FIELDS.items()}


class SourceContext(NamedTuple):
    """What a run offers to the function that opens its input."""

    spark: SparkSession
    work: Location | None  # a folder that executors can read; without one, listings travel through the driver's JVM
    cache: Location | None  # a folder that outlives the run, for the indexes of archives
    stored: T.StructType | None  # the schema of the table that the run adds to
    cleanup: ExitStack | None = None  # the run closes it when it has finished with the source

    def persist(self, frame: DataFrame) -> DataFrame:
        """`frame`, cached until `cleanup` is closed, or else for as long as the session lasts."""

        def release() -> None:
            with suppress(Exception):  # the JVM may be what ended the run
                frame.unpersist()

        if self.cleanup:
            self.cleanup.callback(release)
        return frame.persist()


class SparkImages(Protocol):
    """The images of an input that only Spark can read. A row's address holds its image's `sha256`."""

    def all(self) -> DataFrame:
        """Every image, as `sha256` and `bytes`."""

    def attach(self, frame: DataFrame, sha256: Column, name: str) -> DataFrame:
        """`frame` with the image of each row's `sha256` in the column `name`, or null if there is none."""


@dataclass(frozen=True)
class Source:
    """An opened input. `frame` has `path`, REPEAT, ADDRESS, and USER_COLUMNS if the input has any."""

    frame: DataFrame
    sequential: bool = False  # whether neighbouring addresses are cheaper to read together
    row_count: int | None = None  # where it is known without a job
    skipped: int = 0  # files that are not images
    notes: tuple[str, ...] = ()  # sentences for the summary, such as the count of hidden folders
    bytes_column: str | None = None  # the input's column that holds the images themselves
    # A table's image and key columns, which a rerun must keep. It is empty for a folder.
    read_settings: dict[str, Any] = field(default_factory=dict)
    # From an address's `file` to the part of the input, such as a split, within which a `path` names one image.
    key_scope: Callable[[Column], Column] | None = None
    # Files, archives and folders that exist but could not be read to their end. An empty folder counts, because an
    # unmounted disk looks like one. The rows from these locations are never deleted.
    unreachable: tuple[str, ...] = ()
    # Finds the table's former files whose rows all live on, unchanged, in other files.
    compacted: Callable[[], frozenset[str]] = frozenset
    keep_indexes: Callable[[], None] | None = None  # leaves in the output's cache what lets readers seek
    spark_images: SparkImages | None = None
    companions: DataFrame | None = None  # the `path` of each mask or companion, whose row a rerun deletes
    layouts: tuple[str, ...] = ()  # the annotation formats that were found
    shared_files: tuple[str, ...] = ()  # the annotation files that describe many images, by their names in the input
    remembered: dict[str, Any] = field(default_factory=dict)  # the options that reruns and exports must follow

    @property
    def user_schema(self) -> T.StructType:
        schema = self.frame.schema
        return cast(T.StructType, schema[USER_COLUMNS].dataType) if USER_COLUMNS in schema.names else T.StructType()

    @property
    def lists_paths(self) -> bool:
        """Whether the input is a list or a table of paths, and not a folder or a table of images."""
        return bool(self.read_settings) and not self.bytes_column


def make_address(**values: Column) -> Column:
    """The struct ADDRESS with these fields set, and the others null."""
    fields = (
        values[name].cast(kind).alias(name) if name in values else F.expr(f"CAST(NULL AS {kind}) AS `{name}`")
        for name, kind in _ADDRESS_TYPES.items()
    )
    return F.struct(*fields).alias(ADDRESS)


def parse_address(stored: Column | str) -> Column:
    """A column of addresses in JSON as a struct like ADDRESS."""
    return F.from_json(stored, ", ".join(f"`{name}` {kind}" for name, kind in _ADDRESS_TYPES.items()))


def is_whole_file(address: Column) -> Column:
    """Whether an address is neither a value in a table nor a member of an archive."""
    return address["row"].isNull() & address["offset"].isNull()


def reading_order(address: Column | None = None) -> list[Column]:
    """The sort keys under which each file is read from front to back. `address` defaults to ADDRESS."""
    address = F.col(ADDRESS) if address is None else address
    return [address[name] for name in ("file", "row", "item", "offset")]


def number_repeats(frame: DataFrame, *order: Column) -> DataFrame:
    """Add REPEAT, counting the rows with the same path in `order`."""
    return frame.withColumn(REPEAT, F.row_number().over(Window.partitionBy("path").orderBy(*order)) - 1)


def partition_rows(frame: DataFrame, tasks: int, *, sequential: bool) -> DataFrame:
    """Cut `frame` into `tasks` even parts: ranges of addresses, or else by key so that large images mix.

    Here and wherever rows come out of a UDF, round-robin would not do. It deals rows out by their content, so if a
    retried stage gave one row another value, others would change their partition and be lost or doubled.
    """
    if tasks == 1:
        frame = frame.coalesce(1)
    else:
        frame = frame.repartitionByRange(tasks, *reading_order()) if sequential else frame.repartition(tasks, *KEY)
    return frame.sortWithinPartitions(*reading_order()) if sequential else frame


def open_source(
    spark: SparkSession,
    dataset: Dataset,
    *,
    work: Location | None = None,
    cache: Location | None = None,
    stored: T.StructType | None = None,
    cleanup: ExitStack | None = None,
) -> Source:
    """The images of any input. The options are those of SourceContext.

    Given the `stored` schema of a table made from this input, the format, image column and key stay what they were.
    """
    if stored and "path" in stored.names:
        dataset = as_recorded(dataset, made_by(stored["path"]) or {})
    open_format = resolve_name(f"qa_udfs.sources.{INPUT_FORMATS[dataset.format].source}")
    source = open_format(dataset, SourceContext(spark, work, cache, stored, cleanup))
    return replace(source, remembered=dataset.options.remembered)


def read_input_table(spark: SparkSession, dataset: Dataset) -> DataFrame:
    """Any input but a folder of images as a plain table, with its own columns."""
    return resolve_name(f"qa_udfs.sources.{INPUT_FORMATS[dataset.format].table}")(spark, dataset)


def refuse_replacing_images(output: Location, rows: DataFrame, address: Column, *, is_small: bool = False) -> None:
    """Raise if any row's image lies in `output`, by whatever path.

    The executors look, to resolve links. If the table `is_small`, the driver does, which is quicker than starting them.
    """
    access = Access.current()

    def first_inside(batches: Iterator[pa.RecordBatch]) -> list[str]:
        return list(islice(filter(containment_test(output), _locations(batches)), 1))

    def find(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        access.adopt()
        yield pa.record_batch({"location": pa.array(first_inside(batches), pa.string())})

    parsed = rows.select("path", F.inline(F.array(address)))  # or Spark parses an address again for each field
    # A table's value that has a field for a path may name a file in place of holding its bytes.
    named = F.when(F.size("column") == 3, F.col("path").cast("string"))
    places = parsed.select("file", F.col("row").isNotNull(), named).toDF("file", "in_table", "named")
    places = places.filter("file IS NOT NULL")
    if is_small:
        found = first_inside(iter(to_arrow(places).to_batches()))
    else:
        found = [row.location for row in places.mapInArrow(find, "location string").collect()]
    if found:
        raise OutputError(f"{output} holds images of the input, such as {min(found)}; choose another place")


def _locations(batches: Iterator[pa.RecordBatch]) -> Iterator[str]:
    resolver, previous = PathResolver(), None
    for batch in batches:
        for file, in_table, named in zip(*(column.to_pylist() for column in batch.columns), strict=True):
            location = Address(file, row=0 if in_table else None).location
            if location != previous:
                yield (previous := location)
            if named:
                yield resolver.resolve(named, location)
