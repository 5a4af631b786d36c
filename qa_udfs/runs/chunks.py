"""Cut the rows that a run has to compute into chunks and tasks.

Each chunk takes about as long as a kill may lose, and its tasks are sized so that no core idles.
"""

import math
import threading
import uuid
from collections.abc import Iterator
from functools import cached_property
from itertools import accumulate

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from qa_udfs.console import say
from qa_udfs.inputs.columnar.parquet import row_count
from qa_udfs.sources.source import partition_rows, reading_order
from qa_udfs.spark import compat
from qa_udfs.spark.capacity import cores, slots
from qa_udfs.spark.readers import read_parquet
from qa_udfs.spark.udfs import Meter
from qa_udfs.storage.locations import Location

# The first commit comes after this many photos a core; later ones are sized by the measured rate.
FIRST_PHOTOS_A_CORE = 128
# Until there is a rate, a chunk has up to this many waves of tasks, of about this many photos each.
FIRST_WAVES, FIRST_PHOTOS_A_TASK = 3, 32
# The photos so far may have been unlike the rest, so a chunk is at most this many times the one before.
GROWTH = 64
# About the longest that a core should idle at a chunk's end.
LAST_WAVE_SECONDS = 0.75
# Fewer photos are scored sooner than another worker starts and loads the models.
LEAST_PHOTOS_A_TASK = 16
# A chunk reads the files that it touches whole, so they are kept to about a chunk's length.
FILE_ROWS_A_CORE = 4096
# Multiples of it, taken modulo 1, scatter any run of numbers evenly.
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


class Plan:
    """Cuts pending rows into chunks. `sequential` rows stay in reading order, and others are mixed to even out tasks.

    The rows are numbered when they must first be counted or cut, by writing them to files that outlive any executor.
    """

    def __init__(self, pending: DataFrame, work: Location, *, sequential: bool, photos: int | None = None) -> None:
        self._pending, self._folder, self._sequential = pending, work / uuid.uuid4().hex, sequential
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
        offsets = F.create_map(*(F.lit(x) for part in starts for x in (part.name, starts[part] - first)))
        number = offsets[F.col("_metadata.file_name")] + F.col("_metadata.row_index")
        rows = read_parquet(self._spark, *starts, schema=self._pending.schema).filter((number >= 0) & (number < count))
        position = number / count if self._sequential else number * _GOLDEN_RATIO % 1
        rows = compat.repartition_by_id(rows.withColumn("_task", _task(position, tasks, taper)), tasks, F.col("_task"))
        return (rows.sortWithinPartitions(*reading_order()) if self._sequential else rows).drop("_task")

    @cached_property
    def _parts(self) -> list[tuple[Location, int, int]]:
        """Each file, with the numbers at which its rows start and end."""
        rows = self._pending.orderBy(*reading_order()) if self._sequential else self._pending
        rows.write.option("maxRecordsPerFile", FILE_ROWS_A_CORE * cores(self._spark)).parquet(self._folder.for_spark)
        parts = self._folder.part_files()
        bounds = [0, *accumulate(self._folder.map_each(row_count, parts))]
        return list(zip(parts, bounds, bounds[1:], strict=False))


def _task(position: Column, tasks: int, taper: bool) -> Column:
    """The task for a row's position in [0, 1). With `taper`, later tasks are shorter, so the cores end together."""
    return (tasks * (1 - F.sqrt(1 - position) if taper else position)).cast("int")


class Chunks:
    """The cluster is counted again for each chunk, since executors come and go."""

    def __init__(self, spark: SparkSession, meter: Meter, total: int, commit_every: float) -> None:
        self._spark, self._meter, self._total, self._commit_every = spark, meter, total, commit_every
        self._last, self._rate = 0, 0.0  # the photos of the last chunk, and how many a core scored in a second
        self.done, self._lock = 0, threading.Lock()

    def note_commit(self, photos: int) -> None:
        with self._lock:
            self.done += photos
            say(f"Committed {self.done:,} of {self._total:,} photos.")

    def of(self, plan: Plan) -> Iterator[tuple[DataFrame, int, int]]:
        """Each chunk of `plan`, with its numbers of photos and tasks. Score one before asking for the next."""
        first = 0
        while left := plan.photos - first:
            present, wanted = slots(self._spark), cores(self._spark)
            size = self._size(present, wanted)
            photos = left if left < 1.25 * size else size  # a short remainder is not worth a commit
            before, tasks = self._meter.seconds.value, self._tasks(photos, present, wanted)
            yield plan.chunk(first, photos, tasks=tasks), photos, tasks
            first += photos
            self._last, self._rate = photos, photos / max(self._meter.seconds.value - before, 1e-3)

    def _size(self, present: int, wanted: int) -> int:
        """What the `present` cores score between two commits, and at least a task for each core that is `wanted`."""
        least = max(FIRST_PHOTOS_A_CORE * present, LEAST_PHOTOS_A_TASK * wanted)
        return max(least, min(int(self._rate * present * self._commit_every), GROWTH * self._last))

    def _tasks(self, photos: int, present: int, wanted: int) -> int:
        """Enough waves of tasks that the last is short. Of n tapered waves, the last has 1 / n^2 of the work."""
        most, photos_a_core = math.ceil(photos / LEAST_PHOTOS_A_TASK), photos / present
        if not self._rate:
            waves = min(FIRST_WAVES, math.ceil(photos_a_core / FIRST_PHOTOS_A_TASK))
            return min(max(waves * present, wanted), most)
        waves = math.ceil(math.sqrt(photos_a_core / self._rate / LAST_WAVE_SECONDS))
        for_wanted_cores = min(wanted, most)
        return max(min(waves * present, photos), for_wanted_cores)
