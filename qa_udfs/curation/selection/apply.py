"""Apply a cut: decide for each row whether it is kept, or why not.

No row is collected, and no window spans a large table.
"""

from collections.abc import Sequence
from contextlib import ExitStack

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from qa_udfs.curation.audit.joining import audit_column
from qa_udfs.curation.duplicates.distributed import SharedLinks
from qa_udfs.curation.duplicates.labels import LABELS, first_rows, with_labels
from qa_udfs.curation.selection.clauses import names_in
from qa_udfs.curation.selection.copies import drop_copies
from qa_udfs.curation.selection.cut import Cut
from qa_udfs.curation.selection.decisions import Decisions, apply_decisions
from qa_udfs.curation.selection.leave import is_left
from qa_udfs.curation.selection.reasons import (
    COPY_OF,
    LEFT,
    PINNED,
    REASON,
    by_image,
    copy_of,
    drop,
    is_pinned,
    still_kept,
)
from qa_udfs.curation.selection.top import drop_all_but_top
from qa_udfs.curation.selection.variety.rounds import Variety
from qa_udfs.curation.selection.where import drop_failing
from qa_udfs.inputs.address import SOURCE
from qa_udfs.tables.scores import Scores
from qa_udfs.tables.vectors import needed_semantic_column

_PINNED_RANK = 10  # more than any split or label adds to the rank of a copy


def mark_dropped(
    scores: Scores,
    cut: Cut,
    others: Sequence[Scores] = (),
    cleanup: ExitStack | None = None,
    decisions: Decisions | None = None,
    shared: SharedLinks | None = None,
) -> DataFrame:
    """Every row, with REASON null where it is kept, with COPY_OF, and with LEFT, FAILED and LABELS if steps use them.

    The steps are: status, `decisions`, leave, audit, where, not like `others`, distinct, near-distinct, top. Each sees
    only the rows still kept. The result depends on cached frames, which closing `cleanup` releases.
    """
    cleanup = cleanup or ExitStack()
    failure = F.when(~scores.is_ok, F.coalesce("status", F.lit("no_status")))
    rows = with_labels(scores) if cut.drops_copies else scores.rows
    rows = rows.withColumns({REASON: failure, COPY_OF: F.when(F.lit(False), copy_of(F.lit("")))})
    # Every option is checked before the long jobs run.
    variety = _variety(scores, cut) if cut.diverse else None
    is_unranked = cut.diverse and not (cut.lowest or cut.ranking_column(scores))
    score = F.lit(0.0) if is_unranked else scores.value(scores.ranking_column(cut.by)) if cut.top else None
    groups = [scores.group(name) for name in cut.per]
    if cut.distinct:
        scores.column("sha256", "--distinct")
    if cut.group_by and cut.group_by.lower() != "folder":
        scores.column(cut.group_by, "--group-by")
    if decisions:
        rows = apply_decisions(scores, rows, decisions, drops_copies=cut.distinct or cut.near_distinct)
    if cut.leave:
        rows = rows.withColumn(LEFT, is_left(scores, cut.leave).eqNullSafe(True))
        rows = rows.withColumn(PINNED, is_pinned(rows) | F.col(LEFT))
    if cut.audit:
        rows = drop(rows, audit_column(rows).isNotNull(), audit_column(rows))
    if cut.where:
        rows = drop_failing(scores, rows, cut.where)
    if cut.drops_copies:
        if PINNED in rows.columns:  # a pinned row stays in any case, so it is the copy to keep
            rank = F.col(LABELS)["rank"] + _PINNED_RANK * F.col(PINNED).cast("int")
            rows = rows.withColumn(LABELS, F.col(LABELS).withField("rank", rank))
        images = first_rows(still_kept(rows), [F.col(SOURCE)], scores.identity) if scores.has_rows_per_object else rows
        judged = drop_copies(scores, images, cut, others, cleanup, shared)
        rows = by_image(rows, judged, F.col(SOURCE), cleanup) if scores.has_rows_per_object else judged
    if cut.top and score is not None:
        competes = ~F.col(LEFT) if cut.leave else F.lit(True)
        badness = score if cut.lowest else -score
        rows = drop_all_but_top(scores, rows, cut.top, groups, badness, competes, cleanup, variety)
    return rows.drop(PINNED)


def _variety(scores: Scores, cut: Cut) -> Variety:
    """Where the rows are ranked by a query, only its good matches are covered, unless --where says which those are."""
    vectors, by = needed_semantic_column(scores, "--diverse"), cut.ranking_column(scores)
    return Variety(vectors, bool(by and scores.query_of(by) and by.lower() not in names_in(cut.where or "")))
