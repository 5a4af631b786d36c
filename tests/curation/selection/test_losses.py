import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F
from scipy.stats import chi2_contingency

from qa_udfs.curation.selection import losses
from qa_udfs.curation.selection.losses import Grouping, disparity
from qa_udfs.report.aggregation import gather_findings
from qa_udfs.tables.scores import Scores
from tests.inputs.specimens import parquet
from tests.photos import write_files, write_photos


def test_a_group_too_small_for_the_driver_to_take_is_still_warned_of(spark, monkeypatch):
    monkeypatch.setattr(losses, "MOST_GROUPS", 21)  # the count of all rows takes one place
    steps = {f"fair{n:02}": [0, 1, 1, 2] * 10 for n in range(60)} | {"early": [0] * 20, "late": [1] * 38, "tiny": [0]}
    rows = pd.DataFrame([(f"{name}/x.jpg", step) for name in steps for step in steps[name]], columns=["path", "step"])
    scores = Scores(spark.createDataFrame(rows), "")
    (found,), _ = losses.count_groups(scores, scores.rows, scores.groupings(), F.col("step"), 3)
    assert len(found.groups) == 22
    assert not found.is_whole
    assert found.counts[found.groups.index("fair00")].tolist() == [10, 20, 10]
    assert [found.warnings(cut) for cut in range(3)] == [
        [],
        ["the cut drops 100% of folder 'early' (20 of 20) and 25% of the rest"],
        ["the cut drops 100% of folder 'late' (38 of 38) and 75% of the rest"],
    ]


def test_groups_and_outcomes_are_counted_in_one_query(spark):
    rows = [(f"{folder}/x.jpg", label, len(folder) % 2) for folder in ("a", "bb", "bb", "c") for label in ("p", None)]
    rows.append(("unscored/x.jpg", "q", None))
    scores = Scores(spark.createDataFrame(rows, "path string, label string, step int"), "")
    outcome = F.coalesce("label", F.lit("none"))
    found, outcomes = losses.count_groups(scores, scores.rows, scores.groupings(), F.col("step"), 2, outcome)
    assert found[0].counts.tolist() == [[4, 0], [0, 2], [0, 2]]
    assert [(each.name, each.groups, each.counts.tolist()) for each in found] == [
        ("folder", ["bb", "a", "c"], [[4, 0], [0, 2], [0, 2]]),
        ("label", ["(null)", "p"], [[2, 2], [2, 2]]),
    ]
    assert dict(outcomes) == {"p": 4, "none": 4, "q": 1}


def cut(name, **groups):
    """Each group is (lost, kept)."""
    counts = np.array(list(groups.values()))
    return Grouping(name, list(groups), counts, counts.sum(axis=0)).warnings(1)


def test_the_group_that_loses_far_more_is_named_with_its_figures():
    assert cut("folder", bottles=(230, 270), dogs=(25, 475), cats=(75, 425)) == [
        "the cut drops 46% of folder 'bottles' (230 of 500) and 10% of the rest"
    ]


@pytest.mark.parametrize(
    ("group", "rest", "warns"),
    [
        ((3, 0), (50, 950), False),  # tiny
        ((9, 0), (0, 1000), False),
        ((10, 0), (0, 10), True),
        ((4, 6), (150, 850), False),  # far more, but well within chance
        ((6000, 94_000), (1000, 99_000), False),  # certain, but six times very little
        ((65_000, 35_000), (50_000, 50_000), False),
        ((90, 10), (500, 500), True),
        ((900, 100), (0, 5), False),  # the rest is tiny
        ((0, 100), (0, 100), False),
        ((100, 0), (100, 0), False),
    ],
)
def test_what_counts_as_far_more(group, rest, warns):
    assert any("'one'" in line for line in cut("label", one=group, other=rest)) == warns


def test_the_evidence_is_half_of_scipys_g_statistic():
    expected = chi2_contingency([[230, 270], [100, 900]], correction=False, lambda_="log-likelihood").statistic / 2
    assert disparity(np.array(500), np.array(230), 1500, 330) == pytest.approx(expected)


@pytest.mark.parametrize("share", [0.05, 0.5])
def test_a_blind_cut_of_a_million_small_folders_raises_no_alarm_and_a_wiped_out_one_does(share):
    random = np.random.default_rng(0)
    rows = random.integers(1, 40, 1_000_000)
    lost = random.binomial(rows, share)
    rows[7] = lost[7] = 39
    assert np.flatnonzero(disparity(rows, lost, rows.sum(), lost.sum())).tolist() == [7]


def test_blank_frames_are_meant_to_go_and_many_alarms_make_few_lines():
    assert cut("kind", blank=(50, 0), photo=(100, 900)) == []
    lines = cut("label", rest=(0, 9000), **{f"g{n}": (20 + n, 0) for n in range(6)})
    assert [line.split("'")[1] for line in lines] == ["g5", "g4", "g3"]
    assert lines[-1].endswith("other groups fare as badly")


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
