"""The OUTPUT of a run, which is a folder or a name in the catalog."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

from pyspark.sql import SparkSession
from pyspark.sql import types as T

from qa_udfs.errors import OutputError
from qa_udfs.storage import files
from qa_udfs.storage.locations import catalog_name
from qa_udfs.storage.outputs import LockedOutput, Output, Stage
from qa_udfs.tables.formats import catalog
from qa_udfs.tables.formats.base import Table
from qa_udfs.tables.formats.delta import DeltaTable
from qa_udfs.tables.formats.detect import UNFINISHED, survey_output, table_format
from qa_udfs.tables.formats.parquet import ParquetTable
from qa_udfs.tables.formats.parquet_journal import JOURNAL, finish_commit

_RUNS, _INDEXES = "work", "index"  # in the output's work folder


@dataclass(frozen=True)
class LockedTable:
    table: Table
    existing: T.StructType | None  # of the table that the run adds to
    work: str  # a folder for this run alone
    cache: str  # a folder that outlives the run


@dataclass(frozen=True)
class Destination:
    location: str
    requested_format: str | None
    overwrite: bool
    work_dir: str | None = None

    def format(self, spark: SparkSession | None) -> str:
        """The format to write. Only a catalog table needs `spark`."""
        existing = self._stored_format(spark)
        in_catalog = catalog_name(self.location)
        if existing == UNFINISHED:
            if not self.overwrite:
                raise OutputError(f"{self.location} is an {UNFINISHED} table; add --overwrite to replace it")
            existing = None
        if existing and self.requested_format not in (None, existing) and (in_catalog or not self.overwrite):
            hint = "" if in_catalog else ", or add --overwrite to replace it"
            raise OutputError(f"{self.location} is a {existing} table; drop --format{hint}")
        default = catalog.native_format(spark, self.location) if spark and in_catalog else "parquet"
        return self.requested_format or existing or default

    def has_table(self, spark: SparkSession) -> bool:
        return self._stored_format(spark) is not None

    @contextmanager
    def locked(self, spark: SparkSession) -> Iterator[LockedTable]:
        """Lock the output, finish any commit that a killed run left, and open the table."""
        if catalog_name(self.location):
            output = Output(self.location, catalog.work_folder(spark, self.location, self.work_dir))
        else:
            output = Output.of_folder(self.location)
        # A run that has lost its lease still clears up after itself, so no two runs share a work folder.
        work = f"{output.work}/{_RUNS}/{uuid.uuid4().hex}"
        with output.locked() as locked:
            finish_commit(self.location, output.work, locked.check_lock)
            files.remove(f"{output.work}/{_RUNS}")
            try:
                stored = self._stored_format(spark)  # another run may have come first
                table = self._table(spark, locked, stored, work)
                existing = table.schema() if stored and not self.overwrite else None
                yield LockedTable(table, existing, work, f"{output.work}/{_INDEXES}")
            finally:
                if not files.exists(f"{output.work}/{JOURNAL}"):  # an unfinished commit needs its files
                    files.remove(work)
                    files.remove_empty(f"{output.work}/{_RUNS}")

    def _table(self, spark: SparkSession, locked: LockedOutput, stored: str | None, work: str) -> Table:
        format = self.format(spark)
        if catalog_name(self.location):
            return catalog.catalog_table(spark, self.location, format, locked.check_lock)

        def replace_files(stage: Stage, count: int) -> None:
            with locked.replacing(stage, count, partial(survey_output, self.location, stored, format)):
                pass

        if format == "delta":
            return DeltaTable(spark, self.location, locked.check_lock, replace_files)
        return ParquetTable(spark, self.location, locked.check_lock, replace_files, work)

    def _stored_format(self, spark: SparkSession | None) -> str | None:
        if not catalog_name(self.location):
            return table_format(self.location)
        assert spark
        return catalog.stored_format(spark, self.location)


def discard_run_files(work: str) -> None:
    """Delete what runs kept in the work folder of a table that an export has replaced."""
    for name in (JOURNAL, _RUNS, _INDEXES):
        files.remove(f"{work}/{name}")


def index_cache(table: str) -> str | None:
    """The folder in which runs keep the indexes of the input's archives, if the table is at a path."""
    return None if catalog_name(table) else f"{Output.of_folder(table).work}/{_INDEXES}"
