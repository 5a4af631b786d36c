"""Rows sorted by a label into Parquet files. One job computes them all, and counting them costs no other."""

import uuid
from collections import Counter, defaultdict

from pyspark.sql import Column, DataFrame
from pyspark.sql import types as T

from qa_udfs.spark.readers import read_parquet
from qa_udfs.storage import files
from qa_udfs.storage.locations import for_spark

_LABEL = "label"


class ClassifiedRows:
    """Every frame that is added must have the same columns."""

    def __init__(self, work: str) -> None:
        self._folder = f"{work}/{uuid.uuid4().hex}"
        self._parts: dict[str, list[str]] = defaultdict(list)
        self._counts: Counter[str] = Counter()

    def add(self, rows: DataFrame, label: Column) -> None:
        """Store each row under its `label`. Rows whose label is null are left out."""
        self._spark, self._schema = rows.sparkSession, T.StructType(rows.schema.fields)
        folder = f"{self._folder}/{uuid.uuid4().hex}"
        labelled = rows.withColumn(_LABEL, label).filter(f"{_LABEL} IS NOT NULL")
        labelled.write.partitionBy(_LABEL).parquet(for_spark(folder))
        for name in files.names(folder):
            if name.startswith(f"{_LABEL}="):
                parts = files.part_files(f"{folder}/{name}")
                self._parts[name.partition("=")[2]] += parts
                self._counts[name.partition("=")[2]] += sum(map(files.row_count, parts))

    def count(self, *labels: str) -> int:
        return sum(self._counts[label] for label in labels)

    def rows(self, *labels: str) -> DataFrame:
        """The rows that have any of `labels`. There must be at least one."""
        parts = [part for label in labels for part in self._parts[label]]
        return read_parquet(self._spark, *parts, schema=self._schema)

    def take(self, *labels: str) -> DataFrame:
        """Like `rows`, but those labels are empty afterwards."""
        rows = self.rows(*labels)
        for label in labels:
            self._parts[label], self._counts[label] = [], 0
        return rows

    def discard(self) -> None:
        """Delete the stored rows."""
        files.remove(self._folder)
