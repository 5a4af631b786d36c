"""Size a run's chunks so that each takes about as long as a kill may lose, and its tasks so that no core idles."""

import math
from collections.abc import Iterator

from pyspark.sql import DataFrame, SparkSession

from qa_udfs.console import say
from qa_udfs.runs.plan import Plan
from qa_udfs.spark.session import cores
from qa_udfs.spark.udfs import Meter

# The first commit comes after this many photos a core; later ones are sized by the measured rate.
FIRST_PHOTOS_A_CORE = 128
# The photos so far may have been unlike the rest, so a chunk is at most this many times the one before.
GROWTH = 64
# About the longest that a core should idle at a chunk's end.
LAST_WAVE_SECONDS = 0.75
# Fewer photos are scored sooner than another worker starts and loads the models.
LEAST_PHOTOS_A_TASK = 16


class Chunks:
    def __init__(self, spark: SparkSession, meter: Meter, total: int, commit_every: float) -> None:
        self._meter, self._total, self._commit_every = meter, total, commit_every
        self._cores = cores(spark)
        self._size = self._least = FIRST_PHOTOS_A_CORE * self._cores
        self._rate = 0.0
        self.done = 0

    def of(self, plan: Plan) -> Iterator[tuple[DataFrame, int, int]]:
        """Each chunk of `plan`, with its numbers of photos and tasks. Commit one before asking for the next."""
        first = 0
        while left := plan.photos - first:
            photos = left if left < 1.25 * self._size else self._size  # a short remainder is not worth a commit
            before, tasks = self._meter.seconds.value, self._tasks(photos)
            yield plan.chunk(first, photos, tasks=tasks), photos, tasks
            first, self.done = first + photos, self.done + photos
            say(f"Committed {self.done:,} of {self._total:,} photos.")
            self._rate = photos * self._cores / max(self._meter.seconds.value - before, 1e-3)
            self._size = max(self._least, min(int(self._rate * self._commit_every), GROWTH * photos))

    def _tasks(self, photos: int) -> int:
        """Enough waves of tasks that the last is short. Of n tapered waves, the last has 1 / n^2 of the work."""
        if self._rate:
            return min(photos, self._cores * math.ceil(math.sqrt(photos / self._rate / LAST_WAVE_SECONDS)))
        waves = min(3, math.ceil(photos / self._cores / 32))
        return min(waves * self._cores, math.ceil(photos / LEAST_PHOTOS_A_TASK))
