"""The largest groups of near-duplicates, for the report."""

from typing import Any

from pyspark.sql import functions as F

from qa_udfs.curation.duplicates.frames import find_groups
from qa_udfs.curation.duplicates.labels import LABELS, labelled_images
from qa_udfs.curation.duplicates.threshold import Threshold
from qa_udfs.report.findings import Copies, Copy, CopyGroup
from qa_udfs.report.gallery import Gallery
from qa_udfs.spark.compat import min_by
from qa_udfs.spark.fields import col
from qa_udfs.tables.scores import Scores

GROUPS = 8
AT_A_GROUP = 6
_CARRIED = ["shown_path", "shown_address", "shown_sha256", "shown_size"]


def largest_groups(scores: Scores, gallery: Gallery, similarity: float) -> Copies:
    has_size = {"width", "height"} <= set(scores.rows.columns)
    size = F.concat_ws("\u00d7", "width", "height") if has_size else F.lit("")
    carried = (value.alias(name) for value, name in zip((*gallery.photo, size), _CARRIED, strict=True))
    signature = col(str(scores.role("signature"))).alias("signature")
    rows = (
        labelled_images(scores)
        .filter(scores.is_ok & signature.isNotNull())
        .select(*scores.identity, signature, LABELS, *carried)
    )
    found = find_groups(rows, Threshold(similarity), carry=_CARRIED)
    try:
        sizes = found.groupBy("group").count()
        groups, members = sizes.agg(F.count("*"), F.sum("count")).collect()[0]
        largest: dict[str, int] = dict(sizes.orderBy(F.desc("count"), "group").take(GROUPS))
        some = min_by(F.struct(*_CARRIED, "keep"), F.struct(~F.col("keep"), "path"), AT_A_GROUP)
        shown: dict[str, Any] = dict(found.filter(F.col("group").isin([*largest])).groupBy("group").agg(some).collect())
    finally:
        found.unpersist()
    shown_groups = [
        CopyGroup(count, [Copy(gallery.number(*photo), pixels, bool(keep)) for *photo, pixels, keep in shown[group]])
        for group, count in largest.items()
    ]
    return Copies(groups, members or 0, shown_groups)
