"""`--top --diverse` on Spark, with planted vectors."""

from collections import Counter
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest

import qa_udfs
from qa_udfs.curation.selection.apply import mark_dropped
from qa_udfs.curation.selection.cut import Cut, Top
from qa_udfs.curation.selection.reasons import REASON
from qa_udfs.curation.selection.variety import rounds
from qa_udfs.errors import InputError
from qa_udfs.features.packing import unit_vectors
from qa_udfs.spark.compat import settings
from qa_udfs.spark.frames import as_spark
from qa_udfs.tables.scores import Scores
from tests.curation.selection.test_apply import SPREAD, a_row_for_each_box, annotated, cached_frames
from tests.curation.selection.variety.planted import COPY, LENGTH, planted

slow = pytest.mark.slow


def table(sizes, **options):
    """The first subject has the best scores, so plain --top would keep little else."""
    vectors, subjects = planted(sizes, **options)
    quality = 90 - subjects + np.random.default_rng(0).random(len(subjects))
    rows = pd.DataFrame({"status": "ok", "subject": subjects, "quality": quality, "semantic_features": vectors})
    return rows.assign(path=[f"{number % 2}/{number:05}.jpg" for number in rows.index])


def reasons(rows, top, diverse=True, **options):
    frame = as_spark(rows) if isinstance(rows, pd.DataFrame) else rows
    with ExitStack() as cleanup:
        marked = mark_dropped(Scores(frame, "t"), Cut(top=Top.parse(top), diverse=diverse, **options), cleanup=cleanup)
        assert marked.count() == frame.count()
        return dict(marked.select("path", REASON).collect())


def kept(rows, top, **options):
    return rows[rows.path.map(reasons(rows, top, **options)).isna()]


@pytest.fixture
def small_cells(monkeypatch):
    monkeypatch.setattr(rounds, "CELL_ROWS", 64)
    monkeypatch.setattr(rounds, "_PIECE_ROWS", 300)


def test_the_command_covers_each_group_and_gives_every_other_row_a_reason(cli, tmp_path):
    rows = table([40, 20, 8, 8])
    rows.loc[0, ["status", "semantic_features"]], rows.loc[1, "quality"] = ("corrupt", None), None
    rows.to_parquet(tmp_path / "scores.parquet")
    result = cli("select", tmp_path / "scores.parquet", tmp_path / "kept", "--top", 4, "--per", "folder", "--diverse")
    chosen = pd.read_parquet(tmp_path / "kept")
    assert sorted(zip(chosen.path.str[0], chosen.subject, strict=True)) == [(f, s) for f in "01" for s in range(4)]
    assert set(chosen.columns) == set(rows.columns)
    assert result.out.split()[-6:] == ["below_top", "66", "corrupt", "1", "no_score", "1"]


def test_missing_vectors_are_an_error_that_says_how_to_add_them(spark):
    rows = table([4])
    with pytest.raises(InputError, match=r"--diverse needs the semantic vectors, which t lacks.*--features semantic"):
        reasons(rows.drop(columns="semantic_features"), "2", near_distinct=True)
    rows.loc[:1, "semantic_features"] = None
    with pytest.raises(InputError, match=r"2 rows .*--features semantic"):
        reasons(rows, "2")


@slow
@pytest.mark.parametrize("cosine", [1, COPY], ids=["exact", "near"])
@pytest.mark.parametrize("lowest", [False, True])
def test_many_copies_in_divided_cells_take_one_place_which_goes_to_the_best(spark, small_cells, cosine, lowest):
    rows = table([600, 200, *[5] * 15, *[1] * 15], cosine=cosine)
    best = rows.sort_values("quality", ascending=lowest).drop_duplicates("subject")
    assert set(kept(rows, "32", lowest=lowest).path) == set(best.path)


@slow
def test_a_divided_group_is_covered_alike_in_any_order_and_partitions(spark, small_cells):
    rows, cached_before = table([400, 200, *[30] * 10]), cached_frames(spark)
    chosen = kept(rows, "4%")
    assert (len(chosen), chosen.subject.nunique()) == (36, 12)
    with settings(spark, SPREAD | {"spark.sql.execution.arrow.maxRecordsPerBatch": "37"}):
        again = reasons(as_spark(rows.sample(frac=1, random_state=0)).repartition(3), "4%")
    assert {path for path in again if not again[path]} == set(chosen.path)
    assert cached_frames(spark) <= cached_before


