"""An OUTPUT, be it a folder or a name in the catalog, and holding it for one run."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from pyspark.sql import SparkSession
from pyspark.sql import types as T

from qa_udfs.errors import OutputError
from qa_udfs.storage import files
from qa_udfs.storage.locations import catalog_name
from qa_udfs.storage.lock import exclusive
from qa_udfs.storage.outputs import WORK_FOLDER
from qa_udfs.tables.formats import catalog
from qa_udfs.tables.formats.base import Table
from qa_udfs.tables.formats.delta import DeltaTable
from qa_udfs.tables.formats.detect import table_format
from qa_udfs.tables.formats.parquet import ParquetTable
from qa_udfs.tables.formats.parquet_journal import finish_commit


@dataclass(frozen=True)
class LockedTable:
    table: Table
    existing: T.StructType | None  # of the table that the run adds to
    work: str  # a folder for this run alone
    keep: str  # a folder that outlives it


@dataclass(frozen=True)
class Destination:
    location: str
    asked_format: str | None
    overwrite: bool
    work_dir: str | None = None

    def format(self, spark: SparkSession | None) -> str:
        """The format to write. A folder's is known without Spark."""
        existing = self._stored_format(spark)
        named = catalog_name(self.location)
        if existing and self.asked_format not in (None, existing) and (named or not self.overwrite):
            way_out = "" if named else ", or add --overwrite to replace it"
            raise OutputError(f"{self.location} is a {existing} table; drop --format{way_out}")
        default = catalog.native_format(spark, self.location) if spark and named else "parquet"
        return self.asked_format or existing or default

    def has_table(self, spark: SparkSession) -> bool:
        return self._stored_format(spark) is not None

    @contextmanager
    def locked(self, spark: SparkSession) -> Iterator[LockedTable]:
        named = catalog_name(self.location)
        home = catalog.work_folder(spark, self.location, self.work_dir) if named else f"{self.location}/{WORK_FOLDER}"
        # A run that has lost its lease still clears up after itself, so no two runs share a work folder.
        work = f"{home}/work/{uuid.uuid4().hex}"
        with exclusive(home) as check_lock:
            finish_commit(self.location, home, check_lock)
            files.remove(f"{home}/work")
            try:
                format = self.format(spark)  # another run may have come first
                if named:
                    table = catalog.catalog_table(spark, self.location, format, check_lock)
                elif format == "delta":
                    table = DeltaTable(spark, self.location, check_lock)
                else:
                    table = ParquetTable(spark, self.location, work, check_lock)
                existing = table.schema() if self.has_table(spark) and not self.overwrite else None
                yield LockedTable(table, existing, work, f"{home}/index")
            finally:
                if not files.exists(f"{home}/journal"):  # an unfinished commit needs its files
                    files.remove(work)

    def _stored_format(self, spark: SparkSession | None) -> str | None:
        if not catalog_name(self.location):
            return table_format(self.location)
        assert spark
        return catalog.stored_format(spark, self.location)
