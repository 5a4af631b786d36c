"""The step `--top`: keep the best rows of each group."""

from contextlib import ExitStack

from pyspark import StorageLevel
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.curation.duplicates.labels import first_rows
from qa_udfs.curation.selection.cut import Top
from qa_udfs.curation.selection.reasons import FOUND, KEY, by_image, cached, drop, drop_joined, row_key, still_kept
from qa_udfs.inputs.address import SOURCE
from qa_udfs.tables.scores import Scores

_CLASS = "_qa_udfs_class"
# monotonically_increasing_id() keeps the partition's number above this many bits of row number.
_ROW_BITS = 33


def drop_all_but_top(
    scores: Scores, rows: DataFrame, top: Top, groups: list[Column], badness: Column, cleanup: ExitStack
) -> DataFrame:
    """An image that is in several groups, by its classes or by its rows, stays if it is among the best of any."""
    rank = F.struct(badness.alias("_score"), *scores.identity)
    classes = [n for n, each in enumerate(groups) if rows.select(each).columns == [scores.classes]]
    keys = [F.col(_CLASS) if n in classes else each for n, each in enumerate(groups)]
    group = F.struct(*(each.alias(f"_{number}") for number, each in enumerate(keys)), F.lit(0))

    def drop_below(some: DataFrame) -> DataFrame:
        return _drop_below(drop(some, badness.isNull(), "no_score"), top, group, rank, cleanup)

    if classes:
        each_class = rows.withColumn(_CLASS, F.explode_outer(groups[classes[0]]))
        return by_image(rows, drop_below(each_class), row_key(scores), cleanup)
    if scores.has_rows_per_object:
        best_rows = first_rows(still_kept(rows), [F.col(SOURCE), group], [badness.asc_nulls_last(), *scores.identity])
        return by_image(rows, drop_below(best_rows), F.col(SOURCE), cleanup)
    return drop_below(rows)


def _quota(top: Top, rows: Column) -> Column:
    """How many of `rows` to keep. A percentage rounds up, so that no group is emptied."""
    if top.is_percent:
        return F.ceil(rows.cast("decimal(19,0)") * F.lit(top.amount / 100)).cast("long")
    return F.least(rows, F.lit(int(top.amount)))


def _drop_below(rows: DataFrame, top: Top, group: Column, rank: Column, cleanup: ExitStack) -> DataFrame:
    """Sort the keys across the cluster, number them, and read off each group's last kept key."""
    keys = still_kept(rows).select(group.alias("_group"), rank.alias("_last"))
    # Sorting on the fields, not the structs, lets Spark compare prefixes.
    fields = [F.col(struct)[name] for struct in ("_group", "_last") for name in keys.select(f"{struct}.*").columns]
    number = F.monotonically_increasing_id()
    ordered = keys.orderBy(*fields).withColumn("_id", number)
    cleanup.callback(ordered.persist(StorageLevel.DISK_ONLY).unpersist)
    part = F.shiftright("_id", _ROW_BITS)

    # A run is one group's rows in one partition. There are few, and they give every row's position.
    runs = ordered.groupBy("_group", part.alias("_part")).agg(F.min("_id").alias("_start"), F.count("*").alias("_n"))
    before = F.sum(F.when(F.col("other._part") < F.col("run._part"), F.col("other._n")).otherwise(0))
    placed = (
        runs.alias("run")
        .join(runs.alias("other"), F.col("run._group") == F.col("other._group"))
        .groupBy("run._group", "run._start", "run._n")
        .agg((_quota(top, F.sum("other._n")) - before).alias("_wanted"))
    )
    last_ids = placed.filter("_wanted BETWEEN 1 AND _n").select((F.col("_start") + F.col("_wanted") - 1).alias("_id"))
    lasts = ordered.join(cached(last_ids, cleanup), "_id", "semi")
    limits = cached(lasts.select(F.col("_group").alias(KEY), F.col("_last").alias(FOUND)), cleanup)
    ordered.unpersist()  # it is as long as the table, and the export has no use for it
    return drop_joined(rows, limits, group, rank > F.col(FOUND), "below_top")
