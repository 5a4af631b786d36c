"""Decide for each row whether it is kept, or why not. Nothing is collected and nothing is windowed."""

import re
from dataclasses import dataclass
from decimal import Decimal

from pyspark import StorageLevel
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.errors import InputError
from qa_udfs.tables.scores import Scores

REASON = "_reason"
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
        """A percentage rounds up, so that no group is emptied."""
        if self.is_percent:
            return F.ceil(rows.cast("decimal(19,0)") * F.lit(self.amount / 100)).cast("long")
        return F.least(rows, F.lit(int(self.amount)))


@dataclass(frozen=True)
class Cut:
    where: str | None = None
    distinct: bool = False
    top: Top | None = None
    by: str | None = None
    lowest: bool = False
    per: tuple[str, ...] = ()


def judge(scores: Scores, cut: Cut) -> DataFrame:
    """Every row, with REASON null where it is kept. The steps are: status, where, distinct, top."""
    rows = scores.rows.withColumn(REASON, F.when(~scores.is_ok, F.coalesce("status", F.lit("no_status"))))
    if cut.where:
        scores.rows.filter(cut.where)  # so that a mistake is reported against the user's own columns
        rows = _drop(rows, ~F.coalesce(F.expr(cut.where), F.lit(False)), "where")
    if cut.distinct:
        scores.column("sha256", "--distinct")
        rows = _drop_copies(rows, F.struct(*scores.identity))
    if cut.top:
        score = scores.value(scores.ranking_column(cut.by))
        groups = [scores.group(name) for name in cut.per]
        rank = F.struct((score if cut.lowest else -score).alias("_score"), *scores.identity)
        rows = _drop_below(_drop(rows, score.isNull(), "no_score"), cut.top, F.struct(*groups, F.lit(0)), rank)
    return rows


def _drop(rows: DataFrame, condition: Column, reason: str) -> DataFrame:
    return rows.withColumn(REASON, F.coalesce(REASON, F.when(condition, reason)))


def _drop_copies(rows: DataFrame, identity: Column) -> DataFrame:
    copies = rows.filter(F.col(REASON).isNull()).groupBy(F.col("sha256").alias("_sha256"))
    firsts = _keep(copies.agg(F.min(identity).alias("_first"), F.count("*").alias("_n")).filter("_n > 1").drop("_n"))
    joined = rows.join(firsts, F.col("sha256") == F.col("_sha256"), "left")
    return _drop(joined, identity != F.col("_first"), "duplicate").drop("_sha256", "_first")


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
        .agg((top.quota(F.sum("other._n")) - before).alias("_left"))
    )
    last_ids = placed.filter("_left BETWEEN 1 AND _n").select((F.col("_start") + F.col("_left") - 1).alias("_id"))
    limits = _keep(ordered.join(_keep(last_ids), "_id", "semi").drop("_id"))
    ordered.unpersist()
    joined = rows.join(limits, group == F.col("_group"), "left")
    return _drop(joined, rank > F.col("_last"), "below_top").drop("_group", "_last")


def _keep(small: DataFrame) -> DataFrame:
    """Compute `small` now and once. Knowing its size, Spark can broadcast it."""
    small.persist().count()
    return small
