"""The OUTPUT of a run, which is a folder or a name in the catalog."""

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
        in_catalog = catalog_name(self.location)
        own_folder = (
            catalog.work_folder(spark, self.location, self.work_dir) if in_catalog else f"{self.location}/{WORK_FOLDER}"
        )
        # A run that has lost its lease still clears up after itself, so no two runs share a work folder.
        work = f"{own_folder}/work/{uuid.uuid4().hex}"
        with exclusive(own_folder) as check_lock:
            finish_commit(self.location, own_folder, check_lock)
            files.remove(f"{own_folder}/work")
            try:
                format = self.format(spark)  # another run may have come first
                if in_catalog:
                    table = catalog.catalog_table(spark, self.location, format, check_lock)
                elif format == "delta":
                    table = DeltaTable(spark, self.location, check_lock)
                else:
                    table = ParquetTable(spark, self.location, work, check_lock)
                existing = table.schema() if self.has_table(spark) and not self.overwrite else None
                yield LockedTable(table, existing, work, f"{own_folder}/index")
            finally:
                if not files.exists(f"{own_folder}/journal"):  # an unfinished commit needs its files
                    files.remove(work)

    def _stored_format(self, spark: SparkSession | None) -> str | None:
        if not catalog_name(self.location):
            return table_format(self.location)
        assert spark
        return catalog.stored_format(spark, self.location)
