import pytest
from pyspark.sql import functions as F

from qa_udfs.curation.duplicates.labels import (
    LABELS,
    TEST,
    TRAINING,
    VALIDATION,
    annotation_hash,
    in_conflict,
    labelled_images,
    split_rank,
)
from qa_udfs.inputs.address import SOURCE
from qa_udfs.inputs.attachments.boxes import BOXES, pack_boxes
from qa_udfs.sources.source import DERIVED_FROM, PLACES
from qa_udfs.tables.columns import with_record
from qa_udfs.tables.scores import Scores

SPLITS = {
    TEST: ["test", "Testing", "test2017", "test-dev", "eval", "public_test"],
    VALIDATION: ["val", "valid", "validation", "val2017", "dev", "minival"],
    TRAINING: ["train", "trainval", "train_val", "contest", "unlabeled", "", None],
}


def same_annotations(rows):
    """The sets of paths whose annotations are equal."""
    images = labelled_images(Scores(rows, "the table"))
    hashed = images.groupBy(annotation_hash(F.col(LABELS), F.xxhash64("path"))).agg(F.collect_list("path"))
    return sorted("".join(sorted(paths)) for _, paths in hashed.collect())


def test_splits_are_ranked_by_their_usual_names(spark):
    rows = spark.createDataFrame([(name, rank) for rank in SPLITS for name in SPLITS[rank]], "split string, rank int")
    assert rows.filter(split_rank(F.col("split")) != F.col("rank")).collect() == []


def test_labels_and_nested_boxes_are_annotations_and_other_columns_are_not(spark):
    schema = "path string, Label int, objects map<string, array<int>>, region string, megapixels int"
    rows = [("a", 1, {"cup": [1]}, "EU", 1), ("b", 1, {"cup": [1]}, "US", 2), ("c", 2, {"cup": [1]}, "EU", 1)]
    rows += [("d", 1, {"cup": [2]}, "EU", 1), ("e", None, None, "EU", 1)]
    assert same_annotations(spark.createDataFrame(rows, schema)) == ["ab", "c", "d", "e"]


def test_the_rows_of_a_list_of_boxes_make_one_annotation_in_any_order(spark):
    boxes = {"a": [("cup", 1), ("hat", 2)], "b": [("hat", 2), ("cup", 1)], "c": [("cup", 2), ("hat", 1)]}
    rows = [(path, "ok", path, *box) for path in boxes for box in boxes[path]]
    frame = spark.createDataFrame(rows, f"path string, status string, {SOURCE} string, class string, xmin int")
    assert same_annotations(with_record(frame, image_col="filename")) == ["ab", "c"]


CUP, HAT = ("cup", 100, 100, 200, 160), ("hat", 300, 200, 306, 206)
# The side of each image, and its objects, each a class and four edges.
DRAWN = {
    "kept": (400, [CUP, HAT]),
    "redrawn": (400, [("hat", 304, 203, 309, 210), ("cup", 94, 104, 210, 155)]),
    "halved": (200, [("cup", 50, 50, 100, 80), ("hat", 150, 100, 153, 103)]),
    "moved": (400, [("cup", 180, 100, 280, 160), HAT]),
    "swapped": (400, [("hat", *CUP[1:]), ("cup", *HAT[1:])]),
    "doubled": (400, [CUP, CUP, HAT]),
}


def conflicts(rows):
    """The images that conflict with `kept` if they lie in its place, and those that do in any case."""
    images = labelled_images(Scores(rows, "the table"))
    pairs = images.crossJoin(images.filter("path = 'kept'").select(F.col(LABELS).alias("kept")))
    verdicts = (in_conflict(F.col(LABELS), F.col("kept"), F.lit(each)) for each in (True, False))
    found = pairs.select("path", *verdicts).collect()
    return [{row.path for row in found if row[column]} for column in (1, 2)]


def stored(spark):
    rows = [
        (path, side, side, number, [*pack_boxes([box[0] for box in boxes], [n for box in boxes for n in box[1:]])])
        for number, (path, (side, boxes)) in enumerate(DRAWN.items())
    ]
    frame = spark.createDataFrame(rows, f"path string, width int, height int, {PLACES} long, {BOXES} array<float>")
    return frame.withMetadata(PLACES, {DERIVED_FROM: PLACES}).withMetadata(BOXES, {DERIVED_FROM: BOXES})


def listed(spark):
    rows = [(path, "ok", path, side, side, *box) for path, (side, boxes) in DRAWN.items() for box in boxes]
    schema = f"path string, status string, {SOURCE} string, width int, height int, class string"
    frame = spark.createDataFrame(rows, f"{schema}, xmin int, ymin int, xmax int, ymax int")
    return with_record(frame, image_col="filename")


def centred(spark):
    sizes = "(xmin + xmax) / 2 / width AS x_center", "(ymin + ymax) / 2 / height AS y_center"
    sizes += "(xmax - xmin) / width AS box_w", "string((ymax - ymin) / height) AS box_h"
    return listed(spark).selectExpr("path", "status", SOURCE, "class", *sizes)


def nested(spark):
    rows = [
        (path, side, side, ([path], [box[0] for box in boxes], [[x, y, u - x, v - y] for _, x, y, u, v in boxes]))
        for path, (side, boxes) in DRAWN.items()
    ]
    objects = "struct<id: array<string>, category: array<string>, bbox: array<array<int>>>"
    return spark.createDataFrame(rows, f"path string, width int, height int, objects {objects}")


@pytest.mark.parametrize("table", [stored, listed, centred, nested])
def test_boxes_conflict_if_they_lie_elsewhere_or_differ_in_class_or_number(spark, table):
    assert conflicts(table(spark)) == [{"moved", "swapped", "doubled"}, {"doubled"}]


def test_a_table_with_only_the_hash_of_places_compares_that_between_images_of_one_size(spark):
    assert conflicts(stored(spark).drop(BOXES)) == [{"redrawn", "moved", "swapped", "doubled"}, set()]
