"""`report`: one HTML file to look at before trusting a cut."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from pyspark.sql import functions as F

from qa_udfs.console import say, show
from qa_udfs.curation.audit.joining import with_audit
from qa_udfs.curation.duplicates.threshold import DEFAULT_SIMILARITY
from qa_udfs.curation.queries.columns import with_queries
from qa_udfs.curation.queries.parsing import given_queries
from qa_udfs.curation.small_tables import in_one_task
from qa_udfs.report.aggregation import gather_findings
from qa_udfs.report.page import render
from qa_udfs.scoring.registry import DETECTED
from qa_udfs.scoring.small import SMALL
from qa_udfs.spark.fields import col
from qa_udfs.spark.small import is_small
from qa_udfs.storage.file_outputs import FileOutput
from qa_udfs.tables.origin import origins_of
from qa_udfs.tables.scores import Scores, find_scores, open_scores


def report(
    scores_location: str,
    out: Path,
    *,
    by: str | None = None,
    per: Sequence[str] = (),
    similarity: float | None = DEFAULT_SIMILARITY,
    overwrite: bool = False,
    query: Sequence[str] = (),
    audit: str | None = None,
) -> None:
    """Near-duplicates are not looked for if `similarity` is None."""
    queries, found = given_queries(query), find_scores(scores_location)
    by = by or (queries[0].name if queries else None)
    output = FileOutput(out, overwrite)
    audits = [] if audit is None else [find_scores(audit)]
    output.check(found.location, *(each.location for each in audits))
    needs = {name: any(each.format == name for each in audits) for name in ("delta", "catalog")}
    with open_scores(found, **needs, light=True) as table, in_one_task(table) as scores, ExitStack() as cleanup:
        output.check(*origins_of(scores.rows, scores.location))
        scores, warnings = with_queries(scores, queries, cleanup)
        for each in audits:
            scores, unseen = with_audit(scores, scores.open_other(each, strict=False), notes=True)
            warnings += unseen
        for warning in warnings:
            say(f"warning: {warning}")
        is_unranked = not (by or scores.models) and (scores.has_classifier or any(map(scores.role, DETECTED)))
        ranking = None if is_unranked else scores.ranking_column(by)
        scores = _with_small_as_fault(scores)
        page = render(
            gather_findings(scores, ranking, per=per, similarity=similarity, queries=queries),
            audits[0].location if audits else None,
        )
    output.write(lambda draft: draft.write_text(page, encoding="utf-8"))
    show(f"Wrote {out} ({len(page.encode()) / 1e6:.1f} MB)")


def _with_small_as_fault(scores: Scores) -> Scores:
    """The page gives one reason for each low score."""
    if not (fault := scores.role("fault")) or (small := is_small(scores.rows)) is None:
        return scores
    named = F.when(small, SMALL).otherwise(col(fault)).alias(fault, metadata=scores.rows.schema[fault].metadata)
    return replace(scores, rows=scores.rows.select(*(named if n == fault else col(n) for n in scores.rows.columns)))
