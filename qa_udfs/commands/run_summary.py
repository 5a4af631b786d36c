"""What `score`, `features` and `ingest` print when they end."""

from collections.abc import Iterator

from pyspark.sql import functions as F

from qa_udfs.console import show, show_table
from qa_udfs.errors import InputError
from qa_udfs.imaging.status import Status
from qa_udfs.runs.commit import RunOutcome
from qa_udfs.sources.source import Source
from qa_udfs.spark.compat import max_by, min_by
from qa_udfs.spark.fields import col
from qa_udfs.tables.formats.base import Table

SHOWN = 3
# Such an image was read as far as the user's limits allow.
_READ = (Status.OK, Status.TOO_SMALL, Status.TOO_LARGE)


def show_summary(table: Table, output: str, outcome: RunOutcome, source: Source, *, by: str | None) -> None:
    """Rows by status, the speed, and the best and worst by the column `by`. Raises if no image could be read."""
    rows = table.read()
    scored = F.when(col(by).isNotNull(), F.struct(col(by), "path")) if by else None
    ends = [] if scored is None else [max_by(scored, scored, SHOWN), min_by(scored, scored, SHOWN)]
    example = F.min(F.when(F.col("status") != Status.OK.value, F.struct("path", "error")))
    found = {row[0]: row[1:] for row in rows.groupBy("status").agg(F.count("*"), example, *ends).collect()}
    counts = [(each, *found[each][:2]) for each in Status if each in found]
    total = sum(count for count, *_ in found.values())
    show(f"{total:,} rows in {output}")
    show_table(["status", "rows", "example"], ((*row, first and "{}: {}".format(*first)) for *row, first in counts))
    speed = (
        f" in {outcome.seconds:.1f} s, {outcome.photos / outcome.seconds:.1f} photos a second" if outcome.photos else ""
    )
    done = total - outcome.photos - outcome.vanished - outcome.unreachable
    show(f"Read {outcome.photos:,} photos{speed}; {done:,} were already done.")
    for line in _remarks(outcome, source):
        show(line)
    for end, scores in zip(("best", "worst"), found.get(Status.OK, ())[2:], strict=False):
        if scores:
            show()
            show_table([str(by), end], scores, number=".1f")
    if total and not any(status in found for status in _READ):
        status, reason, count = rows.groupBy("status", "error").count().orderBy(F.desc("count")).take(1)[0]
        column = source.read_settings.get("image_col")
        hint = f"; if the images are not in the column {column!r}, name theirs with --image-col" if column else ""
        raise InputError(f"no image could be read: {count:,} of {total:,} are {status} ({reason}){hint}")


def _remarks(outcome: RunOutcome, source: Source) -> Iterator[str]:
    if source.skipped:
        yield f"Files skipped as not photos: {source.skipped:,}."
    yield from source.notes
    if outcome.vanished:
        yield f"{outcome.vanished:,} rows are for photos that have left the input; --prune removes them."
    if outcome.unreachable:
        why = f" ({outcome.unreachable_example})" if outcome.unreachable_example else ""
        yield f"Could not reach {outcome.unreachable:,} photos{why}; their rows stay as they were."
    for name, count in outcome.retired.items():
        yield f"{count:,} rows could not be brought up to date, and keep their earlier value in {name}."
