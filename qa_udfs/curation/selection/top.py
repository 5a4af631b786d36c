"""The step `--top`: keep the best rows of each group."""

from contextlib import ExitStack
from fractions import Fraction

from pyspark import StorageLevel
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from qa_udfs.curation.duplicates.labels import first_rows
from qa_udfs.curation.selection.cut import Top
from qa_udfs.curation.selection.reasons import (
    FOUND,
    KEY,
    PINNED,
    by_image,
    cached,
    drop,
    drop_joined,
    row_key,
    still_kept,
)
from qa_udfs.curation.selection.top_classes import drop_worst_images
from qa_udfs.curation.selection.variety.rounds import GAIN, Variety, with_gain
from qa_udfs.curation.small_tables import stored
from qa_udfs.inputs.address import SOURCE
from qa_udfs.tables.scores import Scores

_CLASS = "_qa_udfs_class"
# monotonically_increasing_id() keeps the partition's number above this many bits of row number.
_ROW_BITS = 33


def drop_all_but_top(
    scores: Scores,
    rows: DataFrame,
    top: Top,
    groups: list[Column],
    badness: Column,
    competes: Column,
    cleanup: ExitStack,
    variety: Variety | None = None,
) -> DataFrame:
    """Pinned rows take the first places, unless the row `competes` for none. With `variety`, gains come before scores.

    An image may be in several groups, by its classes or by its rows. It then stays if it is among the best N of any,
    and `top_classes` says how a percentage is met.
    """
    pinned_first = [(~F.col(PINNED)).alias("_is_free")] if PINNED in rows.columns else []
    gain_first = [(-F.col(GAIN)).alias("_gain")] if variety else []
    rank = F.struct(*pinned_first, *gain_first, badness.alias("_score"), *scores.identity)
    classes = [n for n, each in enumerate(groups) if rows.select(each).columns == [scores.classes]]
    group = _as_key([F.col(_CLASS) if n in classes else each for n, each in enumerate(groups)])
    image = F.col(SOURCE) if scores.has_rows_per_object and not classes else row_key(scores)

    def in_each_class(some: DataFrame) -> DataFrame:
        return some.withColumn(_CLASS, F.explode_outer(groups[classes[0]])) if classes else some

    def rankable(some: DataFrame) -> DataFrame:
        return with_gain(scores, some, variety, group, badness, competes, cleanup) if variety else some

    def drop_below(some: DataFrame) -> DataFrame:
        some = rankable(drop(some, badness.isNull(), "no_score"))
        return _drop_below(some, top, group, rank, competes, cleanup).drop(GAIN)

    if top.is_percent and (classes or (groups and scores.has_rows_per_object)):
        rows = drop(rows, (badness if classes else F.min(badness).over(Window.partitionBy(image))).isNull(), "no_score")
        whole = _as_key([each for n, each in enumerate(groups) if classes and n not in classes])
        names = F.array(F.to_json(group), F.concat(F.lit("all"), F.to_json(whole)))
        members = rankable(in_each_class(still_kept(rows).filter(competes)))
        rank = F.struct(badness.isNull(), rank)
        return drop_worst_images(rows, members, Fraction(top.amount), image, names, rank, cleanup)
    if classes:
        return by_image(rows, drop_below(in_each_class(rows)), image, cleanup)
    if scores.has_rows_per_object:
        best_rows = first_rows(still_kept(rows), [image, group], [badness.asc_nulls_last(), *scores.identity])
        return by_image(rows, drop_below(best_rows), image, cleanup)
    return drop_below(rows)


def _as_key(values: list[Column]) -> Column:
    return F.struct(*(each.alias(f"_{number}") for number, each in enumerate(values)), F.lit(0))


def _quota(top: Top, rows: Column) -> Column:
    """How many of `rows` to keep. A percentage rounds up, so that no group is emptied."""
    if top.is_percent:
        return F.ceil(rows.cast("decimal(19,0)") * F.lit(top.amount / 100)).cast("long")
    return F.least(rows, F.lit(int(top.amount)))


def _drop_below(
    rows: DataFrame, top: Top, group: Column, rank: Column, competes: Column, cleanup: ExitStack
) -> DataFrame:
    """Sort the keys across the cluster, number them, and read off each group's last kept key."""
    keys = still_kept(rows).filter(competes).select(group.alias("_group"), rank.alias("_last"))
    # Sorting on the fields, not the structs, lets Spark compare prefixes.
    fields = [F.col(struct)[name] for struct in ("_group", "_last") for name in keys.select(f"{struct}.*").columns]
    number = F.monotonically_increasing_id()
    ordered = stored(keys.orderBy(*fields).withColumn("_id", number), cleanup, StorageLevel.DISK_ONLY)
    part = F.shiftright("_id", _ROW_BITS)

    # A run is one group's rows in one partition. There are few, and they give every row's position.
    runs = ordered.groupBy("_group", part.alias("_part")).agg(F.min("_id").alias("_start"), F.count("*").alias("_n"))
    groups = runs.groupBy("_group").agg(
        F.collect_list(F.struct("_start", "_n")).alias("_runs"), F.sum("_n").alias("_size")
    )
    before = F.expr("aggregate(filter(_runs, run -> run._start < _start), 0L, (total, run) -> total + run._n)")
    placed = groups.select("*", F.inline("_runs")).withColumn("_wanted", _quota(top, F.col("_size")) - before)
    last_ids = placed.filter("_wanted BETWEEN 1 AND _n").select((F.col("_start") + F.col("_wanted") - 1).alias("_id"))
    lasts = ordered.join(last_ids.hint("shuffle_hash"), "_id", "semi")
    limits = cached(lasts.select(F.col("_group").alias(KEY), F.col("_last").alias(FOUND)), cleanup)
    ordered.unpersist()  # it is as long as the table, and the export has no use for it
    return drop_joined(rows, limits, group, rank > F.col(FOUND), "below_top")
