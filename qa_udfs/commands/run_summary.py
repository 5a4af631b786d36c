"""What `score`, `features` and `ingest` print when they end."""

from collections.abc import Iterator

from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from qa_udfs.console import show, show_table
from qa_udfs.errors import InputError
from qa_udfs.imaging.status import Status
from qa_udfs.runs.commit import RunOutcome
from qa_udfs.runs.relocate import MoveCounts
from qa_udfs.scoring.model import Model
from qa_udfs.scoring.registry import FLAGGED, FLAGS
from qa_udfs.sources.source import Source
from qa_udfs.spark.compat import max_by, min_by
from qa_udfs.spark.fields import col
from qa_udfs.tables.formats.base import Table
from qa_udfs.tables.scores import Scores

SHOWN = 3
# Such an image was read as far as the user's limits allow.
_READ = (Status.OK, Status.TOO_SMALL, Status.TOO_LARGE)


def show_summary(
    table: Table, input: str, output: str, outcome: RunOutcome, source: Source, models: list[Model]
) -> None:
    """Rows by status, the speed, the best and worst by the first score, and the rows in each class of a classifier.

    Raises if no image could be read.
    """
    rows, by = table.read(), next((model.name for model in models if not model.gives_classes), None)
    flags = list(filter(None, map(Scores(rows, output).role, FLAGS)))
    by_status = _summarise(rows, by, flags)
    total = sum(each.rows for each in by_status.values())
    show(f"{total:,} rows in {output}")
    show_table(
        ["status", "rows", "example"],
        ([each, by_status[each].rows, by_status[each].example] for each in Status if each in by_status),
    )
    speed = (
        f" in {outcome.seconds:.1f} s, {outcome.photos / outcome.seconds:.1f} photos a second" if outcome.photos else ""
    )
    done = total - outcome.photos - outcome.vanished - outcome.unreachable
    show(f"Read {outcome.photos:,} photos{speed}; {done:,} were already done.")
    for line in _remarks(outcome, source):
        show(line)
    if flags and (ok := by_status.get(Status.OK)):
        counts = ", ".join(f"{count:,} in {name}" for name, count in zip(flags, ok.flagged, strict=True))
        show(f"Flagged at {FLAGGED}: {counts}.")
    for end in ("best", "worst") if by and Status.OK in by_status else ():
        if scores := by_status[Status.OK][end]:
            show()
            show_table([str(by), end], scores, number=".1f")
    if total and not any(status in by_status for status in _READ):
        status, reason, count = rows.groupBy("status", "error").count().orderBy(F.desc("count")).take(1)[0]
        column = source.read_settings.get("image_col")
        hint = f"; if the images are not in the column {column!r}, name theirs with --image-col" if column else ""
        if source.lists_paths and status == Status.UNREADABLE:
            hint = f"; name the folder that holds the images of {input} with --root{hint}"
        raise InputError(f"no image could be read: {count:,} of {total:,} are {status} ({reason}){hint}")
    for name in (model.name for model in models if model.gives_classes):
        classes = rows.filter(col(name).isNotNull()).groupBy(col(name)).count().collect()
        show()
        show_table([name, "rows"], sorted(classes, key=lambda row: (-row[1], row[0])))


def show_move(counts: MoveCounts, input: str) -> None:
    """What --moved found, before anything is scored."""
    show(f"Pointed the table at {input}: " + ", ".join(f"{n:,} {fate}" for fate, n in counts._asdict().items()) + ".")


def _summarise(rows: DataFrame, by: str | None, flags: list[str]) -> dict[str, Row]:
    """For each status: its `rows`, an `example` of a failure, the `best` and `worst` scores, and the rows `flagged`."""
    first = F.min(F.when(F.col("status") != Status.OK.value, F.struct("path", "error")))
    columns = [F.count("*").alias("rows"), F.concat(first["path"], F.lit(": "), first["error"]).alias("example")]
    if flags:
        columns.append(F.array(*(F.count_if(col(name) >= FLAGGED) for name in flags)).alias("flagged"))
    if by:
        scored = F.when(col(by).isNotNull(), F.struct(col(by), "path"))
        columns += [max_by(scored, scored, SHOWN).alias("best"), min_by(scored, scored, SHOWN).alias("worst")]
    return {row.status: row for row in rows.groupBy("status").agg(*columns).collect()}


def _remarks(outcome: RunOutcome, source: Source) -> Iterator[str]:
    if source.skipped:
        yield f"Files skipped as not photos: {source.skipped:,}."
    yield from source.notes
    if outcome.vanished:
        yield f"{outcome.vanished:,} rows are for photos that have left the input; --prune removes them."
    if outcome.unreachable:
        why = f" ({outcome.unreachable_example})" if outcome.unreachable_example else ""
        yield f"Could not reach {outcome.unreachable:,} photos{why}; their rows stay as they were."
        if source.lists_paths:
            yield "If they have moved, name their folder with --root and add --moved."
    for name, count in outcome.retired.items():
        yield f"{count:,} rows could not be brought up to date, and keep their earlier value in {name}."
