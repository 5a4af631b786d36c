"""Join a table's images into groups, and have tasks give each group a split. The driver sees only counts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from qa_udfs.curation.duplicates.distributed import Search
from qa_udfs.curation.duplicates.signatures import ID, Signatures
from qa_udfs.curation.selection.reasons import row_key
from qa_udfs.curation.selection.splits import members as table
from qa_udfs.curation.selection.splits.placing import PLACED, place_groups
from qa_udfs.curation.selection.splits.shares import Shares
from qa_udfs.spark.fields import col
from qa_udfs.tables.scores import Scores

# A task balances about this many counts, in some 300 MB. Unlike the sizes of the search, it bears on the result.
COUNTS_A_TASK = 1_000_000


@dataclass(frozen=True)
class Members:
    """A row for each ok image of a table, kept or not.

    It has the `id` of its signature, its `content_key`, `path`, `given`, `kept` and `labels`. Images that share one of
    their `ties` share a group. The member with the least `lead` gives a group its draw.
    """

    rows: DataFrame
    count: int
    classes: str | None  # their column, if folders do not name them

    @classmethod
    def of(
        cls,
        scores: Scores,
        signatures: Signatures,
        layout: table.Layout,
        group_by: Column | None,
        new_classes: Mapping[str, str],
        search: Search,
    ) -> "Members":
        classes = table.class_column(scores)
        rows, new_class = table.with_new_classes(signatures.rows, {} if classes else new_classes)
        values = table.texts(rows, F.lit(None) if group_by is None else group_by)
        # These are negative, and so lead their group, which then keeps its draw whatever images it gains.
        stated = F.transform(values, lambda value: F.xxhash64(layout.relative(value)).bitwiseOR(F.lit(-(2**63))))
        rows = rows.select(
            F.col(ID).alias("id"),
            content_key(scores).alias("content_key"),
            F.col("path").cast("string"),
            layout.given.alias("given"),
            table.is_kept().alias("kept"),
            table.texts(rows, col(classes) if classes else new_class).alias("labels"),
            (F.lit("") if classes else layout.folder).alias("folder"),
            F.concat(stated, F.transform(table.samples(scores, rows), lambda name: F.xxhash64(name))).alias("ties"),
            F.least(F.array_min(stated), _lead(scores)).alias("lead"),
            (scores.address if scores.has_rows_per_object else F.lit("")).alias("image"),
        )
        rows, count = search.cached(_as_images(rows) if scores.has_rows_per_object else rows.drop("image"))
        return cls(rows if classes else _with_class_folders(rows), count, classes)

    def ties(self) -> DataFrame:
        """A link from each image to each of its ties."""
        return self.rows.select("id", F.explode("ties").alias("other"), F.lit(False).alias("is_scene"))

    def in_groups(self, components: DataFrame) -> DataFrame:
        """The rows with their `group`."""
        return self.rows.join(components, "id", "left").withColumn("group", F.coalesce("component", "id"))

    def placed(self, components: DataFrame, shares: Shares, seed: int, search: Search) -> DataFrame:
        """The counts of each group as PLACED, with its split."""
        each_class = self.in_groups(components).select("*", F.posexplode_outer("labels").alias("number", "label"))
        counts = each_class.groupBy("group", "label", "given", "kept").agg(
            F.count("*").alias("images"),
            F.count(F.when(F.coalesce("number", F.lit(0)) == 0, 1)).alias("size"),
            F.min("lead").alias("lead"),
        )
        counts, number = search.cached(counts)
        place = partial(place_groups, shares=shares, seed=seed, by_folder=not self.classes)
        return _in_parts(counts, math.ceil(number / COUNTS_A_TASK)).mapInArrow(place, PLACED)


def content_key(scores: Scores) -> Column:
    """Rows that share it share a group."""
    return F.xxhash64(F.coalesce(scores.sha256.cast("string"), row_key(scores)))


def _lead(scores: Scores) -> Column:
    """A hash of the content, which is less for a much larger image, so that a new thumbnail moves no original."""
    sides = (scores.value(name) if name in scores.rows.columns else F.lit(1) for name in ("width", "height"))
    doublings = F.coalesce(F.floor(F.log2(math.prod(sides, start=F.lit(1)))), F.lit(0))
    content = F.xxhash64(F.coalesce(scores.sha256.cast("string"), F.col(ID).cast("string")))
    return F.shiftleft(63 - doublings, 56) + F.shiftrightunsigned(content, 8)


def _as_images(objects: DataFrame) -> DataFrame:
    """From a row for each object to one for each image."""
    lists = (F.array_distinct(F.flatten(F.collect_list(name))).alias(name) for name in ("labels", "ties"))
    images = objects.groupBy("image", "id", "content_key", "given", "kept")
    return images.agg(*lists, *(F.min(name).alias(name) for name in ("path", "folder", "lead"))).drop("image")


def _with_class_folders(rows: DataFrame) -> DataFrame:
    """An image's class is the first folder in which the images differ, unless it has a label already."""
    ends = rows.filter("folder != ''").agg(F.min("folder"), F.max("folder")).collect()[0]
    below = table.without_prefix(F.col("folder"), table.common_folder([each or "" for each in ends]))
    folder = F.array_remove(F.array(F.substring_index(below, "/", 1)), "")
    return rows.withColumn("labels", F.when(F.size("labels") > 0, F.col("labels")).otherwise(folder))


def _in_parts(counts: DataFrame, parts: int) -> DataFrame:
    """Each group goes with the rarest of its classes. A class that is too large for a task is dealt out among all."""
    if parts <= 1:
        return counts.repartition(1)
    label = F.coalesce("label", F.lit(""))
    sizes = counts.groupBy(label.alias("name")).agg(F.count("*").alias("counts"))
    group = Window.partitionBy("group")  # it has a few rows for each of its classes, however many its images
    rarest = F.min(F.struct("counts", "name")).over(group)
    slot = F.when(rarest["counts"] > COUNTS_A_TASK // 10, F.min("lead").over(group)).otherwise(0)
    sized = counts.join(sizes, label == F.col("name")).withColumn("part", F.xxhash64(rarest["name"], slot))
    return sized.repartition(parts, "part").select(counts.columns)
