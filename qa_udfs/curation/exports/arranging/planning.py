"""Bring the rows' new splits to the driver, which arranges an annotated dataset."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from qa_udfs.curation.exports.arranging.moves import Moves
from qa_udfs.curation.exports.base import ExportRequest
from qa_udfs.curation.exports.fetching import split_of
from qa_udfs.curation.exports.records import has_labels
from qa_udfs.errors import InputError
from qa_udfs.inputs.attachments.model import Annotations
from qa_udfs.spark.compat import to_arrow


def splits_by_path(rows: DataFrame) -> dict[str, str]:
    paths, splits = to_arrow(rows.select("path", F.coalesce(split_of(rows), F.lit("train")))).columns
    return dict(zip(paths.to_pylist(), splits.to_pylist(), strict=True))


def plan_moves(request: ExportRequest, found: Annotations) -> Moves | None:
    """None unless the request has new splits."""
    if request.new_classes and not has_labels(request.scores.rows):
        raise InputError(
            f"{min(request.new_classes)} cannot move to another class folder, since the dataset has annotations"
            f" ({', '.join(found.layouts)}) that go by its folders; give it `keep` or `drop`"
        )
    if not request.is_split:
        return None
    splits = splits_by_path(request.rows)
    return Moves(found, {each.name: splits[each.path] for each in found.tree.by_name.values() if each.path in splits})
