"""Count what a cut has done, for its summary and its warnings."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from qa_udfs.curation.selection.cut import Cut
from qa_udfs.curation.selection.losses import CLASS, Grouping, count_groups, harsh_cut_warnings
from qa_udfs.curation.selection.reasons import (
    REASON,
)
from qa_udfs.imaging.status import Status
from qa_udfs.tables.scores import LABEL_NAMES, Scores

_FAILURES = {*(status.value for status in Status), "no_status"}  # the reasons of rows that are not ok


@dataclass(frozen=True)
class CutCounts:
    kept: int
    dropped: Counter[str]  # by reason
    unscored: int  # of the dropped, those that lost for want of a model's score
    groupings: list[Grouping]  # of the scored rows, in two steps: the dropped and the kept


def count_cut(scores: Scores, rows: DataFrame, cut: Cut) -> CutCounts:
    """`rows` are as `mark_dropped` gives them. One query counts everything."""
    by, reason = cut.ranking_column(scores), F.col(REASON)
    lacks_score = scores.value(by).isNull() if by in scores.models else F.lit(False)
    is_kept = F.when(scores.is_ok & ~lacks_score, reason.isNull().cast("int"))
    is_unscored = scores.is_ok & lacks_score & reason.isin("where", "no_score")
    outcome = F.struct(reason.alias("reason"), is_unscored.alias("is_unscored"))
    groupings, outcomes = count_groups(scores, rows, scores.loss_groupings(*cut.per), is_kept, 2, outcome)
    reasons = Counter[Any]()
    for each, count in outcomes:
        reasons[each["reason"]] += count
    unscored = sum(count for each, count in outcomes if each["is_unscored"])
    return CutCounts(reasons.pop(None, 0), reasons, unscored, groupings)


def cut_warnings(scores: Scores, cut: Cut, counts: CutCounts) -> list[str]:
    """Of missing scores, of a condition that drops most of the table, and of groups that lose more than the rest."""
    warnings = []
    if counts.unscored:
        by = cut.ranking_column(scores)
        warnings.append(f"{counts.unscored:,} dropped photos have no `{by}` yet; run `score` again to give them one")
    if cut.where:
        ok_rows = counts.kept + sum(count for reason, count in counts.dropped.items() if reason not in _FAILURES)
        warnings += harsh_cut_warnings(scores, cut.where, counts.dropped["where"], ok_rows)
    return [*warnings, *(line for grouping in counts.groupings for line in grouping.warnings(1))]


def class_losses(scores: Scores, counts: CutCounts) -> Grouping | None:
    """What the cut takes from each class, if the input was annotated."""
    names = (CLASS,) if scores.classes else LABEL_NAMES if scores.has_rows_per_object else ()
    return next((each for each in counts.groupings if each.name.lower() in names and each.groups), None)