@slow
def test_vectors_that_differ_only_in_length_are_divided_all_the_same(spark, small_cells):
    rows = table([500, 1, 1], cosine=1)
    vectors = unit_vectors(rows.semantic_features, LENGTH) * (1 + rows.index.to_numpy(np.float32)[:, None])
    assert kept(rows.assign(semantic_features=list(vectors)), "3").subject.tolist() == [0, 1, 2]


@slow
@pytest.mark.parametrize("top", ["1", "7", "35%", "100%", "1000"])
def test_each_group_keeps_as_many_as_without_diverse(spark, top):
    rows = table([30, 9, 3], cosine=1).assign(label=["a", "b", None] * 14, split=["train"] * 39 + ["test"] * 3)
    rows.loc[:3, "quality"] = np.nan
    plain, varied = (reasons(rows, top, each, per=("label",), leave=("test",)) for each in (False, True))
    assert Counter(zip(rows.label, rows.path.map(plain), strict=True)) == Counter(
        zip(rows.label, rows.path.map(varied), strict=True)
    )


@slow
def test_a_pinned_row_takes_its_subjects_place_and_needs_no_vector(spark, tmp_path):
    rows = table([20, 20, 20, 1])
    rows.loc[60, "semantic_features"], rows.loc[4, "quality"] = None, None
    (tmp_path / "mine.csv").write_text("path,label\n0/00004.jpg,keep\n0/00060.jpg,keep\n")
    result = qa_udfs.select(rows, top=4, diverse=True, decisions=tmp_path / "mine.csv")
    chosen = dict(result.kept.select("subject", "path").collect())
    assert (result.counts["kept"], sorted(chosen), chosen[0]) == (4, [0, 1, 2, 3], "0/00004.jpg")


@slow
def test_a_table_without_scores_is_covered_and_where_can_leave_no_row(spark):
    rows = table([20, 10, 5]).drop(columns="quality")
    assert kept(rows, "3").subject.tolist() == [0, 1, 2]
    assert kept(rows, "3", where="subject > 5").empty
    with pytest.raises(InputError, match="name a column with --by"):
        kept(rows, "3", lowest=True)


@slow
@pytest.mark.parametrize("top", ["3", "10%"])
@pytest.mark.parametrize(
    ("layout", "per"), [(annotated, ("classes",)), (a_row_for_each_box, ("label",)), (a_row_for_each_box, ())]
)
def test_the_images_of_each_class_are_covered(spark, layout, per, top):
    rows = table([10] * 6)
    rows = rows.assign(sha256=rows.path, classes=[["a", "c"]] * 30 + [["b"]] * 30)
    frame = layout(as_spark(rows))
    if layout is a_row_for_each_box:
        frame = frame.join(as_spark(rows[["path", "semantic_features"]]), "path")
    plain, varied = (
        rows[rows.path.map(reasons(frame, top, each, per=per, by="quality")).isna()] for each in (False, True)
    )
    assert len(plain) == len(varied) == varied.subject.nunique() > plain.subject.nunique()


@slow
def test_a_query_is_covered_among_its_good_matches_unless_where_says_which(spark):
    rows = table([10] * 12)
    rows["match"] = rows.subject.map({0: 0.15, 1: 0.13, 2: 0.12, 3: 0.05}).fillna(0.01)
    frame = as_spark(rows).withMetadata(
        "match", qa_udfs.match(rows.drop(columns="match"), "0/00000.jpg").schema["match"].metadata
    )

    def subjects(top, **options):
        return Counter(rows[rows.path.map(reasons(frame, top, by="match", **options)).isna()].subject)

    assert subjects("6").keys() == {0, 1, 2}
    assert subjects("35") == {0: 10, 1: 10, 2: 10, 3: 5}
    assert subjects("4", where="match > 0.03").keys() == {0, 1, 2, 3}
