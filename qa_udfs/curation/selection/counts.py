"""Count what a cut drops, by reason, by clause of `--where` and by group. One query counts everything."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from qa_udfs.curation.selection.clauses import split_clauses
from qa_udfs.curation.selection.cut import Cut
from qa_udfs.curation.selection.losses import CLASS, Grouping, count_groups
from qa_udfs.curation.selection.reasons import FAILED, LEFT, REASON
from qa_udfs.spark.small import is_small
from qa_udfs.tables.scores import LABEL_NAMES, Scores


class Outcome(NamedTuple):
    """What became of some rows."""

    rows: int
    reason: str | None  # None if they are kept
    is_ok: bool
    is_unscored: bool  # whether they lost for want of a model's score
    is_small: bool  # whether they score low for their size alone
    failed: tuple[str, ...]  # the clauses of --where


class ClauseCount(NamedTuple):
    fail: int
    fail_alone: int  # the rows that pass every other clause


@dataclass(frozen=True)
class CutCounts:
    clauses: list[str]
    outcomes: list[Outcome]
    groupings: list[Grouping]  # of the scored rows that are not left, in two steps: the dropped and the kept

    @property
    def kept(self) -> int:
        return sum(each.rows for each in self.outcomes if not each.reason)

    @property
    def dropped(self) -> Counter[str]:
        """By reason."""
        return sum((Counter({each.reason: each.rows}) for each in self.outcomes if each.reason), Counter())

    @property
    def unscored(self) -> int:
        return sum(each.rows for each in self.outcomes if each.is_unscored)

    @property
    def by_clause(self) -> dict[str, ClauseCount]:
        return {
            clause: ClauseCount(
                sum(each.rows for each in self.outcomes if clause in each.failed),
                sum(each.rows for each in self.outcomes if each.failed == (clause,)),
            )
            for clause in self.clauses
        }

    def of_group(self, grouping: Grouping, index: int) -> list[Outcome]:
        return _outcomes(grouping.outcomes_of(index), self.clauses)

    def grouping(self, *names: str) -> Grouping | None:
        return next((each for each in self.groupings if each.name.lower() in names and each.groups), None)


def count_cut(scores: Scores, rows: DataFrame, cut: Cut) -> CutCounts:
    """`rows` are as `mark_dropped` gives them."""
    by, reason = cut.ranking_column(scores), F.col(REASON)
    lacks_score = scores.value(by).isNull() if by in scores.models else F.lit(False)
    is_judged = scores.is_ok & ~lacks_score
    is_kept = F.when(is_judged & ~F.col(LEFT) if cut.leave else is_judged, reason.isNull().cast("int"))
    failed = F.array_join(F.col(FAILED).cast("array<string>"), " ") if cut.where else F.lit(None).cast("string")
    # PyArrow refuses a null struct unless every field may be null.
    outcome = F.struct(
        reason.alias("reason"),
        F.when(scores.is_ok, True).alias("is_ok"),
        (scores.is_ok & lacks_score & reason.isin("where", "no_score")).alias("is_unscored"),
        F.when(F.lit(False) if (small := is_small(rows)) is None else small, True).alias("is_small"),
        failed.alias("failed"),
    )
    groupings, outcomes = count_groups(scores, rows, scores.loss_groupings(*cut.per), is_kept, 2, outcome)
    clauses = split_clauses(cut.where) if cut.where else []
    return CutCounts(clauses, _outcomes(outcomes, clauses), groupings)


def class_losses(scores: Scores, counts: CutCounts) -> Grouping | None:
    """What the cut takes from each class, if the input was annotated."""
    return counts.grouping(*((CLASS,) if scores.classes else LABEL_NAMES if scores.has_rows_per_object else ()))


def _outcomes(counted: Iterable[tuple[Any, int]], clauses: Sequence[str]) -> list[Outcome]:
    found = []
    for each, rows in counted:
        failed = tuple(clauses[int(number)] for number in (each["failed"] or "").split())
        is_ok, is_unscored, small = (bool(each[name]) for name in ("is_ok", "is_unscored", "is_small"))
        found.append(Outcome(rows, each["reason"], is_ok, is_unscored, small, failed))
    return found
