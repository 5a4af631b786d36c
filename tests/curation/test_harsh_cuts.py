import pytest

from qa_udfs.report.aggregation import gather_findings
from qa_udfs.tables.scores import Scores
from tests.inputs.specimens import parquet
from tests.photos import write_files, write_photos


@pytest.fixture(scope="module")
def scores(tmp_path_factory):
    columns = {"quality": [20.0, 30.0, 40.0, 60.0, None], "width": [1, 2, 3, 4, None]}
    table = parquet(path=list("abcde"), status=["ok"] * 4 + ["corrupt"], **columns)
    return write_files(tmp_path_factory.mktemp("harsh") / "scores", {"a.parquet": table})


@pytest.mark.parametrize(
    ("where", "warns"),
    [("Quality >= 45 AND width > 0", True), ("quality >= 35", False), ("quality >= 25 AND width > 3", False)],
)
def test_select_warns_when_a_shipped_model_drops_most(cli, scores, tmp_path, where, warns):
    said = cli("select", scores, tmp_path / "kept.txt", "--where", where).err
    assert ("the cut on quality drops 75% of the images (3 of 4)" in said) == warns
    assert ("--top" in said and "qa-udfs label" in said) == warns


def test_the_report_warns_of_the_usual_cut_and_of_the_chosen_one(spark, scores):
    table = Scores(spark.read.parquet(str(scores)).coalesce(1), str(scores))
    findings = gather_findings(table, "quality")
    assert [line.partition(". ")[0] for line in findings.notices] == [
        "the cut quality >= 45 drops 75% of the images (3 of 4)"
    ]
    assert [bool(findings.warnings[cut]) for cut in (40, 41)] == [False, True]
    assert table.shipped_columns(["width", "quality"]) == ["quality"]


def test_the_recommended_cut_follows_the_model_under_any_column_name(spark, cli, tmp_path):
    models = "good=quality_fast,quality=nrsl"
    cli("score", write_photos(tmp_path / "in", [0]), tmp_path / "scores", "--models", models, "--no-signature")
    scores = Scores(spark.read.parquet(str(tmp_path / "scores")), "scores")
    assert [scores.recommended_cut(name) for name in ("good", "quality", "width")] == [45, None, None]
