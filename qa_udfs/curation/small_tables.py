"""Run the queries on a small table as single tasks. There, planning and compiling take longer than the work."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from qa_udfs.spark.compat import settings
from qa_udfs.tables.scores import Scores

ONE_TASK = {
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
    with settings(scores.rows.sparkSession, ONE_TASK):
        yield replace(scores, rows=scores.rows.coalesce(1))
