"""Warn of whatever an input folder holds that its export neither has nor drops with an image."""

from collections.abc import Iterator

from pyspark.sql import Row
from pyspark.sql import functions as F

from qa_udfs.imaging.status import Status
from qa_udfs.inputs.attachments.left_behind import describe_left, left_in_folder
from qa_udfs.inputs.dataset import Dataset
from qa_udfs.inputs.file_kinds import IMAGE_EXTENSIONS
from qa_udfs.sources.folder import Inventory
from qa_udfs.tables.columns import table_record
from qa_udfs.tables.scores import Scores

_IMAGE_NAME = rf"(?i)\.({'|'.join(sorted(IMAGE_EXTENSIONS))})$"
_UNSCORED = "images of the input that are new or were excluded, and have no row"
_COMPANIONS = "masks and companions that were cut as images, and will not be once `score` has run again"
_UNLISTED = "rows whose images have left the input or are excluded, and lack their labels until `score --prune`"
_NOT_IMAGES = "not images"


def account_for_folder(dataset: Dataset, inventory: Inventory, scores: Scores, exported: set[str]) -> Iterator[str]:
    """`exported` has the names of the shared files that the export holds."""
    found, not_images = inventory.annotations, []
    for note in (*found.metadata.notes, *found.problem_notes()):
        yield note[0].lower() + note[1:].removesuffix(".")
    for finding, count, path in _compare_rows(inventory, scores):
        if finding == _NOT_IMAGES:
            not_images.append((found.tree.name_of(path), count))
        else:
            yield f"{finding}: {count:,} (such as {found.tree.name_of(path)})"
    yield from describe_left(left_in_folder(dataset, found, exported, scores.location), not_images)


def _compare_rows(inventory: Inventory, scores: Scores) -> list[Row]:
    """Each way in which the table's rows are not the folder's images, with its count and its first path."""
    listed = inventory.images.select("path", F.lit(False).alias("is_companion"))
    listed = listed if inventory.companions is None else listed.union(inventory.companions.select("path", F.lit(True)))
    has_layouts = bool(inventory.annotations.layouts)
    has_row, is_selection = F.col("status").isNotNull(), table_record(scores.rows.schema).get("kind") == "selected rows"
    finding = (
        F.when(F.col("is_companion").isNull(), F.when(scores.is_ok & F.lit(has_layouts), _UNLISTED))
        .when(F.col("is_companion"), F.when(has_row, _COMPANIONS))
        .when(~has_row, None if is_selection else _UNSCORED)
        .when((F.col("status") == Status.UNSUPPORTED.value) & ~F.col("path").rlike(_IMAGE_NAME), _NOT_IMAGES)
    )
    rows = listed.join(scores.rows.select("path", "status"), "path", "full").withColumn("finding", finding)
    return sorted(rows.filter("finding IS NOT NULL").groupBy("finding").agg(F.count("*"), F.min("path")).collect())
