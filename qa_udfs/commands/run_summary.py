"""What `score`, `features` and `ingest` print when they end."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from qa_udfs.console import show, show_table
from qa_udfs.imaging.status import Status
from qa_udfs.spark.fields import col
from qa_udfs.tables.incremental import Outcome

SHOWN = 3


def show_summary(
    rows: DataFrame, output: str, outcome: Outcome, *, skipped: int, vanished: int, by: str | None
) -> None:
    """Rows by status, the speed, and the best and worst by the column `by`."""
    measures = [F.count("*").alias("rows"), F.min(F.struct("path", "error")).alias("example")]
    if by:
        entry = F.struct(col(by), "path")
        measures += [F.max_by(entry, col(by), SHOWN).alias("best"), F.min_by(entry, col(by), SHOWN).alias("worst")]
    found = {row["status"]: row for row in rows.groupBy("status").agg(*measures).collect()}
    total = sum(row["rows"] for row in found.values())
    show(f"{total:,} rows in {output}")
    show_table(
        ["status", "rows", "example"],
        (
            [status, row["rows"], None if status == Status.OK else "{}: {}".format(*row["example"])]
            for status in Status
            if (row := found.get(status))
        ),
    )
    speed = (
        f" in {outcome.seconds:.1f} s, {outcome.photos / outcome.seconds:.1f} photos a second" if outcome.photos else ""
    )
    show(f"Read {outcome.photos:,} photos{speed}; {total - outcome.photos - vanished:,} were already done.")
    if skipped:
        show(f"Files skipped as not photos: {skipped:,}.")
    if vanished:
        show(f"{vanished:,} rows are for photos that have left the input; --prune removes them.")
    for end in ("best", "worst") if by and Status.OK in found else ():
        show()
        show_table([str(by), end], found[Status.OK][end], number=".1f")
