"""How a step of a cut gives rows a reason for being dropped. A row keeps the first reason that it gets."""

from contextlib import ExitStack

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.curation.small_tables import is_in_one_task, stored
from qa_udfs.tables.scores import Scores

# These working columns have names that no user's table has. REASON is null in a row that is kept. COPY_OF is a struct:
# the `path` and `split` of the image that a dropped row copies, whether their labels are in `conflict`, and the
# `similarity` of a near copy.
REASON, COPY_OF = "_qa_udfs_reason", "_qa_udfs_copy_of"
FAILED = "_qa_udfs_failed"  # the numbers of the clauses of --where that a row was dropped for
PINNED = "_qa_udfs_pinned"  # true where no further step may drop the row. Only a cut that pins rows adds it
LEFT = "_qa_udfs_left"  # under --leave, whether the row is in one of those splits
KEY, FOUND = "_qa_udfs_key", "_qa_udfs_found"  # the columns of a frame that `drop_joined` joins to the rows


def drop(rows: DataFrame, condition: Column, reason: str | Column, original: Column | None = None) -> DataFrame:
    """Give `reason` to the rows still kept that meet `condition`, and `original` as their COPY_OF."""
    condition = condition & ~F.col(PINNED) if PINNED in rows.columns else condition
    changes = {REASON: F.coalesce(REASON, F.when(condition, reason))}
    if original is not None:
        changes[COPY_OF] = F.when(F.col(REASON).isNull() & condition, original).otherwise(F.col(COPY_OF))
    return rows.withColumns(changes)


def drop_joined(
    rows: DataFrame, found: DataFrame, key: Column, where: Column, reason: str | Column, original: Column | None = None
) -> DataFrame:
    """As `drop`, while each row has the FOUND of the row of `found` whose KEY is its `key`."""
    return drop(rows.join(found, key == F.col(KEY), "left"), where, reason, original).drop(KEY, FOUND)


def by_image(rows: DataFrame, judged: DataFrame, image: Column, cleanup: ExitStack) -> DataFrame:
    """Drop all the `rows` of each `image` that has rows in `judged`, none of which is kept there."""
    mildest, verdict = F.min(F.struct(REASON, COPY_OF)), F.col(FOUND)  # a kept row's null sorts first
    dropped = judged.groupBy(image.alias(KEY)).agg(mildest.alias(FOUND)).filter(verdict[REASON].isNotNull())
    return drop_joined(rows, cached(dropped, cleanup), image, verdict.isNotNull(), verdict[REASON], verdict[COPY_OF])


def is_pinned(rows: DataFrame) -> Column:
    return F.col(PINNED) if PINNED in rows.columns else F.lit(False)


def still_kept(rows: DataFrame) -> DataFrame:
    return rows.filter(F.col(REASON).isNull())


def row_key(scores: Scores) -> Column:
    return F.to_json(F.struct(*scores.identity))


def copy_of(
    path: Column, split: Column | None = None, conflict: Column | None = None, similarity: Column | None = None
) -> Column:
    split, conflict = F.lit(None) if split is None else split, F.lit(False) if conflict is None else conflict
    return F.struct(
        path.cast("string").alias("path"),
        split.cast("string").alias("split"),
        conflict.alias("conflict"),
        (F.lit(None) if similarity is None else similarity).cast("double").alias("similarity"),
    )


def cached(small: DataFrame, cleanup: ExitStack) -> DataFrame:
    """Compute `small` once, and keep it until `cleanup` closes. Knowing its size, Spark can broadcast it."""
    small = stored(small, cleanup)
    if not is_in_one_task(small):
        small.count()
    return small
