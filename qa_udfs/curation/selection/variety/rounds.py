"""Give each row its gain on the cluster, in rounds that divide large groups into cells. The driver sees only counts."""

import math
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial, reduce

from pyspark import StorageLevel
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.curation.duplicates.labels import first_rows
from qa_udfs.curation.selection.reasons import FOUND, KEY, is_pinned, row_key, still_kept
from qa_udfs.curation.selection.variety.cells import COLUMNS, rank_or_divide
from qa_udfs.curation.selection.variety.coverage import COPY_GAIN
from qa_udfs.errors import InputError
from qa_udfs.spark.compat import nullable, replanned
from qa_udfs.tables.scores import Scores
from qa_udfs.tables.vectors import how_to_add

GAIN = "_qa_udfs_gain"
CELL_ROWS = 2048  # the most rows that are all compared with each other. Each matrix of them takes 32 MB
_PIECE_ROWS = 20_000  # the rows that a task divides at once
# Near copies that fall into different cells are not seen to be copies. So while this share of a pass's rows are near
# copies, the others are divided and ranked again.
_PASSES, _MANY_COPIES = 3, 0.02
# Gains that put a row after every ranked one, where its score decides.
_POOR_MATCH, _EXACT_COPY = -100.0, -200.0


@dataclass(frozen=True)
class Variety:
    vectors: str  # the column
    good_matches_only: bool = False  # whether the score is the match to a query, and poor matches are to come last


def with_gain(
    scores: Scores,
    rows: DataFrame,
    variety: Variety,
    group: Column,
    badness: Column,
    competes: Column,
    cleanup: ExitStack,
) -> DataFrame:
    """The rows with GAIN. Within a `group`, any number of those with the highest cover the rest."""
    group = F.xxhash64(F.to_json(group))
    name = F.xxhash64(group, row_key(scores))
    pool = still_kept(rows).filter(competes)
    has_vector = F.col(variety.vectors).isNotNull()
    if lacking := pool.filter(~has_vector & ~is_pinned(rows)).select(row_key(scores)).distinct().count():
        raise InputError(f"--diverse needs the semantic vectors, and {lacking:,} rows have none; {how_to_add(scores)}")
    pool = pool.filter(has_vector).select(
        name.alias("id"),
        group.alias("group"),
        F.xxhash64(group, variety.vectors).alias("hash"),
        badness.alias("badness"),
        is_pinned(rows).alias("pinned"),
        F.col(variety.vectors).alias("vector"),
        *scores.identity,
    )
    best_first = [F.desc("pinned"), F.asc_nulls_last("badness"), *scores.identity]
    with ExitStack() as working:  # these frames hold vectors, and the export has no use for them
        pool = _stored(first_rows(pool, [F.col("hash")], best_first).drop(*scores.identity_names), working)
        found = []
        if variety.good_matches_only:
            pool = _with_good_match(pool)
            found.append(pool.filter("NOT is_good").withColumn("gain", F.lit(_POOR_MATCH)))
            pool = pool.filter("is_good")
        found += _ranked(pool, working)
        gains = reduce(_union, (each.select("id", "gain") for each in found))
        # In someone else's table, two rows may have one name.
        gains = _stored(gains.groupBy(F.col("id").alias(KEY)).agg(F.max("gain").alias(FOUND)), cleanup)
        gains.count()
    joined = rows.join(gains, name == F.col(KEY), "left")
    return joined.withColumn(GAIN, F.coalesce(FOUND, F.lit(_EXACT_COPY))).drop(KEY, FOUND)


def _with_good_match(pool: DataFrame) -> DataFrame:
    """A match `is_good` if it is nearer to the best of its group than to the mean."""
    mean = F.avg(F.col("badness").cast("decimal(20,12)"))  # a sum of doubles would depend on their order
    bars = pool.groupBy("group").agg(((mean + F.min("badness")) / 2).alias("bar"))
    is_good = F.col("pinned") | (F.col("badness") <= F.col("bar")).eqNullSafe(True)
    return pool.join(bars, "group").withColumn("is_good", is_good)


def _ranked(pool: DataFrame, cleanup: ExitStack) -> list[DataFrame]:
    """Frames that between them have each row of the `pool` once, with its `gain`."""
    found, is_copy = [], F.col("gain") < COPY_GAIN
    for number in range(_PASSES):
        start = {"cell": F.col("group"), "gain": F.lit(None).cast("double"), "ranked": F.lit(False)}
        whole, *divided = _rounds(pool.withColumns(start).select(*COLUMNS), number, cleanup)
        found.append(whole)
        if not divided:
            break
        pool = reduce(_union, divided)
        if number == _PASSES - 1 or pool.agg(F.avg(is_copy.cast("int"))).collect()[0][0] < _MANY_COPIES:
            return [*found, pool]
        found.append(pool.filter(is_copy).withColumn("gain", F.col("gain") - _PASSES + number))  # after later passes'
        pool = pool.filter(~is_copy)
    return found


def _rounds(pool: DataFrame, seed: int, cleanup: ExitStack) -> list[DataFrame]:
    """The rows that each round ranks. A round divides a cell into as many as 128, so there are few."""
    ranked: list[DataFrame] = []
    while True:
        sizes = _stored(pool.groupBy("cell").agg(F.count("*").alias("size")), cleanup)
        total, largest = sizes.agg(F.sum("size"), F.max("size")).collect()[0]
        pieces = _pieces(pool, sizes, F.xxhash64("hash", F.lit(seed), F.lit(len(ranked))))
        pieces = pieces.repartition(math.ceil((total or 1) / _PIECE_ROWS), "piece").sortWithinPartitions("piece")
        done = pieces.mapInArrow(partial(rank_or_divide, cell_rows=CELL_ROWS), nullable(pool.schema))
        if (largest or 0) <= CELL_ROWS and not ranked:
            return [done]
        done = replanned(_stored(done, cleanup))
        ranked.append(done.filter("ranked"))
        if largest <= CELL_ROWS:
            return ranked
        pool = done.filter("NOT ranked")


def _pieces(pool: DataFrame, sizes: DataFrame, random: Column) -> DataFrame:
    """The input of `rank_or_divide`. Each piece of a large cell gets the same sample, and so finds the same centres."""
    large = sizes.filter(F.col("size") > CELL_ROWS)
    rows, size = pool.join(large, "cell", "left").fillna(0, ["size"]), F.col("size")
    count = F.greatest(F.ceil(size / _PIECE_ROWS), F.lit(1))
    is_drawn = F.when(size > 0, (F.pmod(random, size) < CELL_ROWS) | F.col("gain").isNotNull())
    own = F.array(F.pmod("hash", count))
    # A row that is drawn also has a place in each piece, after the place in its own.
    places = F.when(is_drawn, F.concat(own, F.sequence(F.lit(0), count - 1))).otherwise(own)
    rows = rows.select("*", F.posexplode(places))
    piece, in_sample = F.xxhash64("cell", "col"), F.col("pos") > 0
    return rows.select(*COLUMNS, "size", piece.alias("piece"), in_sample.alias("in_sample"))


def _stored(frame: DataFrame, cleanup: ExitStack) -> DataFrame:
    cleanup.callback(frame.persist(StorageLevel.DISK_ONLY).unpersist)
    return frame


def _union(first: DataFrame, second: DataFrame) -> DataFrame:
    return first.union(second)  # before Spark 4.0, the DataFrame of Connect is another class
