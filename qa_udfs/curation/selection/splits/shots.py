"""Link the groups whose `semantic` vectors show crops or other shots of one object. The driver sees only counts."""

import math
from collections.abc import Callable

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from qa_udfs.console import counted
from qa_udfs.curation.duplicates.distributed import Search
from qa_udfs.curation.duplicates.signatures import ID
from qa_udfs.curation.selection.splits import neighbours
from qa_udfs.curation.selection.splits.balance import FREE
from qa_udfs.curation.selection.splits.cells import MOST_ROWS, in_cells
from qa_udfs.curation.selection.splits.summary import Placement
from qa_udfs.spark.capacity import cores
from qa_udfs.spark.fields import col
from qa_udfs.tables.scores import Scores
from qa_udfs.tables.vectors import how_to_add

# A task joins about this many links, in some 300 MB. Of a component that has more, only the best are looked at.
LINKS_A_TASK = 1_000_000
_GROUPS_A_TASK = 100_000


def with_shots(
    scores: Scores,
    images: DataFrame,
    column: str,
    found: Placement,
    place: Callable[[DataFrame, int], Placement],
    search: Search,
) -> tuple[Placement, list[str], list[str]]:
    """The placement once the vectors in `column` have joined groups, with its summary and warnings.

    `images` are the ok rows, with their ID. A joined group that spoils the shares is taken apart again.
    """

    def placed_with(joins: DataFrame) -> tuple[Placement, DataFrame]:
        """Also each join's `id` and `other`, and the `group` that it is in."""
        links = found.components.withColumnRenamed("component", "other").union(joins)
        placement = place(*search.cached(links))
        return placement, joins.join(placement.components.withColumnRenamed("component", "group"), "id")

    vectors, warnings = images.select(F.col(ID).alias("id"), col(column).alias("vector")), []
    if lacking := vectors.filter("vector IS NULL").count():
        warnings.append(
            f"{counted(lacking, 'row')} had no semantic vectors, so deep crops and other shots of those images may be"
            f" in another split; {how_to_add(scores)}"
        )
    joins, count = _joins(vectors.dropna(), found, search)
    if not count:
        return found, [], warnings
    joined, joins = placed_with(joins)
    spoiling = joined.placed.filter("is_too_large OR is_lacking")
    groups, held = _sizes(joined, joins.join(spoiling, "group", "semi"))
    if groups:
        warnings.append(
            f"the semantic vectors link {counted(held, 'image')} into groups that are too large to give each class its"
            " shares, so those links are not used; --group-by can keep the shots of one object together"
        )
        joined, joins = placed_with(joins.join(spoiling, "group", "anti").select("id", "other"))
    groups, held = _sizes(joined, joins)
    line = (
        f"The semantic vectors linked crops or other shots of one object in {counted(groups, 'group')}, with"
        f" {counted(held, 'image')} in all."
    )
    return joined, [line] * bool(groups), warnings


def _sizes(placement: Placement, joins: DataFrame) -> tuple[int, int]:
    """The number of groups that have some of `joins` and keep several images, and the number of those images."""
    groups = placement.placed.filter("whole > 1").join(joins, "group", "semi")
    count, images = groups.agg(F.count("*"), F.sum("whole")).collect()[0]
    return count, images or 0


def _joins(vectors: DataFrame, found: Placement, search: Search) -> tuple[DataFrame, int]:
    """JOINS between the groups, and their number. `vectors` has each image's `id` and `vector`."""
    images = vectors.distinct().join(found.components, "id", "left")
    images = images.select(F.coalesce("component", "id").alias("id"), "vector").join(_groups(found.placed), "id")
    images, count = search.cached(images.withColumn("hash", F.xxhash64("vector", "id")))
    cells = in_cells(images, count, search).groupBy("cell")
    nearest = cells.applyInPandas(neighbours.nearest_in_cell, neighbours.NEAREST)
    tasks = 1 if count <= MOST_ROWS else max(cores(images.sparkSession), math.ceil(count / _GROUPS_A_TASK))
    groups = nearest.repartition(tasks, "id").groupBy("id", "pin", "classmates")
    offers = groups.agg(F.collect_list("nearest").alias("nearest")).mapInArrow(neighbours.offers, neighbours.OFFERS)
    links, count = search.cached(_mutual(offers))
    if count <= LINKS_A_TASK:
        links = links.repartition(1)
    else:
        place = F.row_number().over(Window.partitionBy("component").orderBy("ratio", "id", "other"))
        links = links.join(search.components(links, count), "id").withColumn("place", place)
        links = links.filter(F.col("place") <= LINKS_A_TASK).repartition(math.ceil(count / LINKS_A_TASK), "component")
    return search.cached(links.mapInArrow(neighbours.joins, neighbours.JOINS))


def _groups(placed: DataFrame) -> DataFrame:
    """Each group's `id` and `pin`, the `label` of one of its classes, and the number of its `classmates` there."""
    groups = placed.groupBy(F.col("group").alias("id")).agg(
        F.max(F.when(F.col("is_pinned"), F.col("split")).otherwise(FREE)).cast("byte").alias("pin"),
        F.xxhash64(F.min(F.when(~F.col("is_pooled"), F.col("label")))).alias("label"),
    )
    return groups.join(groups.groupBy("label").agg((F.count("*") - 1).alias("classmates")), "label")


def _mutual(offers: DataFrame) -> DataFrame:
    """The pairs that both ends offer, each with the worse of its two ratios."""
    is_first = F.col("id") < F.col("other")
    pins = F.when(is_first, F.col("pin")).alias("pin"), F.when(~is_first, F.col("pin")).alias("other_pin")
    pairs = offers.select(F.least("id", "other").alias("id"), F.greatest("id", "other").alias("other"), "ratio", *pins)
    worse = (F.max(name).alias(name) for name in ("ratio", "pin", "other_pin"))
    return pairs.groupBy("id", "other").agg(*worse).dropna()
