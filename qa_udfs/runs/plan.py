"""The rows that a run has to compute, cut into chunks and tasks."""

import math
import uuid
from functools import cached_property
from itertools import accumulate

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.sources.source import partition_rows, reading_order
from qa_udfs.spark import compat
from qa_udfs.spark.capacity import cores, slots
from qa_udfs.spark.readers import read_parquet
from qa_udfs.storage import files
from qa_udfs.storage.locations import for_spark

# A chunk reads the files that it touches whole, so they are kept to about a chunk's length.
FILE_ROWS_A_CORE = 4096
# Multiples of it, taken modulo 1, scatter any run of numbers evenly.
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


class Plan:
    """Cuts pending rows into chunks. `sequential` rows stay in reading order, and others are mixed to even out tasks.

    The rows are numbered when they must first be counted or cut, by writing them to files that outlive any executor.
    """

    def __init__(self, pending: DataFrame, work: str, *, sequential: bool, photos: int | None = None) -> None:
        self._pending, self._folder, self._sequential = pending, f"{work}/{uuid.uuid4().hex}", sequential
        self._spark, self._numbered = pending.sparkSession, photos is None
        self.photos = sum(end - start for _, start, end in self._parts) if photos is None else photos

    def rows(self) -> DataFrame:
        """All the rows, computed only once."""
        return read_parquet(self._spark, *(part for part, _, _ in self._parts), schema=self._pending.schema)

    def chunk(self, first: int, count: int, *, tasks: int) -> DataFrame:
        """`count` rows from the row number `first` on, partitioned for `tasks` tasks."""
        taper = tasks > 2 * slots(self._spark)
        self._numbered |= count < self.photos or taper
        if not self._numbered:
            return partition_rows(self._pending, tasks, sequential=self._sequential)
        starts = {part: start for part, start, end in self._parts if start < first + count and end > first}
        offsets = F.create_map(*(F.lit(x) for part in starts for x in (part.rpartition("/")[2], starts[part] - first)))
        number = offsets[F.col("_metadata.file_name")] + F.col("_metadata.row_index")
        rows = read_parquet(self._spark, *starts, schema=self._pending.schema).filter((number >= 0) & (number < count))
        position = number / count if self._sequential else number * _GOLDEN_RATIO % 1
        rows = compat.repartition_by_id(rows.withColumn("_task", _task(position, tasks, taper)), tasks, F.col("_task"))
        return (rows.sortWithinPartitions(*reading_order()) if self._sequential else rows).drop("_task")

    @cached_property
    def _parts(self) -> list[tuple[str, int, int]]:
        """Each file, with the numbers at which its rows start and end."""
        rows = self._pending.orderBy(*reading_order()) if self._sequential else self._pending
        rows.write.option("maxRecordsPerFile", FILE_ROWS_A_CORE * cores(self._spark)).parquet(for_spark(self._folder))
        parts = files.part_files(self._folder)
        bounds = [0, *accumulate(files.map_each(self._folder, files.row_count, parts))]
        return list(zip(parts, bounds, bounds[1:], strict=False))


def _task(position: Column, tasks: int, taper: bool) -> Column:
    """The task for a row's position in [0, 1). With `taper`, later tasks are shorter, so the cores end together."""
    return (tasks * (1 - F.sqrt(1 - position) if taper else position)).cast("int")
