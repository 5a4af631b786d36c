"""`--top P%` where an image is in several groups, as when it shows objects of several classes.

The best P% of each class do not add up to P% of the images. If crowded images score well, a few of them fill every
class's share at once, and if classes are many, nearly every image is among the best of one. So the images are dropped
from the worst upwards, each only if all its groups can still spare one. One task reads their keys in that order, and
holds only a number for each group.
"""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from fractions import Fraction
from functools import partial

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.curation.selection.reasons import FOUND, KEY, cached, drop_joined, is_pinned


def drop_worst_images(
    rows: DataFrame,
    members: DataFrame,
    percent: Fraction,
    image: Column,
    groups: Column,
    rank: Column,
    cleanup: ExitStack,
) -> DataFrame:
    """Keep `percent` of each group, rounded up, and drop all the `rows` of the other images.

    `members` are the rows that compete. Each has an `image`, an array of the names of its `groups`, and a `rank`.
    """
    images = members.groupBy(image.alias(KEY)).agg(
        F.array_distinct(F.flatten(F.collect_list(groups))).alias("groups"),
        F.min(rank).alias("rank"),
        F.max(is_pinned(members)).alias("is_pinned"),
    )
    sizes = images.select(F.explode("groups")).groupBy("col").count().collect()
    spare = {group: size - math.ceil(size * percent / 100) for group, size in sizes}
    worst_first = images.filter("NOT is_pinned").repartition(1).sortWithinPartitions(F.desc("rank"), KEY)
    dropped = worst_first.select(KEY, "groups").mapInArrow(partial(_spared, spare=spare), f"{KEY} string")
    dropped = cached(dropped.withColumn(FOUND, F.lit(True)), cleanup)
    return drop_joined(rows, dropped, image, F.col(FOUND).isNotNull(), "below_top")


def _spared(batches: Iterator[pa.RecordBatch], spare: dict[str, int]) -> Iterator[pa.RecordBatch]:
    """The keys of the images to drop. `spare` is how many images each group can lose."""
    spare = dict(spare)
    for batch in batches:
        dropped = []
        for key, groups in zip(*(column.to_pylist() for column in batch.columns), strict=True):
            if all(spare.get(each) for each in groups):
                dropped.append(key)
                for each in groups:
                    spare[each] -= 1
        yield pa.record_batch({KEY: pa.array(dropped, pa.string())})
