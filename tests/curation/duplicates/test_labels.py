from pyspark.sql import functions as F

from qa_udfs.curation.duplicates.labels import (
    LABELS,
    TEST,
    TRAINING,
    VALIDATION,
    annotation_hash,
    labelled_images,
    split_rank,
)
from qa_udfs.inputs.address import SOURCE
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
