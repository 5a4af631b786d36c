"""A Parquet folder that is whole at every moment.

Files are written in the work folder and moved in, or over their old version, one rename each. Any
set of finished renames is a valid table in which no row appears twice.
"""

import json
import time
import uuid
from collections.abc import Callable

import pyarrow.parquet as pq
from pyspark.sql import Column, DataFrame, DataFrameWriter, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import to_arrow_schema

from qa_udfs.sources.source import KEY
from qa_udfs.spark.fields import conform
from qa_udfs.spark.readers import read_parquet
from qa_udfs.storage import files, outputs
from qa_udfs.storage.locations import for_spark, open_binary
from qa_udfs.tables.columns import FILE

_SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"
# Gives readers a schema until the first rows are committed.
_PLACEHOLDER = "part-empty.parquet"


class ParquetTable:
    format = "parquet"

    def __init__(self, spark: SparkSession, location: str, work: str, check_hold: Callable[[], None]) -> None:
        self._spark, self._location, self._work, self._check_hold = spark, location, work, check_hold

    def schema(self) -> T.StructType:
        """That of the first file, which is the one that Spark, pandas and DuckDB go by."""
        with open_binary(files.parts(self._location)[0]) as file:
            stored = (pq.read_metadata(file).metadata or {}).get(_SPARK_SCHEMA)
        return T.StructType.fromJson(json.loads(stored)) if stored else T.StructType()

    def read(self) -> DataFrame:
        """The rows, and in FILE the part that holds each."""
        return read_parquet(self._spark, self._location, schema=self.schema()).withColumn(FILE, _file_name())

    def create(self, schema: T.StructType) -> None:
        empty = to_arrow_schema(schema).with_metadata({_SPARK_SCHEMA: schema.json()}).empty_table()
        with files.create(f"{self._work}/{_PLACEHOLDER}") as file:
            pq.write_table(empty, file)
        outputs.clear(self._location)
        files.publish(f"{self._work}/{_PLACEHOLDER}", f"{self._location}/{_PLACEHOLDER}")

    def widen(self, schema: T.StructType) -> None:
        self._rewrite(None, schema, lambda rows: rows)

    def append(self, rows: DataFrame) -> None:
        staged = self._stage(conform(rows, self.schema()).write)
        for part in files.parts(staged):
            files.publish(part, f"{self._location}/part-{time.time_ns()}-{uuid.uuid4().hex[:8]}.parquet")
            files.remove(f"{self._location}/{_PLACEHOLDER}")
        files.remove(staged)

    def merge(self, rows: DataFrame) -> None:
        """Replace the rows that have a FILE, and add the others."""
        known, fresh = rows.filter(F.col(FILE).isNotNull()), rows.filter(F.col(FILE).isNull())
        self._rewrite(_files_of(known), self.schema(), lambda old: old.join(known, KEY, "anti").unionByName(known))
        if not fresh.isEmpty():
            self.append(fresh)

    def delete(self, rows: DataFrame) -> None:
        self._rewrite(_files_of(rows), self.schema(), lambda old: old.join(rows, KEY, "anti"))

    def _rewrite(self, names: list[str] | None, schema: T.StructType, change: Callable[[DataFrame], DataFrame]) -> None:
        parts = files.parts(self._location) if names is None else [f"{self._location}/{name}" for name in names]
        if not parts:
            return
        old = read_parquet(self._spark, *([self._location] if names is None else parts), schema=schema)
        changed = conform(change(old.withColumn(FILE, _file_name())), schema, FILE)
        staged = self._stage(changed.repartition(FILE).write.option("maxRecordsPerFile", 0).partitionBy(FILE))
        # The first file goes last, so that a new column shows only once every file has it.
        for part in sorted(parts, reverse=True):
            name = part.rpartition("/")[2]
            files.remove(f"{self._location}/.{name}.crc")
            if written := files.parts(f"{staged}/{FILE}={name}"):
                files.publish(written[0], part)
            elif len(files.parts(self._location)) > 1:
                files.remove(part)
            else:
                self.create(schema)
        files.remove(staged)

    def _stage(self, writer: DataFrameWriter) -> str:
        staged = f"{self._work}/{uuid.uuid4().hex}"
        writer.parquet(for_spark(staged))
        self._check_hold()
        return staged


def _file_name() -> Column:
    return F.col("_metadata.file_name")


def _files_of(rows: DataFrame) -> list[str]:
    return [row[0] for row in rows.select(FILE).distinct().collect()]
