"""Give each kept row a split, such that linked images share one and each class gets its shares.

No row is collected, and no window spans a large table.
"""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from typing import NamedTuple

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
from qa_udfs.curation.selection.splits.summary import Tally
from qa_udfs.spark.fields import col
from qa_udfs.tables.scores import Scores

_MOST_SPLITS_SHOWN = 8


@dataclass(frozen=True)
class Assignment:
    rows: DataFrame  # all rows, with the column `split` filled for those that are kept
    summary: list[str]
    warnings: list[str]


class _Placement(NamedTuple):
    components: DataFrame
    placed: DataFrame
    tally: Tally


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
    layout, main = Layout.of(scores, rows), int(np.argmax(shares.fractions))

    def place(links: DataFrame, count: int) -> _Placement:
        components = search.components(links, count)
        placed = members.placed(components, shares, cut.seed, search)
        search.cleanup.callback(placed.persist().unpersist)
        return _Placement(components, placed, Tally.of(placed, shares))

    with search.cleanup:
        members = Members.of(scores, signatures, layout, group_by, new_classes, search)
        similar = search.linked(signatures).select("id", "other", "likeness")
        links, count = search.cached(
            similar.union(members.ties().withColumn("likeness", F.lit(Likeness.IN_PLACE.value)))
        )
        found, warnings = place(links, count), []
        apart = place(_without_large_scenes(links, found), count) if found.tally.too_large else found
        if apart.tally.too_large < found.tally.too_large:
            warnings.append(
                "scenes are too large to give the shares, as with a fixed camera, so among"
                f" {counted(found.tally.too_large, 'image')} only copies share a split; --group-by keeps more together"
            )
            found = apart
        grouped = members.in_groups(found.components)
        if found.tally.torn:
            warnings.append(_torn_groups(grouped, found))
        if group_by is not None and members.rows.filter("lead < 0").isEmpty():
            warnings.append(f"--group-by {cut.group_by} links nothing, since no image has a value there")
        moved = grouped.join(found.placed.filter(F.col("split") != main).select("group", "split"), "group")
        splits = cached(moved.groupBy(F.col("content_key").alias(KEY)).agg(F.min("split").alias(FOUND)), cleanup)

    rows = rows.join(splits, content_key(scores) == F.col(KEY), "left")
    rows = rows.withColumn(layout.column or "split", _named(layout, F.coalesce(FOUND, F.lit(main)))).drop(KEY, FOUND)
    if signatures.unsigned:
        warnings.append(
            f"{counted(signatures.unsigned, 'image')} had no signature, so only exact copies are sure to share their"
            " split; run `score` again"
        )
    classes = f"`{members.classes}`" if members.classes else "their folders"
    summary = [_sizes(rows, layout), *found.tally.lines(classes)] if found.tally.groups else []
    return Assignment(rows, summary, [*warnings, *found.tally.warnings(shares, classes)])


def _group_by(scores: Scores, name: str | None) -> Column | None:
    if name is None:
        return None
    return scores.group(name) if name.lower() == "folder" else col(scores.column(name, "--group-by"))


def _without_large_scenes(links: DataFrame, found: _Placement) -> DataFrame:
    """In the groups that are too large, only the links between copies remain. Other scenes stay whole."""
    too_large = found.placed.filter("is_too_large").select(F.col("group").alias("component"))
    ids = found.components.join(too_large, "component", "semi").select(F.col("id").alias("within"))
    return links.join(ids, (F.col("id") == F.col("within")) & (F.col("likeness") == Likeness.DIFFERENT.value), "anti")


def _torn_groups(grouped: DataFrame, found: _Placement) -> str:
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
