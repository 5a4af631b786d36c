"""On a small table, a command's time goes on preparing Spark's work, not on doing it. So prepare less."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from pyspark.sql import SparkSession

from qa_udfs.spark.compat import setting
from qa_udfs.tables.scores import Scores

_ONE_TASK = {
    # Compiling a plan's Java takes longer than interpreting it for a few thousand rows.
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
    # There is no shuffle to adapt.
    "spark.sql.adaptive.enabled": "false",
}


@contextmanager
def in_one_task(scores: Scores) -> Iterator[Scores]:
    """`scores`, such that each query on a small table is one task: a single partition needs no shuffle."""
    if not scores.is_small:
        yield scores
        return
    with settings(scores.rows.sparkSession, _ONE_TASK):
        yield replace(scores, rows=scores.rows.coalesce(1))


@contextmanager
def settings(spark: SparkSession, values: dict[str, str]) -> Iterator[None]:
    with ExitStack() as stack:
        for name, value in values.items():
            stack.enter_context(setting(spark, name, value))
        yield
