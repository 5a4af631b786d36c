"""Size a run's chunks so that each takes about as long as a kill may lose, and its tasks so that no core idles."""

import math
from collections.abc import Iterator

from pyspark.sql import DataFrame, SparkSession

from qa_udfs.console import say
from qa_udfs.runs.plan import Plan
from qa_udfs.spark.capacity import cores, slots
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
    """The cluster is counted again for each chunk, since executors come and go."""

    def __init__(self, spark: SparkSession, meter: Meter, total: int, commit_every: float) -> None:
        self._spark, self._meter, self._total, self._commit_every = spark, meter, total, commit_every
        self._last, self._rate = 0, 0.0  # the photos of the last chunk, and how many a core scored in a second
        self.done = 0

    def of(self, plan: Plan) -> Iterator[tuple[DataFrame, int, int]]:
        """Each chunk of `plan`, with its numbers of photos and tasks. Commit one before asking for the next."""
        first = 0
        while left := plan.photos - first:
            present, wanted = slots(self._spark), cores(self._spark)
            size = self._size(present, wanted)
            photos = left if left < 1.25 * size else size  # a short remainder is not worth a commit
            before, tasks = self._meter.seconds.value, self._tasks(photos, present, wanted)
            yield plan.chunk(first, photos, tasks=tasks), photos, tasks
            first, self.done = first + photos, self.done + photos
            say(f"Committed {self.done:,} of {self._total:,} photos.")
            self._last, self._rate = photos, photos / max(self._meter.seconds.value - before, 1e-3)

    def _size(self, present: int, wanted: int) -> int:
        """What the `present` cores score between two commits, and at least a task for each core that is `wanted`."""
        least = max(FIRST_PHOTOS_A_CORE * present, LEAST_PHOTOS_A_TASK * wanted)
        return max(least, min(int(self._rate * present * self._commit_every), GROWTH * self._last))

    def _tasks(self, photos: int, present: int, wanted: int) -> int:
        """Enough waves of tasks that the last is short. Of n tapered waves, the last has 1 / n^2 of the work."""
        most = math.ceil(photos / LEAST_PHOTOS_A_TASK)
        if self._rate:
            waves = math.ceil(math.sqrt(photos / present / self._rate / LAST_WAVE_SECONDS))
            return max(min(photos, waves * present), min(wanted, most))
        return min(max(min(3, math.ceil(photos / present / 32)) * present, wanted), most)
