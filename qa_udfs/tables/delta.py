"""A Delta table with the same operations as ParquetTable, each one transaction."""

from collections.abc import Callable
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.sources.source import KEY
from qa_udfs.spark.fields import conform
from qa_udfs.spark.readers import read_delta
from qa_udfs.storage import outputs
from qa_udfs.storage.locations import for_spark
from qa_udfs.tables.columns import FILE


class DeltaTable:
    format = "delta"

    def __init__(self, spark: SparkSession, location: str, check_hold: Callable[[], None]) -> None:
        self._spark, self._location, self._check_hold = spark, location, check_hold
        self._schema: T.StructType | None = None

    def schema(self) -> T.StructType:
        self._schema = self._schema or read_delta(self._spark, self._location).schema
        return self._schema

    def read(self) -> DataFrame:
        return read_delta(self._spark, self._location).withColumn(FILE, F.col("_metadata.file_name"))

    def create(self, schema: T.StructType) -> None:
        if outputs.table_format(self._location) != self.format:
            outputs.clear(self._location)
        self._write(self._no_rows(schema), "overwrite", overwriteSchema=True)
        self._schema = schema

    def widen(self, schema: T.StructType) -> None:
        self._write(self._no_rows(schema), "append", mergeSchema=True)
        self._schema = None

    def append(self, rows: DataFrame) -> None:
        self._write(conform(rows, self.schema()), "append")

    def merge(self, rows: DataFrame) -> None:
        self._merging(conform(rows, self.schema())).whenMatchedUpdateAll().whenNotMatchedInsertAll().execute()

    def delete(self, rows: DataFrame) -> None:
        self._merging(rows.select(*KEY)).whenMatchedDelete().execute()

    def _merging(self, rows: DataFrame) -> Any:
        from delta.tables import DeltaTable as Table

        self._check_hold()
        table = Table.forPath(self._spark, for_spark(self._location)).alias("old")
        return table.merge(rows.alias("new"), " AND ".join(f"old.{name} = new.{name}" for name in KEY))

    def _write(self, rows: DataFrame, mode: str, **options: bool) -> None:
        self._check_hold()
        rows.write.format("delta").mode(mode).options(**options).save(for_spark(self._location))

    def _no_rows(self, schema: T.StructType) -> DataFrame:
        return conform(self._spark.range(0).drop("id"), schema)
