"""Start a Python worker while the driver is still planning the job that will need it."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pyarrow as pa
from pyspark.sql import SparkSession


@contextmanager
def starting_worker(spark: SparkSession, load: Callable[[], object]) -> Iterator[None]:
    """Run `load` in one task during the block. Spark gives the task's worker to the next, with all that it loaded.

    A failure is passed over, since the job that needs the worker meets it too.
    """

    def task(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        load()
        yield from batches

    with ThreadPoolExecutor(1) as pool:
        pool.submit(lambda: spark.range(1, numPartitions=1).mapInArrow(task, "id long").collect())
        yield
