"""A small table is cut in one task and a large one in many, and both must give the same rows."""

from contextlib import ExitStack

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from qa_udfs.curation.selection.apply import mark_dropped
from qa_udfs.curation.selection.counts import count_cut
from qa_udfs.curation.selection.cut import Cut, Top
from qa_udfs.curation.selection.reasons import COPY_OF, REASON
from qa_udfs.curation.small_tables import in_one_task
from qa_udfs.sources.source import DERIVED_FROM
from qa_udfs.spark.compat import settings
from qa_udfs.tables.columns import with_record
from qa_udfs.tables.scores import Scores

COLUMNS = ["path", "status", "sha256", "quality", "label", "classes"]
# Each group then lies in several partitions, as in a large table.
SPREAD = {"spark.sql.shuffle.partitions": "3", "spark.sql.adaptive.coalescePartitions.enabled": "false"}


@pytest.fixture(scope="module")
def images(spark, tmp_path_factory):
    """Sixty rows with ties, copies, missing scores, failures, and from none to three classes each."""
    random = np.random.default_rng(0)
    rows = [
        (
            f"{number % 2}/{number:02}.jpg",
            "corrupt" if number % 13 == 12 else "ok",
            str(random.integers(45)),
            [None, float("nan"), 10.0, 20.0, 30.0, 40.0, 50.0, 60.0][random.integers(8)],
            ["cat", "dog", None][random.integers(3)],
            [name for name in "abc" if random.random() < 0.4],
        )
        for number in range(60)
    ]
    file = tmp_path_factory.mktemp("cut") / "scores.parquet"
    pq.write_table(pa.table(list(zip(*rows, strict=True)), COLUMNS), file)
    return spark.read.parquet(str(file))


def annotated(images):
    return images.withMetadata("classes", {DERIVED_FROM: "classes"})


def a_row_for_each_box(images):
    boxes = images.selectExpr("path", "status", "sha256", "quality", "posexplode(classes) AS (_repeat, label)")
    rows = boxes.selectExpr("*", "_repeat AS xmin", "to_json(named_struct('file', path)) AS _source")
    return with_record(rows, image_col="path")


def outcome(scores, cut):
    with ExitStack() as cleanup:
        rows = mark_dropped(scores, cut, cleanup=cleanup).select(*scores.identity, REASON, COPY_OF).collect()
    return sorted(rows, key=lambda row: row[:-2])


def cached_frames(spark):
    return set(spark.sparkContext._jsc.getPersistentRDDs())


@pytest.mark.parametrize(
    ("layout", "cut", "reasons"),
    [
        (
            lambda images: images,
            Cut(where="label != 'dog' OR quality > 30", distinct=True, top=Top.parse("40%"), per=("folder", "label")),
            {"where", "duplicate"},
        ),
        (annotated, Cut(top=Top.parse("4"), per=("classes",), lowest=True), set()),
        (a_row_for_each_box, Cut(top=Top.parse("30%"), by="quality", per=("label",)), set()),
    ],
    ids=["where, distinct and top", "the lowest of each class", "a row for each box"],
)
def test_a_large_table_gives_the_rows_of_a_small_one_and_nothing_stays_cached(spark, images, layout, cut, reasons):
    rows, cached_before = layout(images), cached_frames(spark)
    with in_one_task(Scores(rows, "", is_small=True)) as small:
        expected = outcome(small, cut)
        assert small.has_rows_per_object == (layout is a_row_for_each_box)
    with settings(spark, SPREAD):
        assert outcome(Scores(rows, ""), cut) == expected
    assert {row[REASON] for row in expected} == {None, "corrupt", "no_score", "below_top", *reasons}
    assert cached_frames(spark) <= cached_before


def test_rows_without_a_score_are_counted_under_their_reason_and_in_no_group(spark):
    rows = "('a/1', 'ok', 50.0), ('a/2', 'ok', 10.0), ('a/3', 'ok', NULL), ('b/1', 'corrupt', NULL)"
    table, cut = spark.sql(f"SELECT * FROM VALUES {rows} AS scores(path, status, quality)"), Cut(where="quality > 20")
    with in_one_task(Scores(table, "", is_small=True)) as scores:
        counts = count_cut(scores, mark_dropped(scores, cut), cut)
    assert (counts.kept, counts.dropped, counts.unscored) == (1, {"where": 2, "corrupt": 1}, 1)
    assert [(each.groups, each.counts.tolist()) for each in counts.groupings] == [(["a"], [[1, 1]])]
