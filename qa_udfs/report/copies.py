"""The largest groups of near-duplicates, for the report."""

from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from qa_udfs.report.findings import Copies, Copy, CopyGroup
from qa_udfs.report.gallery import Gallery
from qa_udfs.spark.compat import min_by, to_arrow
from qa_udfs.spark.fields import col
from qa_udfs.tables.scores import Scores

GROUPS = 8
AT_A_GROUP = 6
_CARRIED = ["shown_path", "shown_address", "shown_sha256", "shown_size"]

# The numbers of groups and of their rows; and for each of the largest, its size and some (*_CARRIED, keep).
Found = tuple[int, int, list[tuple[int, list[Any]]]]


def largest_groups(scores: Scores, gallery: Gallery, similarity: float) -> Copies:
    has_size = {"width", "height"} <= set(scores.rows.columns)
    size = F.concat_ws("\u00d7", "width", "height") if has_size else F.lit("")
    carried = (value.alias(name) for value, name in zip((*gallery.photo, size), _CARRIED, strict=True))
    signature = col(str(scores.role("signature"))).alias("signature")
    rows = scores.rows.filter(scores.is_ok & signature.isNotNull()).select(*scores.identity, signature, *carried)
    groups, members, largest = (_on_the_driver if scores.is_small else _on_the_executors)(rows, similarity)
    return Copies(
        groups,
        members,
        [
            CopyGroup(count, [Copy(gallery.number(*photo), pixels, bool(keep)) for *photo, pixels, keep in shown])
            for count, shown in largest
        ],
    )


def _on_the_driver(rows: DataFrame, similarity: float) -> Found:
    from qa_udfs.curation.duplicates.in_memory import group_rows

    found = group_rows(to_arrow(rows).to_pandas(), similarity=similarity)
    sizes = found.groupby("group").size().sort_values(ascending=False, kind="stable")
    found = found[found["group"].isin(sizes.index[:GROUPS])].sort_values(["keep", "path"], ascending=[False, True])
    largest = [
        (int(count), found.loc[found["group"] == group, [*_CARRIED, "keep"]].head(AT_A_GROUP).to_numpy().tolist())
        for group, count in sizes.head(GROUPS).items()
    ]
    return len(sizes), int(sizes.sum()), largest


def _on_the_executors(rows: DataFrame, similarity: float) -> Found:
    from qa_udfs.curation.duplicates.frames import find_groups

    found = find_groups(rows, similarity=similarity, carry=_CARRIED)
    try:
        sizes = found.groupBy("group").count()
        groups, members = sizes.agg(F.count("*"), F.sum("count")).collect()[0]
        largest: dict[str, int] = dict(sizes.orderBy(F.desc("count"), "group").take(GROUPS))
        some = min_by(F.struct(*_CARRIED, "keep"), F.struct(~F.col("keep"), "path"), AT_A_GROUP)
        shown: dict[str, Any] = dict(found.filter(F.col("group").isin([*largest])).groupBy("group").agg(some).collect())
    finally:
        found.unpersist()
    return groups, members or 0, [(count, shown[group]) for group, count in largest.items()]
