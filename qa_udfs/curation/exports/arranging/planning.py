"""Bring the rows' new splits to the driver, which arranges an annotated dataset."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from qa_udfs.curation.exports.arranging.class_folders import ClassFolders
from qa_udfs.curation.exports.arranging.moves import Moves
from qa_udfs.curation.exports.base import ExportRequest
from qa_udfs.curation.exports.fetching import split_of
from qa_udfs.curation.exports.records import has_labels
from qa_udfs.errors import InputError
from qa_udfs.inputs.attachments.model import Annotations
from qa_udfs.inputs.file_kinds import folder_of
from qa_udfs.inputs.folder.tree import join
from qa_udfs.spark.compat import to_arrow


def splits_by_path(rows: DataFrame) -> dict[str, str]:
    paths, splits = to_arrow(rows.select("path", F.coalesce(split_of(rows), F.lit("train")))).columns
    return dict(zip(paths.to_pylist(), splits.to_pylist(), strict=True))


def plan_moves(request: ExportRequest, found: Annotations) -> Moves:
    """For a dataset with annotations, or with metadata files of its own."""
    is_labelled, splits = has_labels(request.scores.rows), splits_by_path(request.rows)
    if request.new_classes and found.layouts and not is_labelled:
        raise InputError(
            f"{min(request.new_classes)} cannot move to another class folder, since the dataset has annotations"
            f" ({', '.join(found.layouts)}) that go by its folders; give it `keep` or `drop`"
        )
    files = found.tree.by_name
    by_image = {each.name: splits[each.path] for each in files.values() if each.path in splits}
    if found.layouts:
        return Moves(found, by_image, None if request.is_split else lambda folder, _image: folder)
    folders = {folder_of(each.name) for each in files.values() if each.is_image}
    classes = ClassFolders(
        folders, request.new_classes, is_split=request.is_split, has_labels=is_labelled, named_splits=found.named_splits
    )

    def place(folder: str, image: str) -> str:
        return folder_of(classes.place(join(folder, "_"), by_image[image], files[image].path))

    return Moves(found, by_image, place)
