"""An Iceberg table in the catalog. Iceberg drops the metadata of columns, so a property of the table holds it."""

import json
from collections.abc import Callable

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.sources.catalog import COLUMNS_PROPERTY, read_catalog_table, sql_name
from qa_udfs.tables.columns import FILE
from qa_udfs.tables.formats.base import Table
from qa_udfs.tables.formats.delta import merge


class IcebergTable(Table):
    format = "iceberg"

    def read(self) -> DataFrame:
        return self._spark.table(self._name).select("*", F.col("_file").alias(FILE))

    def replace(self, rows: DataFrame, count: int) -> None:
        self.overwrite(rows)

    def overwrite(self, rows: DataFrame) -> None:
        """Replace the schema and the rows in one transaction."""
        self._check_lock()
        metadata = json.dumps({each.name: each.metadata for each in rows.schema if each.metadata})
        rows.writeTo(self._name).using("iceberg").tableProperty(COLUMNS_PROPERTY, metadata).createOrReplace()

    def change(self, changes: DataFrame, assignments: dict[str, str]) -> None:
        self._check_lock()
        merge(self._name, changes, assignments)

    @property
    def _name(self) -> str:
        return sql_name(self._location)

    def _stored_schema(self) -> T.StructType:
        self._spark.catalog.refreshTable(self._name)  # the catalog caches it, and another run may have written since
        return read_catalog_table(self._spark, self._location).schema

    def _append(self, rows: DataFrame, count: int) -> None:
        self._check_lock()
        rows.writeTo(self._name).append()

    def _reshape(self, schema: T.StructType, reshaped: Callable[..., DataFrame], *, only_adds: bool) -> None:
        """Replacing the table is the one way to change its columns and their record together."""
        self.overwrite(reshaped(self._spark.table(self._name)))
