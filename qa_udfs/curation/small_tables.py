"""Run the queries on a small table as single tasks. There, planning and compiling take longer than the work."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from pyspark import StorageLevel
from pyspark.sql import DataFrame

from qa_udfs.spark.capacity import cores
from qa_udfs.spark.compat import checkpointed, is_connect, settings
from qa_udfs.tables.scores import Scores

_IS_SMALL = "spark.qa-udfs.smallTable"
_MOST_PARTITIONS = 8  # of a shuffle that a query asks for all the same
ONE_TASK = {
    # Compiling a plan's Java takes longer than interpreting it for a few thousand rows.
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
    # There is no shuffle to adapt.
    "spark.sql.adaptive.enabled": "false",
    _IS_SMALL: "true",
}


@contextmanager
def in_one_task(scores: Scores) -> Iterator[Scores]:
    """`scores`, such that each query on a small table is one task: a single partition needs no shuffle."""
    if not scores.is_small:
        yield scores
        return
    spark = scores.rows.sparkSession
    with settings(spark, ONE_TASK | {"spark.sql.shuffle.partitions": str(min(cores(spark), _MOST_PARTITIONS))}):
        yield replace(scores, rows=scores.rows.coalesce(1))


def is_in_one_task(frame: DataFrame) -> bool:
    spark = frame.sparkSession
    return not is_connect(spark) and spark.conf.get(_IS_SMALL, None) == "true"


def stored(frame: DataFrame, cleanup: ExitStack, level: StorageLevel = StorageLevel.MEMORY_AND_DISK_DESER) -> DataFrame:
    """`frame`, computed only once, when it is first used. It is kept until `cleanup` closes.

    The rows of a small table also lose their plan, which Spark would otherwise go through again for each query. Those
    of a large one need it, to be computed again if an executor is lost.
    """
    if is_in_one_task(frame):
        return checkpointed(frame, cleanup)
    cleanup.callback(frame.persist(level).unpersist)
    return frame
