"""Decide for each row whether it is kept, or why not. Nothing is collected, and no window spans a large table."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from qa_udfs.curation.duplicates.labels import first_rows, with_labels
from qa_udfs.curation.duplicates.threshold import DEFAULT_SIMILARITY, Threshold
from qa_udfs.curation.selection.copies import drop_copies
from qa_udfs.curation.selection.reasons import COPY_OF, REASON, by_image, copy_of, drop, still_kept
from qa_udfs.curation.selection.top import Top, drop_all_but_top
from qa_udfs.inputs.address import SOURCE
from qa_udfs.tables.scores import Scores, readable_columns
from qa_udfs.tables.sql_mistakes import plain_mistakes


@dataclass(frozen=True)
class Cut:
    """The options of `select` that decide which rows are kept."""

    where: str | None = None
    distinct: bool = False
    top: Top | None = None
    by: str | None = None
    lowest: bool = False
    per: tuple[str, ...] = ()
    near_distinct: bool = False
    not_like: tuple[str, ...] = ()  # the locations of other score tables
    similarity: float = DEFAULT_SIMILARITY
    scenes: bool = False

    @property
    def finds_copies(self) -> bool:
        """Whether the cut needs a search for near-duplicates."""
        return self.near_distinct or bool(self.not_like)

    @property
    def drops_copies(self) -> bool:
        return self.distinct or self.finds_copies

    def ranking_column(self, scores: Scores) -> str | None:
        """The column that ranks the rows, if the cut names one or the table has a model's."""
        return scores.ranking_column(self.by) if self.by or scores.models else None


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
        threshold = Threshold(cut.similarity, cut.scenes)
        judged = drop_copies(scores, images, others, threshold, cleanup, exact=cut.distinct, near=cut.near_distinct)
        rows = by_image(rows, judged, F.col(SOURCE), cleanup) if scores.has_rows_per_object else judged
    if cut.top and score is not None:
        rows = drop_all_but_top(scores, rows, cut.top, groups, score if cut.lowest else -score, cleanup)
    return rows
