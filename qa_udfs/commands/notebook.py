"""What the functions for a notebook share: they take a table or a frame, and work in the user's own session."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from qa_udfs.curation.selection.where import WITHOUT_ERRORS
from qa_udfs.errors import InputError
from qa_udfs.inputs.address import SOURCE
from qa_udfs.spark.compat import is_connect, settings
from qa_udfs.spark.fields import made_by
from qa_udfs.spark.frames import Frame, as_spark, is_pandas
from qa_udfs.tables.columns import table_record
from qa_udfs.tables.scores import FRAME, SMALL_ROWS, Scores

_BATCH_SIZE = "spark.sql.parquet.columnarReaderBatchSize"  # commands lower it for a table that holds images


@contextmanager
def given_scores(scores: "str | os.PathLike[str] | Frame") -> Iterator[str | Scores]:
    """A table's location, or a frame as Scores. The session's settings are restored after the block."""
    with ExitStack() as stack:
        source = os.fspath(scores) if isinstance(scores, str | os.PathLike) else _as_scores(scores, stack)
        spark = _active_session() if isinstance(source, str) else source.rows.sparkSession
        restored = {_BATCH_SIZE: spark.conf.get(_BATCH_SIZE) or ""}
        # Connect plans a query when it runs, and not under the settings with which it was written.
        stack.enter_context(settings(spark, restored | (WITHOUT_ERRORS if is_connect(spark) else {})))
        yield source


def _active_session() -> SparkSession:
    try:
        return SparkSession.active()
    except PySparkException:
        raise InputError("no Spark session is running; start one with SparkSession.builder.getOrCreate()") from None


def _as_scores(frame: Frame, cleanup: ExitStack) -> Scores:
    rows: DataFrame = as_spark(frame, "scores")
    if rows.isStreaming:
        raise InputError("scores is a stream, and all its rows are needed at once; write it to a table first")
    if not {"path", "status"} <= set(rows.columns):
        raise InputError("scores needs the columns `path` and `status`; `qa_udfs.score` adds the second")
    is_computed = made_by(rows.schema["status"]) is not None and SOURCE not in rows.columns
    level = rows.storageLevel
    if is_computed and not table_record(rows.schema) and not (level.useMemory or level.useDisk):
        cleanup.callback(rows.persist().unpersist)  # or each query would score the images again
    return Scores(rows, FRAME, is_small=is_pandas(frame) and len(frame) <= SMALL_ROWS)  # type: ignore[arg-type]
