"""A Parquet folder. Files are written in the work folder and moved in whole, so no row is ever there twice."""

import json
import uuid
from collections.abc import Callable
from functools import partial
from urllib.parse import unquote

import pyarrow.parquet as pq
from pyspark.sql import DataFrame, DataFrameWriter, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.inputs.columnar.parquet import SPARK_SCHEMA_KEY
from qa_udfs.inputs.file_kinds import columnar_format
from qa_udfs.spark import compat
from qa_udfs.spark.fields import conform, quoted
from qa_udfs.spark.readers import read_parquet
from qa_udfs.storage.locations import Location
from qa_udfs.storage.outputs import check_count
from qa_udfs.storage.ownership import WORK_FOLDER
from qa_udfs.tables.columns import CHANGE, FILE, STORED
from qa_udfs.tables.formats.base import SAME_ROW, VALUES, ReplaceFiles, Table, stored_sql
from qa_udfs.tables.formats.parquet_journal import REVISION_SUFFIX, new_name, replace_parts, stable_name
from qa_udfs.tables.formats.staging import count_parts, stage_parquet


class ParquetTable(Table):
    format = "parquet"
    _appends_are_independent = True

    def __init__(
        self,
        spark: SparkSession,
        location: Location,
        check_lock: Callable[[], None],
        replace_files: ReplaceFiles,
        work: Location,
    ) -> None:
        super().__init__(spark, location, check_lock)
        self._replace_files, self._work = replace_files, work

    def read(self) -> DataFrame:
        return self._read(self._location)

    def replace(self, rows: DataFrame, count: int) -> None:
        self._replace_files(partial(stage_parquet, rows), count)

    def change(self, changes: DataFrame, assignments: dict[str, str]) -> None:
        touched = {row[0] for row in changes.select(FILE).distinct().collect()}
        parts = [part for part in self._parts() if stable_name(part) in touched]
        rows = self._read(*parts).alias(STORED).join(changes.alias(CHANGE), F.expr(SAME_ROW), "left")
        untouched = f"{CHANGE}.path IS NULL"
        values = {name: stored_sql(name) for name in (*self.schema().names, FILE)}
        values |= {name: f"IF({untouched}, {stored_sql(name)}, {value})" for name, value in assignments.items()}
        rows = rows.filter(f"{untouched} OR {CHANGE}.{quoted(VALUES)} IS NOT NULL")
        rows = rows.selectExpr(*(f"{value} AS {quoted(name)}" for name, value in values.items()))
        self._rewrite(parts, conform(rows, self.schema(), FILE))

    def _stored_schema(self) -> T.StructType:
        """The schema of the first file, which is the one that Spark, pandas and DuckDB go by."""
        with self._parts()[0].open() as file:
            schema = (pq.read_metadata(file).metadata or {}).get(SPARK_SCHEMA_KEY)
        return compat.nullable(T.StructType.fromJson(json.loads(schema))) if schema else T.StructType()

    def _append(self, rows: DataFrame, count: int) -> None:
        staged = self._stage(rows.write)
        parts = staged.part_files()
        check_count(self._location, count_parts(parts), count)
        for part in parts:
            part.publish(self._location / new_name())
        staged.remove()

    def _reshape(self, schema: T.StructType, reshaped: Callable[..., DataFrame], *, only_adds: bool) -> None:
        # The first file gains a column last and loses one first, so that every file has the columns that it names.
        gains = bool(set(schema.names) - set(self.schema().names))
        self._rewrite(sorted(self._parts(), reverse=gains), reshaped(self.read(), FILE))

    def _parts(self) -> list[Location]:
        return sorted(part for part in self._location.part_files() if columnar_format(part) == "parquet")

    def _read(self, *locations: Location) -> DataFrame:
        rows = read_parquet(self._spark, *locations, schema=self.schema())
        return rows.withColumn(FILE, F.regexp_replace(compat.file_metadata(rows)["file_name"], REVISION_SUFFIX, ""))

    def _rewrite(self, parts: list[Location], rows: DataFrame) -> None:
        """Replace each of `parts` with the rows that name it in FILE."""
        staged = self._stage(rows.repartition(FILE).write.option("maxRecordsPerFile", 0).partitionBy(FILE))
        folders = [name for name in staged.children() if name.startswith(f"{FILE}=")]
        # Spark escapes a name once in FILE, and again as a folder.
        written = {unquote(unquote(name.partition("=")[2])): (staged / name).part_files()[0] for name in folders}
        replacements = {part: written.pop(stable_name(part), None) for part in parts}
        assert not written, f"no file of the table is called {next(iter(written))}"
        if len(parts) == len(self._parts()) and not any(replacements.values()):  # an empty file keeps the schema
            replacements[parts[-1]] = self._stage(rows.drop(FILE).limit(0).write).part_files()[0]
        replace_parts(self._location, self._location / WORK_FOLDER, replacements, self._check_lock)
        staged.remove()

    def _stage(self, writer: DataFrameWriter) -> Location:
        staged = self._work / uuid.uuid4().hex
        writer.parquet(staged.for_spark)
        self._check_lock()
        return staged
