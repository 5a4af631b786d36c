"""What a table says about each image that bears on its copies: its split, its labels and where its objects lie."""

import re

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.curation.duplicates.boxes import are_elsewhere, as_shares, counts_differ, listed_boxes, stored_boxes
from qa_udfs.inputs.address import SOURCE
from qa_udfs.inputs.attachments.boxes import BOXES
from qa_udfs.sources.source import DERIVED_FROM, PLACES, UNREAD_PLACES
from qa_udfs.spark.fields import col
from qa_udfs.tables.scores import LABEL_NAMES, PLACE_NAME, Scores, derived_column

# A struct of `split`; `rank`, which is highest for the copy to keep; `pixels` and `quality`, which rank the rest;
# the hashes `classes` and `places`; and `boxes`. Each is null in a table that does not have it.
LABELS = "_qa_udfs_labels"
TEST, VALIDATION, TRAINING = 2, 1, 0
_CLASS_NAMES = (*LABEL_NAMES, "labels", "classes")
# Where an image has one row, only these names are trusted to hold its objects.
_OBJECTS_NAME = re.compile(r"(?i)objects|annotations|b?box(es)?|polygons?|segmentation|keypoints|[xy]_?(min|max)")
_NUMBER = "_qa_udfs_number"


def with_labels(scores: Scores) -> DataFrame:
    """The rows with LABELS. Where an image has a row for each object, each of them gets those of the whole image."""
    read_places, count = (derived_column(scores.rows.schema, role) for role in (PLACES, "objects"))
    classes, places = ([*map(col, names)] for names in _annotation_columns(scores))
    is_labelled = col(count) > 0 if count else classes[0].isNotNull() if classes else F.lit(False)
    class_hash, place_hash = _hash(classes), col(read_places) if read_places else _hash(places)
    boxes = _boxes(scores, F.coalesce(class_hash, F.lit(0)) if scores.has_rows_per_object else F.lit(0))
    if scores.has_rows_per_object:
        image, each_object = Window.partitionBy(SOURCE), _hash([*classes, *places])
        boxes = None if boxes is None else F.flatten(F.collect_list(boxes).over(image))
        class_hash, place_hash = (
            F.xxhash64(F.sort_array(F.collect_list(each).over(image))) for each in (class_hash, each_object)
        )
        place_hash, is_labelled = place_hash if places else F.lit(UNREAD_PLACES), F.lit(True)
    splits = (col(each.name) for each in scores.user_fields if each.name.lower() == "split")
    split = next(splits, F.lit(None)).cast("string")
    width, height, quality = _measures(scores)
    labels = F.struct(
        split.alias("split"),
        (2 * split_rank(split) + F.coalesce(is_labelled.cast("int"), F.lit(0))).alias("rank"),
        (width * height).alias("pixels"),
        quality.alias("quality"),
        class_hash.alias("classes"),
        place_hash.cast("long").alias("places"),
        as_shares(boxes, width, height).alias("boxes"),
    )
    return scores.rows.withColumn(LABELS, labels)


def own_boxes(scores: Scores) -> Column:
    """The boxes that each row itself holds, with their edges as shares of the image's sides."""
    return as_shares(_boxes(scores, F.lit(0)), *_measures(scores)[:2])


def _measures(scores: Scores) -> list[Column]:
    """The width, the height and the shipped model's quality, or null for any that the table lacks."""
    numeric = {each.name for each in scores.rows.schema if isinstance(each.dataType, T.NumericType)}
    known = numeric & {"width", "height", *scores.shipped_columns(["quality"])}
    return [scores.value(n) if n in known else F.lit(None).cast("double") for n in ("width", "height", "quality")]


def no_labels() -> Column:
    """LABELS for a search that goes by the pictures alone."""
    return F.struct(
        *(F.lit(None).cast("long").alias(name) for name in ("rank", "pixels", "quality", "classes", "places"))
    )


def is_annotated(scores: Scores) -> bool:
    return any(_annotation_columns(scores)) or scores.has_rows_per_object


def labelled_images(scores: Scores) -> DataFrame:
    """One row for each image, with LABELS."""
    rows = with_labels(scores)
    return first_rows(rows, [F.col(SOURCE)], scores.identity) if scores.has_rows_per_object else rows


def first_rows(rows: DataFrame, keys: list[Column], order: list[Column]) -> DataFrame:
    """The first row for each value of `keys`."""
    number = F.row_number().over(Window.partitionBy(*keys).orderBy(*order))
    return rows.withColumn(_NUMBER, number).filter(F.col(_NUMBER) == 1).drop(_NUMBER)


def split_rank(split: Column) -> Column:
    """TEST, VALIDATION or TRAINING, which is also that of any other split and of none."""
    name = F.lower(split)
    is_test, is_validation = name.rlike("(^|[^a-z])(test|eval)"), name.rlike("(^|[^a-z]|mini)(val|dev)")
    held_out = F.when(is_test, TEST).when(is_validation, VALIDATION)
    return F.coalesce(F.when(~name.contains("train"), held_out), F.lit(TRAINING))


def annotation_hash(labels: Column, unique: Column) -> Column:
    """Equal for images with the same annotations, and 0 for those with none. Unread ones equal only `unique`."""
    places = F.when(labels["places"] == UNREAD_PLACES, unique).otherwise(labels["places"])
    return F.when(F.coalesce(labels["classes"], places).isNull(), 0).otherwise(F.xxhash64(labels["classes"], places))


def in_conflict(own: Column, other: Column, in_place: Column) -> Column:
    """Whether the LABELS of two copies disagree. Their coordinates can be compared only where `in_place` holds.

    Without boxes there is only the hash to go by, and any change of a coordinate counts between images of one size.
    """
    are_read = (own["places"] != UNREAD_PLACES) & (other["places"] != UNREAD_PLACES)
    changed = are_read & own["pixels"].eqNullSafe(other["pixels"]) & (own["places"] != other["places"])
    boxes = own["boxes"], other["boxes"]
    disagree = F.coalesce(counts_differ(*boxes) | (in_place & are_elsewhere(*boxes)), in_place & changed)
    return F.coalesce((own["classes"] != other["classes"]) | disagree, F.lit(False))


def _boxes(scores: Scores, kind: Column) -> Column | None:
    """The boxes in each row, if the table has any that we can read."""
    if stored := derived_column(scores.rows.schema, BOXES):
        return stored_boxes(col(stored))
    if derived_column(scores.rows.schema, PLACES) or not (scores.has_rows_per_object or _annotation_columns(scores)[1]):
        return None
    return listed_boxes(scores.user_fields, kind)


def _annotation_columns(scores: Scores) -> tuple[list[str], list[str]]:
    """The columns that say what an image shows, and those that say where."""
    fields = (each for each in scores.user_fields if "binary" not in each.dataType.simpleString())
    roles = {each.name: each.metadata.get(DERIVED_FROM) for each in fields}
    classes = [name for name, role in roles.items() if role in ("classes", "objects") or name.lower() in _CLASS_NAMES]
    places = filter(PLACE_NAME.search if scores.has_rows_per_object else _OBJECTS_NAME.fullmatch, roles)
    return classes, [name for name in places if name not in classes]


def _hash(values: list[Column]) -> Column:
    """Null without `values`. Spark cannot hash a map, but it can write one as JSON."""
    fields = (each.alias(f"_{number}") for number, each in enumerate(values))
    return F.xxhash64(F.to_json(F.struct(*fields))) if values else F.lit(None).cast("long")
