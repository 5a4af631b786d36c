"""Give each kept row a split, such that linked images share one and each class gets its shares.

No row is collected, and no window spans a large table.
"""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.console import counted
from qa_udfs.curation.duplicates.comparison import Likeness
from qa_udfs.curation.duplicates.distributed import DEFAULT_SIZES, Search, SharedLinks, Sizes
from qa_udfs.curation.duplicates.labels import LABELS, no_labels
from qa_udfs.curation.duplicates.signatures import Signatures
from qa_udfs.curation.duplicates.threshold import Threshold
from qa_udfs.curation.selection.cut import Cut
from qa_udfs.curation.selection.reasons import FOUND, KEY, cached, still_kept
from qa_udfs.curation.selection.splits.balance import FREE
from qa_udfs.curation.selection.splits.groups import Members, content_key
from qa_udfs.curation.selection.splits.members import Layout, is_kept
from qa_udfs.curation.selection.splits.shares import TRAIN
from qa_udfs.curation.selection.splits.shots import with_shots
from qa_udfs.curation.selection.splits.summary import Placement, Tally
from qa_udfs.curation.small_tables import ONE_TASK
from qa_udfs.spark.compat import settings
from qa_udfs.spark.fields import col
from qa_udfs.tables.scores import Scores
from qa_udfs.tables.vectors import semantic_column

_MOST_SPLITS_SHOWN = 8
# With these, each query on a small table is one job, and each of its stages one task.
_FEW_ROWS = ONE_TASK | {"spark.sql.shuffle.partitions": "1", "spark.sql.autoBroadcastJoinThreshold": "-1"}


@dataclass(frozen=True)
class Assignment:
    rows: DataFrame  # all rows, with the column `split` filled for those that are kept
    summary: list[str]
    warnings: list[str]


def assign_splits(
    scores: Scores,
    rows: DataFrame,
    cut: Cut,
    new_classes: Mapping[str, str],
    cleanup: ExitStack,
    shared: SharedLinks | None = None,
    *,
    sizes: Sizes = DEFAULT_SIZES,
) -> Assignment:
    """`rows` are all those of the table after the cut, and `new_classes` has the new folder of some, by their `path`.

    The result depends on a cached frame, which closing `cleanup` releases.
    """
    shares = cut.split
    assert shares
    group_by, search = _group_by(scores, cut.group_by), Search(Threshold(cut.similarity), sizes=sizes, shared=shared)
    signatures = Signatures.of(rows.withColumn(LABELS, no_labels()), scores.location)
    main = int(np.argmax(shares.fractions))

    def place(links: DataFrame, count: int) -> Placement:
        components = search.components(links, count)
        placed = members.placed(components, shares, cut.seed, search)
        search.cleanup.callback(placed.persist().unpersist)
        return Placement(components, placed, Tally.of(placed, shares))

    with search.cleanup, settings(rows.sparkSession, _FEW_ROWS if signatures.count <= sizes.whole_search else {}):
        layout = Layout.of(scores, rows)
        members = Members.of(scores, signatures, layout, group_by, new_classes, search)
        links, count = search.cached(_marked(search.linked(signatures)).union(members.ties()))
        found, warnings = place(links, count), []
        fewer = _without_large_scenes(links, found, signatures, search) if found.tally.too_large else None
        if fewer and (apart := place(*fewer)).tally.too_large < found.tally.too_large:
            warnings.append(
                "scenes are too large to give the shares, as with a fixed camera, so the split falls back to copies for"
                f" {counted(found.tally.too_large, 'image')}; --group-by can keep a video or a session together"
            )
            found = apart
        joined: list[str] = []
        if vectors := semantic_column(scores):
            found, joined, more = with_shots(scores, signatures.rows, vectors, found, place, search)
            warnings += more
        grouped = members.in_groups(found.components)
        if found.tally.torn:
            warnings.append(_torn_groups(grouped, found))
        if group_by is not None and members.rows.filter("lead < 0").isEmpty():
            warnings.append(f"--group-by {cut.group_by} links nothing, since no image has a value there")
        moved = grouped.join(found.placed.filter(F.col("split") != main).select("group", "split"), "group")
        splits = cached(moved.groupBy(F.col("content_key").alias(KEY)).agg(F.min("split").alias(FOUND)), cleanup)
        rows = rows.join(splits, content_key(scores) == F.col(KEY), "left")
        named = _named(layout, F.coalesce(FOUND, F.lit(main)))
        rows = rows.withColumn(layout.column or "split", named).drop(KEY, FOUND)
        summary = [_sizes(rows, layout)] if found.tally.groups else []

    if signatures.unsigned:
        warnings.append(
            f"{counted(signatures.unsigned, 'image')} had no signature, so only exact copies are sure to share their"
            " split; run `score` again"
        )
    classes = f"`{members.classes}`" if members.classes else "their folders"
    summary += found.tally.lines(classes) + joined
    return Assignment(rows, summary, warnings + found.tally.warnings(shares, classes))


def _group_by(scores: Scores, name: str | None) -> Column | None:
    if name is None:
        return None
    return scores.group(name) if name.lower() == "folder" else col(scores.column(name, "--group-by"))


def _marked(links: DataFrame) -> DataFrame:
    return links.select("id", "other", (F.col("likeness") == Likeness.DIFFERENT.value).alias("is_scene"))


def _without_large_scenes(
    links: DataFrame, found: Placement, signatures: Signatures, search: Search
) -> tuple[DataFrame, int] | None:
    """The links and their number, less those that make scenes of the groups that are too large, if there are any.

    Other scenes stay whole. A copy may have been held only by its scene, so the frames are searched more closely.
    """
    too_large = found.placed.filter("is_too_large").select(F.col("group").alias("component"))
    with_scenes = found.components.join(links.filter("is_scene"), "id", "semi").join(too_large, "component", "semi")
    scenes, count = search.cached(found.components.join(with_scenes.select("component"), "component", "semi"))
    if not count:
        return None
    others = links.filter("is_scene").join(scenes, "id", "anti")
    copies = links.union(_marked(search.linked_closely(signatures, scenes))).filter("NOT is_scene")
    return search.cached(copies.union(others))


def _torn_groups(grouped: DataFrame, found: Placement) -> str:
    torn = grouped.filter(F.col("kept") & (F.col("given") != FREE)).join(
        found.placed.filter("is_torn"), "group", "semi"
    )
    ends = (end(F.struct("given", "path"))["path"] for end in (F.min, F.max))
    first, second = torn.groupBy("group").agg(F.array(*ends).alias("pair")).agg(F.min("pair")).collect()[0][0]
    return (
        f"the splits that were given already divide {counted(found.tally.torn, 'group')} of linked images, such as"
        f" {first} and {second}; those rows stay where they were"
    )


def _named(layout: Layout, split: Column) -> Column:
    """The name of each row's split, given the number of its group's."""
    stays = ~is_kept() | (layout.given != FREE) | (layout.is_train & (split == TRAIN))
    return F.when(stays, layout.name).otherwise(F.array(*map(F.lit, layout.spellings))[split.cast("int")])


def _sizes(rows: DataFrame, layout: Layout) -> str:
    counts = still_kept(rows).groupBy(col(layout.column or "split").alias("name")).count()
    found = dict(map(tuple, counts.orderBy(F.desc("count"), "name").head(_MOST_SPLITS_SHOWN)))
    names, total = dict.fromkeys([*(name for name in layout.spellings if name in found), *found]), sum(found.values())
    return "Rows in each split: " + ", ".join(f"{n} {found[n]:,} ({found[n] / total:.0%})" for n in names) + "."
