"""A Delta table, at a path or in the catalog. Each operation is one transaction."""

import uuid
from collections.abc import Callable
from functools import partial

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from qa_udfs.sources.catalog import sql_name
from qa_udfs.spark import compat
from qa_udfs.spark.fields import conform, quoted
from qa_udfs.spark.readers import read_delta
from qa_udfs.storage.locations import CatalogName, Location
from qa_udfs.tables.columns import CHANGE, FILE, STORED
from qa_udfs.tables.formats.base import SAME_ROW, VALUES, ReplaceFiles, Table, stored_sql
from qa_udfs.tables.formats.staging import stage_delta


class DeltaTable(Table):
    format = "delta"
    _appends_are_independent = True

    def __init__(
        self,
        spark: SparkSession,
        location: Location,
        check_lock: Callable[[], None],
        replace_files: ReplaceFiles | None = None,
    ) -> None:
        """A table at a path needs `replace_files` to be started or replaced."""
        super().__init__(spark, location, check_lock)
        self._in_catalog, self._replace_files = isinstance(location, CatalogName), replace_files
        self._name = sql_name(location) if self._in_catalog else f"delta.{quoted(location.for_spark)}"

    def read(self) -> DataFrame:
        rows = self._rows()
        return rows.withColumn(FILE, compat.file_metadata(rows)["file_name"])

    def replace(self, rows: DataFrame, count: int) -> None:
        if self._replace_files:
            self._replace_files(partial(stage_delta, rows, self.overwrite), count)
        else:
            self.overwrite(rows)

    def overwrite(self, rows: DataFrame) -> None:
        """Replace the schema and the rows in one transaction. At a path, the table must exist."""
        if not self._in_catalog or self._spark.catalog.tableExists(self._name):
            self._allow_types(rows.schema)
        self._write(rows, "overwrite", overwriteSchema=True)

    def change(self, changes: DataFrame, assignments: dict[str, str]) -> None:
        self._check_lock()
        merge(self._name, changes, assignments)

    def _stored_schema(self) -> T.StructType:
        return self._rows().schema

    def _append(self, rows: DataFrame, count: int) -> None:
        self._write(rows, "append")

    def _reshape(self, schema: T.StructType, reshaped: Callable[..., DataFrame], *, only_adds: bool) -> None:
        self._allow_types(schema)
        if only_adds:
            self._write(conform(self._spark.range(0).drop("id"), schema), "append", mergeSchema=True)
        else:  # without column mapping, which few readers know, Delta cannot rename or drop a column in place
            partitions = self._spark.sql(f"DESCRIBE DETAIL {self._name}").collect()[0]["partitionColumns"]
            kept = [name for name in partitions if name in schema.names]
            self._write(reshaped(self._rows()), "overwrite", partitionBy=kept or None, overwriteSchema=True)

    def _rows(self) -> DataFrame:
        return self._spark.table(self._name) if self._in_catalog else read_delta(self._spark, self._location)

    def _allow_types(self, schema: T.StructType) -> None:
        """An existing table accepts a timestamp without a time zone only after that feature is enabled."""
        if "timestamp_ntz" in schema.simpleString() and "timestamp_ntz" not in self._stored_schema().simpleString():
            self._check_lock()
            self._spark.sql(f"ALTER TABLE {self._name} SET TBLPROPERTIES ('delta.feature.timestampNtz' = 'supported')")

    def _write(self, rows: DataFrame, mode: str, partitionBy: list[str] | None = None, **options: bool) -> None:
        self._check_lock()
        writer = rows.write.format("delta").mode(mode).options(**options, partitionOverwriteMode="static")
        if self._in_catalog:
            writer.saveAsTable(self._name, partitionBy=partitionBy)
        else:
            writer.save(self._location.for_spark, partitionBy=partitionBy)


def merge(table: str, changes: DataFrame, assignments: dict[str, str]) -> None:
    """Carry out `Table.change` on any table that supports SQL's MERGE."""
    spark, view = changes.sparkSession, f"qa_udfs_{uuid.uuid4().hex}"
    changes.drop(FILE).createTempView(view)
    try:
        spark.sql(
            f"MERGE INTO {table} AS {STORED} USING {view} AS {CHANGE} ON {SAME_ROW}"
            f" WHEN MATCHED AND {CHANGE}.{quoted(VALUES)} IS NULL THEN DELETE WHEN MATCHED THEN UPDATE SET "
            + ", ".join(f"{stored_sql(name)} = {value}" for name, value in assignments.items())
        )
    finally:
        spark.catalog.dropTempView(view)
