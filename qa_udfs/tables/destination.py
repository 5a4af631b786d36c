"""The OUTPUT of a run, which is a folder or a name in the catalog."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

from pyspark.sql import SparkSession
from pyspark.sql import types as T

from qa_udfs.errors import OutputError
from qa_udfs.storage.locations import CatalogName, Location
from qa_udfs.storage.outputs import LockedOutput, Output, Stage
from qa_udfs.tables.formats import catalog
from qa_udfs.tables.formats.base import Table
from qa_udfs.tables.formats.delta import DeltaTable
from qa_udfs.tables.formats.detect import UNFINISHED, output_ownership, table_format
from qa_udfs.tables.formats.parquet import ParquetTable
from qa_udfs.tables.formats.parquet_journal import JOURNAL, finish_commit

_RUNS, _INDEXES = "work", "index"  # in the output's work folder


@dataclass(frozen=True)
class LockedTable:
    table: Table
    existing: T.StructType | None  # of the table that the run adds to
    work: Location  # a folder for this run alone
    cache: Location  # a folder that outlives the run


@dataclass(frozen=True)
class Destination:
    """A table that is a folder."""

    location: Location
    requested_format: str | None
    overwrite: bool

    def check(self) -> str | None:
        """Raise for what is wrong with the output, as far as that shows without Spark. Returns its format if known."""
        Output.of_folder(self.location).recover()
        return self._format(table_format(self.location))

    def stored_format(self, spark: SparkSession) -> str | None:
        """The format of the table that is there, if there is one."""
        return table_format(self.location)

    @contextmanager
    def locked(self, spark: SparkSession) -> Iterator[LockedTable]:
        """Lock the output, finish any commit that a killed run left, and open the table."""
        output = self._output(spark)
        # A run that has lost its lease still clears up after itself, so no two runs share a work folder.
        work = output.work / _RUNS / uuid.uuid4().hex
        with output.locked() as locked:
            finish_commit(self.location, output.work, locked.check_lock)
            work.parent.remove()
            try:
                stored = self.stored_format(spark)  # another run may have come first
                table = self._table(spark, locked, stored, work)
                existing = table.schema() if stored and not self.overwrite else None
                yield LockedTable(table, existing, work, output.work / _INDEXES)
            finally:
                if not (output.work / JOURNAL).exists():  # an unfinished commit needs its files
                    work.remove()
                    work.parent.remove_if_empty()

    def _output(self, spark: SparkSession) -> Output:
        return Output.of_folder(self.location)

    def _format(self, stored: str | None) -> str:
        """The format to write in a folder that holds a table in the format `stored`."""
        if stored == UNFINISHED and not self.overwrite:
            raise OutputError(f"{self.location} is an {UNFINISHED} table; add --overwrite to replace it")
        if stored and self.requested_format not in (None, stored) and not self.overwrite:
            raise OutputError(f"{self.location} is a {stored} table; drop --format, or add --overwrite to replace it")
        return self.requested_format or (stored if stored != UNFINISHED else None) or "parquet"

    def _table(self, spark: SparkSession, locked: LockedOutput, stored: str | None, work: Location) -> Table:
        format = self._format(stored)

        def replace_files(stage: Stage, count: int) -> None:
            with locked.replacing(stage, count, partial(output_ownership, self.location, stored, format)):
                pass

        if format == "delta":
            return DeltaTable(spark, self.location, locked.check_lock, replace_files)
        return ParquetTable(spark, self.location, locked.check_lock, replace_files, work)


@dataclass(frozen=True)
class CatalogDestination(Destination):
    """A table that is a name in the catalog."""

    work_dir: str | None

    def check(self) -> None:
        """Only Spark knows the table."""

    def stored_format(self, spark: SparkSession) -> str | None:
        return catalog.stored_format(spark, self.location)

    def _output(self, spark: SparkSession) -> Output:
        return Output(self.location, catalog.work_folder(spark, self.location, self.work_dir))

    def _table(self, spark: SparkSession, locked: LockedOutput, stored: str | None, work: Location) -> Table:
        if stored and self.requested_format not in (None, stored):
            raise OutputError(f"{self.location} is a {stored} table; drop --format")
        format = self.requested_format or stored or catalog.native_format(spark, self.location)
        return catalog.catalog_table(spark, self.location, format, locked.check_lock)


def choose_destination(location: Location, format: str | None, overwrite: bool, work_dir: str | None) -> Destination:
    if isinstance(location, CatalogName):
        return CatalogDestination(location, format, overwrite, work_dir)
    if work_dir:
        raise OutputError("--work-dir is for an OUTPUT that is table:NAME; a folder holds its own work")
    return Destination(location, format, overwrite)


def discard_run_files(work: Location) -> None:
    """Delete what runs kept in the work folder of a table that an export has replaced."""
    for name in (JOURNAL, _RUNS, _INDEXES):
        (work / name).remove()


def index_cache(table: Location) -> Location | None:
    """The folder in which runs keep the indexes of the input's archives, if the table is at a path."""
    return None if isinstance(table, CatalogName) else Output.of_folder(table).work / _INDEXES
