"""Keep the outcome of a cut for a caller, after the cached frames that it was computed from have been released."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from qa_udfs.curation.selection.reasons import FOUND, KEY
from qa_udfs.spark.compat import from_arrow, to_arrow
from qa_udfs.spark.fields import col
from qa_udfs.tables.scores import Scores

ROW_ID = "_qa_udfs_row_id"
_MOST_ON_DRIVER = 200_000


def with_row_id(scores: Scores, rows: DataFrame) -> DataFrame:
    """The user's columns count too, since in someone else's table two rows may have one path."""
    own = (each.name for each in scores.user_fields if "binary" not in each.dataType.simpleString())
    names = dict.fromkeys([*scores.identity_names, *own])
    return rows.withColumn(ROW_ID, F.md5(F.to_json(F.struct(*map(col, names)))))


def lasting(scores: Scores, judged: DataFrame, columns: list[str], count: int) -> DataFrame:
    """The `count` rows of `scores`, with the `columns` that they have in `judged`, which are computed now."""
    as_text = F.to_json(F.struct(*map(col, columns)))  # not every version of Spark takes nested structs through Arrow
    found = F.from_json(FOUND, judged.select(*map(col, columns)).schema)
    values = judged.select(F.col(ROW_ID).alias(KEY), as_text.alias(FOUND)).dropDuplicates([KEY])
    rows = with_row_id(scores, scores.rows).join(computed_now(values, count), F.col(ROW_ID) == F.col(KEY), "left")
    return rows.withColumns({name: found[name] for name in columns}).drop(ROW_ID, KEY, FOUND)


def computed_now(rows: DataFrame, count: int) -> DataFrame:
    """The driver holds a few rows. The executors hold more, until nothing refers to the result."""
    return from_arrow(rows.sparkSession, to_arrow(rows)) if count <= _MOST_ON_DRIVER else rows.localCheckpoint()
