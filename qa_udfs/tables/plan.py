"""The rows that a run has to compute: numbered, and kept in files so that they outlive any executor."""

import math
from itertools import accumulate

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.sources.source import reading_order, spread
from qa_udfs.spark.readers import read_parquet
from qa_udfs.spark.session import cores
from qa_udfs.storage import files
from qa_udfs.storage.locations import for_spark

# A chunk reads the files that it touches whole, so they are kept to about a chunk's length.
FILE_ROWS_A_CORE = 4096
# Multiples of it, taken modulo 1, scatter any run of numbers evenly.
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


class Plan:
    """`sequential` rows are cheaper read in order. Others are dealt out, so that large photos mix with small."""

    def __init__(self, pending: DataFrame, folder: str, *, sequential: bool) -> None:
        self._spark, self._schema, self._sequential = pending.sparkSession, pending.schema, sequential
        pending = pending.orderBy(*reading_order()) if sequential else pending
        pending.write.option("maxRecordsPerFile", FILE_ROWS_A_CORE * cores(self._spark)).parquet(for_spark(folder))
        parts = files.parts(folder)
        bounds = [0, *accumulate(map(files.row_count, parts))]
        self._parts = list(zip(parts, bounds, bounds[1:], strict=False))
        self.photos = bounds[-1]

    def chunk(self, first: int, count: int, *, waves: int) -> DataFrame:
        """`count` rows from number `first`, in `waves` tasks for each core."""
        starts = {part: start for part, start, end in self._parts if start < first + count and end > first}
        offsets = F.create_map(*(F.lit(x) for part in starts for x in (part.rpartition("/")[2], starts[part] - first)))
        number = offsets[F.col("_metadata.file_name")] + F.col("_metadata.row_index")
        rows = read_parquet(self._spark, *starts, schema=self._schema).filter((number >= 0) & (number < count))
        place = number / count if self._sequential else number * _GOLDEN_RATIO % 1
        tasks = min(count, waves * cores(self._spark))
        rows = rows.withColumn("_task", _task(place, tasks, taper=waves > 2)).repartitionById(tasks, "_task")
        return (rows.sortWithinPartitions(*reading_order()) if self._sequential else rows).drop("_task")


class OneChunk:
    """Stands in for a Plan where the rows are counted already and will be committed together."""

    def __init__(self, pending: DataFrame, photos: int) -> None:
        self._pending, self.photos = pending, photos

    def chunk(self, first: int, count: int, *, waves: int) -> DataFrame:
        assert (first, count) == (0, self.photos)
        return spread(self._pending, min(count, waves * cores(self._pending.sparkSession)), sequential=False)


def _task(place: Column, tasks: int, *, taper: bool) -> Column:
    """The task for a place in [0, 1). Tapered tasks start long, so they are few, and end short and together."""
    return (tasks * (1 - F.sqrt(1 - place) if taper else place)).cast("int")
