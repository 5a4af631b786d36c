"""Rows sorted into named piles on disk. One job computes them all, and their sizes cost no other."""

import uuid
from collections import Counter, defaultdict

from pyspark.sql import Column, DataFrame
from pyspark.sql import types as T

from qa_udfs.spark.readers import read_parquet
from qa_udfs.storage import files
from qa_udfs.storage.locations import for_spark

_PILE = "pile"


class Piles:
    """Every frame that is put must have the same columns."""

    def __init__(self, work: str) -> None:
        self._folder = f"{work}/{uuid.uuid4().hex}"
        self._parts: dict[str, list[str]] = defaultdict(list)
        self._sizes: Counter[str] = Counter()

    def put(self, rows: DataFrame, pile: Column) -> None:
        """Add each row to the pile that `pile` names. Those for which it is null are left out."""
        self._spark, self._schema = rows.sparkSession, T.StructType(rows.schema.fields)
        folder = f"{self._folder}/{uuid.uuid4().hex}"
        rows.withColumn(_PILE, pile).filter(f"{_PILE} IS NOT NULL").write.partitionBy(_PILE).parquet(for_spark(folder))
        for name in files.names(folder):
            if name.startswith(f"{_PILE}="):
                parts = files.part_files(f"{folder}/{name}")
                self._parts[name.partition("=")[2]] += parts
                self._sizes[name.partition("=")[2]] += sum(map(files.row_count, parts))

    def size(self, *piles: str) -> int:
        return sum(self._sizes[pile] for pile in piles)

    def rows(self, *piles: str) -> DataFrame:
        """At least one of `piles` must hold a row."""
        return read_parquet(self._spark, *(part for pile in piles for part in self._parts[pile]), schema=self._schema)

    def take(self, *piles: str) -> DataFrame:
        """`rows`, leaving those piles empty."""
        rows = self.rows(*piles)
        for pile in piles:
            self._parts[pile], self._sizes[pile] = [], 0
        return rows

    def discard(self) -> None:
        files.remove(self._folder)
