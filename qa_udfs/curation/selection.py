"""Decide for each row whether it is kept, or why not. Nothing is collected, and no window spans a large table."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import partial

from pyspark import StorageLevel
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from qa_udfs.curation.duplicates.labels import LABELS, first_rows, in_conflict, labelled_images, with_labels
from qa_udfs.curation.duplicates.threshold import DEFAULT_SIMILARITY, Threshold
from qa_udfs.errors import InputError
from qa_udfs.inputs.address import SOURCE
from qa_udfs.tables.scores import Scores, readable_columns
from qa_udfs.tables.sql_mistakes import plain_mistakes

# These working columns have names that no user's table has. COPY_OF is a struct: the `path` and `split` of the image
# that a dropped row copies, and whether their labels are in `conflict`.
REASON, COPY_OF = "_qa_udfs_reason", "_qa_udfs_copy_of"
_KEY, _FOUND, _CLASS = "_qa_udfs_key", "_qa_udfs_found", "_qa_udfs_class"
# monotonically_increasing_id() keeps the partition's number above this many bits of row number.
_ROW_BITS = 33


@dataclass(frozen=True)
class Top:
    """A number of rows, or a percentage of them."""

    amount: Decimal
    is_percent: bool

    @classmethod
    def parse(cls, text: str) -> "Top":
        match = re.fullmatch(r"(\d{1,18})|(\d{1,3}(?:\.\d{1,9})?|\.\d{1,9}) ?%", text.strip().replace("_", ""))
        if not match or not 0 < Decimal(match[1] or match[2]) <= (Decimal("inf") if match[1] else 100):
            raise InputError(f"--top takes a number of rows such as 5000, or a share such as 20%, not {text!r}")
        return cls(Decimal(match[1] or match[2]), match[1] is None)

    def quota(self, rows: Column) -> Column:
        """How many of `rows` to keep. A percentage rounds up, so that no group is emptied."""
        if self.is_percent:
            return F.ceil(rows.cast("decimal(19,0)") * F.lit(self.amount / 100)).cast("long")
        return F.least(rows, F.lit(int(self.amount)))


@dataclass(frozen=True)
class Cut:
    """The options of `select` that decide which rows are kept."""

    where: str | None = None
    distinct: bool = False
    top: Top | None = None
    by: str | None = None
    lowest: bool = False
    per: tuple[str, ...] = ()
    near_distinct: bool = False
    not_like: tuple[str, ...] = ()  # the locations of other score tables
    similarity: float = DEFAULT_SIMILARITY
    scenes: bool = False

    @property
    def finds_copies(self) -> bool:
        """Whether the cut needs a search for near-duplicates."""
        return self.near_distinct or bool(self.not_like)

    @property
    def drops_copies(self) -> bool:
        return self.distinct or self.finds_copies


def mark_dropped(scores: Scores, cut: Cut, others: Sequence[Scores] = ()) -> DataFrame:
    """Every row, with REASON null where it is kept, with COPY_OF, and with LABELS if copies are dropped.

    The steps are: status, where, not like `others`, distinct, near-distinct, top. Each sees only the rows still kept.
    """
    failure = F.when(~scores.is_ok, F.coalesce("status", F.lit("no_status")))
    rows = with_labels(scores) if cut.drops_copies else scores.rows
    rows = rows.withColumns({REASON: failure, COPY_OF: F.when(F.lit(False), _copy_of(F.lit("")))})
    # Every option is checked before the first job runs.
    score = scores.value(scores.ranking_column(cut.by)) if cut.top else None
    groups = [scores.group(name) for name in cut.per]
    if cut.distinct:
        scores.column("sha256", "--distinct")
    if cut.where:
        with plain_mistakes(cut.where, readable_columns(scores.rows), "--where: "):
            scores.rows.filter(cut.where)
        passes = F.coalesce(F.expr(cut.where), F.lit(False))
        if scores.has_rows_per_object:
            passes = F.max(passes).over(Window.partitionBy(SOURCE))
        rows = _drop(rows, ~passes, "where")
    if cut.drops_copies:
        drop_copies, image = partial(_drop_copies, scores, cut, others), F.col(SOURCE)
        if scores.has_rows_per_object:
            rows = _by_image(rows, _first_rows(rows, [image], scores.identity), image, drop_copies)
        else:
            rows = drop_copies(rows)
    if cut.top and score is not None:
        rows = _drop_all_but_top(scores, rows, cut.top, groups, score if cut.lowest else -score)
    return rows


def _drop_copies(scores: Scores, cut: Cut, others: Sequence[Scores], rows: DataFrame) -> DataFrame:
    if cut.finds_copies:
        from qa_udfs.curation.duplicates import frames, signatures  # the other cuts need not wait for pandas and OpenCV

        for table in (scores, *others):
            signatures.require_signatures(table.rows, table.location)
    threshold = Threshold(cut.similarity, cut.scenes)
    for other in others:
        matches = frames.find_matches(_still_kept(scores, rows), labelled_images(other), threshold, carry=[_KEY])
        rows = _drop_near_duplicates(scores, rows, matches.withColumn(_FOUND, _copy_of(F.col("copy_of"))), "like_other")
    if cut.distinct:
        rows = _drop_exact_copies(rows, F.struct(*scores.identity))
    if cut.near_distinct:
        copies = frames.find_groups(_still_kept(scores, rows), threshold, carry=[_KEY, LABELS], conflicts=True)
        split = F.max(F.when(F.col("keep"), F.col(LABELS)["split"])).over(Window.partitionBy("group"))
        copies = copies.withColumn(_FOUND, _copy_of(F.col("copy_of"), split, F.col(frames.CONFLICT)))
        rows = _drop_near_duplicates(scores, rows, copies, "near_duplicate")
    return rows


def _copy_of(path: Column, split: Column | None = None, conflict: Column | None = None) -> Column:
    split, conflict = F.lit(None) if split is None else split, F.lit(False) if conflict is None else conflict
    return F.struct(path.cast("string").alias("path"), split.cast("string").alias("split"), conflict.alias("conflict"))


def _drop_all_but_top(scores: Scores, rows: DataFrame, top: Top, groups: list[Column], badness: Column) -> DataFrame:
    """An image that is in several groups, by its classes or by its rows, stays if it is among the best of any."""
    rank = F.struct(badness.alias("_score"), *scores.identity)
    classes = [n for n, each in enumerate(groups) if rows.select(each).columns == [scores.classes]]
    keys = [F.col(_CLASS) if n in classes else each for n, each in enumerate(groups)]
    group = F.struct(*(each.alias(f"_{number}") for number, each in enumerate(keys)), F.lit(0))

    def drop_below(some: DataFrame) -> DataFrame:
        drop = _drop_below_in_one_task if scores.is_small else _drop_below
        return drop(_drop(some, badness.isNull(), "no_score"), top, group, rank)

    if classes:
        each_class = rows.withColumn(_CLASS, F.explode_outer(groups[classes[0]]))
        return _by_image(rows, each_class, _key(scores), drop_below)
    if scores.has_rows_per_object:
        best_rows = _first_rows(rows, [F.col(SOURCE), group], [badness.asc_nulls_last(), *scores.identity])
        return _by_image(rows, best_rows, F.col(SOURCE), drop_below)
    return drop_below(rows)


def _first_rows(rows: DataFrame, keys: list[Column], order: list[Column]) -> DataFrame:
    """The first row that is still kept for each value of `keys`."""
    return first_rows(rows.filter(F.col(REASON).isNull()), keys, order)


def _by_image(rows: DataFrame, judged: DataFrame, image: Column, step: Callable[[DataFrame], DataFrame]) -> DataFrame:
    """Run `step` on the rows `judged`, and drop all the `rows` of each `image` of which it keeps none."""
    mildest, verdict = F.min(F.struct(REASON, COPY_OF)), F.col(_FOUND)  # a kept row's null sorts first
    dropped = step(judged).groupBy(image.alias(_KEY)).agg(mildest.alias(_FOUND)).filter(verdict[REASON].isNotNull())
    joined = rows.join(_cached(dropped), image == F.col(_KEY), "left")
    return _drop(joined, verdict.isNotNull(), verdict[REASON], verdict[COPY_OF]).drop(_KEY, _FOUND)


def _drop(rows: DataFrame, condition: Column, reason: str | Column, copy_of: Column | None = None) -> DataFrame:
    changes = {REASON: F.coalesce(REASON, F.when(condition, reason))}
    if copy_of is not None:
        changes[COPY_OF] = F.when(F.col(REASON).isNull() & condition, copy_of).otherwise(F.col(COPY_OF))
    return rows.withColumns(changes)


def _still_kept(scores: Scores, rows: DataFrame) -> DataFrame:
    return rows.filter(F.col(REASON).isNull()).withColumn(_KEY, _key(scores))


def _key(scores: Scores) -> Column:
    return F.to_json(F.struct(*scores.identity))


def _drop_near_duplicates(scores: Scores, rows: DataFrame, found: DataFrame, reason: str) -> DataFrame:
    """`found` is what the search gave, with the value for COPY_OF in _FOUND."""
    # In someone else's table two rows may have one key. The join must neither double them nor drop the kept one.
    copies = found.groupBy(_KEY).agg(F.when(~F.max("keep"), F.min(_FOUND)).alias(_FOUND))
    joined = rows.join(copies, _key(scores) == F.col(_KEY), "left")
    return _drop(joined, F.col(_FOUND).isNotNull(), reason, F.col(_FOUND)).drop(_KEY, _FOUND)


def _drop_exact_copies(rows: DataFrame, identity: Column) -> DataFrame:
    labels, best = F.col(LABELS), F.col(_FOUND)
    candidate = F.struct((-labels["rank"]).alias("order"), identity.alias("identity"), labels.alias("labels"))
    copies = rows.filter(F.col(REASON).isNull()).groupBy(F.col("sha256").alias(_KEY))
    firsts = _cached(copies.agg(F.min(candidate).alias(_FOUND), F.count("*").alias("_n")).filter("_n > 1").drop("_n"))
    joined = rows.join(firsts, F.col("sha256") == F.col(_KEY), "left")
    kept = _copy_of(best["identity"]["path"], best["labels"]["split"], in_conflict(labels, best["labels"], F.lit(True)))
    return _drop(joined, identity != best["identity"], "duplicate", kept).drop(_KEY, _FOUND)


def _drop_below_in_one_task(rows: DataFrame, top: Top, group: Column, rank: Column) -> DataFrame:
    same_group = Window.partitionBy(group, REASON)
    return _drop(rows, F.rank().over(same_group.orderBy(rank)) > top.quota(F.count("*").over(same_group)), "below_top")


def _drop_below(rows: DataFrame, top: Top, group: Column, rank: Column) -> DataFrame:
    """Sort the keys across the cluster, number them, and read off each group's last kept key."""
    keys = rows.filter(F.col(REASON).isNull()).select(group.alias("_group"), rank.alias("_last"))
    # Sorting on the fields, not the structs, lets Spark compare prefixes.
    fields = [F.col(struct)[name] for struct in ("_group", "_last") for name in keys.select(f"{struct}.*").columns]
    number = F.monotonically_increasing_id()
    ordered = keys.orderBy(*fields).withColumn("_id", number).persist(StorageLevel.DISK_ONLY)
    part = F.shiftright("_id", _ROW_BITS)

    # A run is one group's rows in one partition. There are few, and they give every row's position.
    runs = ordered.groupBy("_group", part.alias("_part")).agg(F.min("_id").alias("_start"), F.count("*").alias("_n"))
    before = F.sum(F.when(F.col("other._part") < F.col("run._part"), F.col("other._n")).otherwise(0))
    placed = (
        runs.alias("run")
        .join(runs.alias("other"), F.col("run._group") == F.col("other._group"))
        .groupBy("run._group", "run._start", "run._n")
        .agg((top.quota(F.sum("other._n")) - before).alias("_wanted"))
    )
    last_ids = placed.filter("_wanted BETWEEN 1 AND _n").select((F.col("_start") + F.col("_wanted") - 1).alias("_id"))
    lasts = ordered.join(_cached(last_ids), "_id", "semi")
    limits = _cached(lasts.select(F.col("_group").alias(_KEY), F.col("_last").alias(_FOUND)))
    ordered.unpersist()
    joined = rows.join(limits, group == F.col(_KEY), "left")
    return _drop(joined, rank > F.col(_FOUND), "below_top").drop(_KEY, _FOUND)


def _cached(small: DataFrame) -> DataFrame:
    """Compute `small` now and once. Knowing its size, Spark can broadcast it."""
    small.persist().count()
    return small
