import pandas as pd
from pyspark.sql import functions as F

from qa_udfs.curation import group_losses
from qa_udfs.tables.scores import Scores


def test_a_group_too_small_for_the_driver_to_take_is_still_warned_of(spark, monkeypatch):
    monkeypatch.setattr(group_losses, "MOST_GROUPS", 21)  # the count of all rows takes one place
    steps = {f"fair{n:02}": [0, 1, 1, 2] * 10 for n in range(60)} | {"early": [0] * 20, "late": [1] * 38, "tiny": [0]}
    rows = pd.DataFrame([(f"{name}/x.jpg", step) for name in steps for step in steps[name]], columns=["path", "step"])
    scores = Scores(spark.createDataFrame(rows), "")
    (found,), _ = group_losses.count_groups(scores, scores.rows, scores.groupings(), F.col("step"), 3)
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
    found, outcomes = group_losses.count_groups(scores, scores.rows, scores.groupings(), F.col("step"), 2, outcome)
    assert found[0].counts.tolist() == [[4, 0], [0, 2], [0, 2]]
    assert [(each.name, each.groups, each.counts.tolist()) for each in found] == [
        ("folder", ["bb", "a", "c"], [[4, 0], [0, 2], [0, 2]]),
        ("label", ["(null)", "p"], [[2, 2], [2, 2]]),
    ]
    assert outcomes == {"p": 4, "none": 4, "q": 1}
