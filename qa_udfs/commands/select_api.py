"""`qa_udfs.select`: the command `select` for a notebook."""

import os
from contextlib import ExitStack
from typing import Any

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, SparkSession

from qa_udfs.commands.select import FRAME, apply_selection
from qa_udfs.commands.select_summary import Selected
from qa_udfs.curation.selection.options import Selection
from qa_udfs.curation.selection.where import WITHOUT_ERRORS
from qa_udfs.errors import InputError
from qa_udfs.inputs.address import SOURCE
from qa_udfs.spark.compat import is_connect, settings
from qa_udfs.spark.fields import made_by
from qa_udfs.spark.frames import Frame, as_spark, is_pandas
from qa_udfs.tables.columns import table_record
from qa_udfs.tables.scores import SMALL_ROWS, Scores

_OF_AN_OUTPUT = ("format", "resize", "with_bytes", "link", "shard_size")
_BATCH_SIZE = "spark.sql.parquet.columnarReaderBatchSize"  # commands lower it for a table that holds images


def select(
    scores: "str | os.PathLike[str] | Frame", output: str | os.PathLike[str] | None = None, **options: Any
) -> Selected:
    """Choose rows of `scores` as the command `select` does, and export them to `output` if it is given.

    `scores` is the location of a score table, or a Spark or pandas DataFrame with `path` and `status`. The work is done
    at once, in your active Spark session. The `options` are the command's, with underscores, such as
    `where="quality >= 45"`, `near_distinct=True`, `split=(80, 10, 10)`, `per=["label"]` or `recipe="clean.toml"`.
    `query` is anything that `match` takes.

    The result prints as the command's summary. It has the DataFrames `kept` and `dropped`, the second with `reason`;
    `counts`, the number of rows that were `"kept"` and of those dropped for each reason; `clauses`, with the rows that
    `fail` and that `fail_alone` for each clause of `where`; `warnings`; and `recipe`, the options that were in effect.
    """
    selection = Selection.of(options)
    idle = [name for name in _OF_AN_OUTPUT if options.get(name)]
    if idle and output is None and not selection.save_recipe:
        raise InputError(f"{idle[0]} is for an export; give an output")
    with ExitStack() as stack:
        source = os.fspath(scores) if isinstance(scores, str | os.PathLike) else _as_scores(scores, stack)
        spark = _active_session() if isinstance(source, str) else source.rows.sparkSession
        restored = {_BATCH_SIZE: spark.conf.get(_BATCH_SIZE) or ""}
        # Connect plans a query when it runs, and not under the settings with which it was written.
        stack.enter_context(settings(spark, restored | (WITHOUT_ERRORS if is_connect(spark) else {})))
        return apply_selection(source, None if output is None else os.fspath(output), selection, lasts=True)


def _active_session() -> SparkSession:
    try:
        return SparkSession.active()
    except PySparkException:
        raise InputError("no Spark session is running; start one with SparkSession.builder.getOrCreate()") from None


def _as_scores(frame: Frame, cleanup: ExitStack) -> Scores:
    rows: DataFrame = as_spark(frame, "scores")
    if rows.isStreaming:
        raise InputError("scores is a stream, and a selection needs all the rows; write it to a table first")
    if not {"path", "status"} <= set(rows.columns):
        raise InputError("scores needs the columns `path` and `status`; `qa_udfs.score` adds the second")
    is_computed = made_by(rows.schema["status"]) is not None and SOURCE not in rows.columns
    level = rows.storageLevel
    if is_computed and not table_record(rows.schema) and not (level.useMemory or level.useDisk):
        cleanup.callback(rows.persist().unpersist)  # or each query would score the images again
    return Scores(rows, FRAME, is_small=is_pandas(frame) and len(frame) <= SMALL_ROWS)  # type: ignore[arg-type]
