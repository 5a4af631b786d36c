"""The step `--where`: drop the rows that fail a condition, and note which of its clauses they fail."""

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from qa_udfs.curation.selection.clauses import names_in, split_clauses
from qa_udfs.curation.selection.reasons import FAILED, REASON, drop
from qa_udfs.inputs.address import SOURCE
from qa_udfs.spark.compat import settings
from qa_udfs.spark.small import small_column
from qa_udfs.tables.scores import Scores, readable_columns
from qa_udfs.tables.sql_mistakes import plain_mistakes

# `n > 0 AND 10 / n > 2` is valid, so its second clause must not raise an error in a row that fails the first.
WITHOUT_ERRORS = {"spark.sql.ansi.enabled": "false"}
_FIRST = "_qa_udfs_first_failed"


def drop_failing(scores: Scores, rows: DataFrame, where: str) -> DataFrame:
    """The rows with FAILED. A clause that is null fails."""
    offered = small_column(scores.rows) | ({} if scores.find("folder") else {"folder": scores.folder_name})
    added = {name: value for name, value in offered.items() if name in names_in(where)}
    with plain_mistakes(where, readable_columns(scores.rows), "--where: "):
        _ = (scores.rows.withColumns(added) if added else scores.rows).filter(where).schema
    clauses, first = split_clauses(where), F.col(_FIRST)
    # Like AND, coalesce stops at the first clause that fails.
    rows = rows.withColumns(added) if added else rows
    rows = rows.withColumn(_FIRST, F.coalesce(*(_if_failed(each, number) for number, each in enumerate(clauses))))
    passes = F.max(first.isNull()).over(Window.partitionBy(SOURCE)) if scores.has_rows_per_object else first.isNull()
    rows = drop(rows, ~passes, "where")
    with settings(rows.sparkSession, WITHOUT_ERRORS):
        later = (F.when(first < number, _if_failed(each, number)) for number, each in enumerate(clauses) if number)
        failed = F.when(F.col(REASON) == "where", F.array_compact(F.array(first, *later)))
        return rows.withColumn(FAILED, failed).drop(_FIRST, *added)


def failed_clauses(where: str) -> Column:
    """FAILED as a user reads it."""
    clauses = F.array(*map(F.lit, split_clauses(where)))
    return F.array_join(F.transform(FAILED, lambda number: F.get(clauses, number)), "; ")


def _if_failed(clause: str, number: int) -> Column:
    return F.when(~F.expr(clause).cast("boolean").eqNullSafe(True), number)
