"""Apply a cut: decide for each row whether it is kept, or why not, and count the outcome.

No row is collected, and no window spans a large table.
"""

from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from qa_udfs.curation.duplicates.labels import first_rows, with_labels
from qa_udfs.curation.selection.copies import drop_copies
from qa_udfs.curation.selection.cut import Cut
from qa_udfs.curation.selection.losses import CLASS, Grouping, count_groups, harsh_cut_warnings
from qa_udfs.curation.selection.reasons import COPY_OF, REASON, by_image, copy_of, drop, still_kept
from qa_udfs.curation.selection.top import drop_all_but_top
from qa_udfs.imaging.status import Status
from qa_udfs.inputs.address import SOURCE
from qa_udfs.tables.scores import LABEL_NAMES, Scores, readable_columns
from qa_udfs.tables.sql_mistakes import plain_mistakes

_FAILURES = {*(status.value for status in Status), "no_status"}  # the reasons of rows that are not ok


@dataclass(frozen=True)
class CutCounts:
    kept: int
    dropped: Counter[str]  # by reason
    unscored: int  # of the dropped, those that lost for want of a model's score
    groupings: list[Grouping]  # of the scored rows, in two steps: the dropped and the kept


def mark_dropped(
    scores: Scores, cut: Cut, others: Sequence[Scores] = (), cleanup: ExitStack | None = None
) -> DataFrame:
    """Every row, with REASON null where it is kept, with COPY_OF, and with LABELS if copies are dropped.

    The steps are: status, where, not like `others`, distinct, near-distinct, top. Each sees only the rows still kept.
    The result depends on cached frames, which closing `cleanup` releases.
    """
    cleanup = cleanup or ExitStack()
    failure = F.when(~scores.is_ok, F.coalesce("status", F.lit("no_status")))
    rows = with_labels(scores) if cut.drops_copies else scores.rows
    rows = rows.withColumns({REASON: failure, COPY_OF: F.when(F.lit(False), copy_of(F.lit("")))})
    # Every option is checked before the first job runs.
    score = scores.value(scores.ranking_column(cut.by)) if cut.top else None
    groups = [scores.group(name) for name in cut.per]
    if cut.distinct:
        scores.column("sha256", "--distinct")
    if cut.where:
        with plain_mistakes(cut.where, readable_columns(scores.rows), "--where: "):
            scores.rows.filter(cut.where)
        passes = F.coalesce(F.expr(cut.where), F.lit(False))
        if scores.has_rows_per_object:
            passes = F.max(passes).over(Window.partitionBy(SOURCE))
        rows = drop(rows, ~passes, "where")
    if cut.drops_copies:
        images = first_rows(still_kept(rows), [F.col(SOURCE)], scores.identity) if scores.has_rows_per_object else rows
        judged = drop_copies(scores, images, cut, others, cleanup)
        rows = by_image(rows, judged, F.col(SOURCE), cleanup) if scores.has_rows_per_object else judged
    if cut.top and score is not None:
        rows = drop_all_but_top(scores, rows, cut.top, groups, score if cut.lowest else -score, cleanup)
    return rows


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
    if scores.object_rows is None and (cut.where or cut.top) and (columns := scores.found_object_rows.doubtful):
        warnings.append(
            f"an image has several rows, and each was judged alone; if {', '.join(columns[:4])} say where an object"
            " lies, add --object-rows to keep an image's objects together"
        )
    return [*warnings, *(line for grouping in counts.groupings for line in grouping.warnings(1))]


def class_losses(scores: Scores, counts: CutCounts) -> Grouping | None:
    """What the cut takes from each class, if the input was annotated."""
    names = (CLASS,) if scores.classes else LABEL_NAMES if scores.has_rows_per_object else ()
    return next((each for each in counts.groupings if each.name.lower() in names and each.groups), None)
