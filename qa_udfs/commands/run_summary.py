"""What `score`, `features` and `ingest` print when they end."""

import pickle
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from qa_udfs.console import show, show_table
from qa_udfs.errors import InputError
from qa_udfs.imaging.status import Status
from qa_udfs.runs.commit import Outcome
from qa_udfs.sources.source import Source
from qa_udfs.spark.fields import col
from qa_udfs.tables.formats.base import Table

SHOWN = 3
# Reasons may hold numbers and names, so only the commonest are counted on.
_CAUSES_KEPT = 100
# Such an image was read as far as the user's limits allow.
_READ = (Status.OK, Status.TOO_SMALL, Status.TOO_LARGE)


@dataclass
class _Tally:
    rows: Counter[str] = field(default_factory=Counter)  # by status
    causes: Counter[tuple[str, str]] = field(default_factory=Counter)
    examples: dict[str, tuple[str, str]] = field(default_factory=dict)
    scores: list[tuple[float, str]] = field(default_factory=list)  # the lowest and the highest, in order

    def add(self, other: "_Tally") -> None:
        self.rows += other.rows
        self.causes = Counter(dict((self.causes + other.causes).most_common(_CAUSES_KEPT)))
        self.examples |= {status: min(each, self.examples.get(status, each)) for status, each in other.examples.items()}
        self.scores = _ends(sorted(self.scores + other.scores))


def show_summary(table: Table, output: str, outcome: Outcome, source: Source, *, by: str | None) -> None:
    """Rows by status, the speed, and the best and worst by the column `by`. Raises if no image could be read."""
    tally = _tally_table(table, ["path", "status", "error", *([by] if by else [])])
    total = tally.rows.total()
    show(f"{total:,} rows in {output}")
    examples = {status: "{}: {}".format(*example) for status, example in tally.examples.items()}
    show_table(
        ["status", "rows", "example"],
        ([each, tally.rows[each], examples.get(each)] for each in Status if tally.rows[each]),
    )
    speed = (
        f" in {outcome.seconds:.1f} s, {outcome.photos / outcome.seconds:.1f} photos a second" if outcome.photos else ""
    )
    done = total - outcome.photos - outcome.vanished - outcome.unreachable
    show(f"Read {outcome.photos:,} photos{speed}; {done:,} were already done.")
    for line in _remarks(outcome, source):
        show(line)
    for end, scores in (("best", tally.scores[::-1]), ("worst", tally.scores)) if tally.scores else ():
        show()
        show_table([str(by), end], scores[:SHOWN], number=".1f")
    if total and not any(tally.rows[status] for status in _READ):
        (status, reason), count = tally.causes.most_common(1)[0]
        column = source.read_settings.get("image_col")
        hint = f"; if the images are not in the column {column!r}, name theirs with --image-col" if column else ""
        raise InputError(f"no image could be read: {count:,} of {total:,} are {status} ({reason}){hint}")


def _remarks(outcome: Outcome, source: Source) -> Iterator[str]:
    if source.skipped:
        yield f"Files skipped as not photos: {source.skipped:,}."
    yield from source.notes
    if outcome.vanished:
        yield f"{outcome.vanished:,} rows are for photos that have left the input; --prune removes them."
    if outcome.unreachable:
        why = f" ({outcome.obstacle})" if outcome.obstacle else ""
        yield f"Could not reach {outcome.unreachable:,} photos{why}; their rows stay as they were."
    for name, count in outcome.retired.items():
        yield f"{count:,} rows could not be brought up to date, and keep their earlier value in {name}."


def _tally_table(table: Table, columns: list[str]) -> _Tally:
    if (rows := table.small_rows(columns)) is not None:
        return _tally(rows.select(columns).to_batches())
    tally = _Tally()
    for row in table.read().select(*map(col, columns)).mapInArrow(_pickled_tally, "tally binary").collect():
        tally.add(pickle.loads(row[0]))
    return tally


def _pickled_tally(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    yield pa.record_batch([[pickle.dumps(_tally(batches))]], names=["tally"])


def _tally(batches: Iterable[pa.RecordBatch]) -> _Tally:
    tally = _Tally()
    for batch in batches:
        part = _Tally(Counter({each["values"]: each["counts"] for each in batch["status"].value_counts().to_pylist()}))
        for row in batch.filter(pc.not_equal(batch["status"], Status.OK.value)).to_pylist():
            status, example = row["status"], (row["path"], row["error"])
            part.causes[status, row["error"]] += 1
            part.examples[status] = min(example, part.examples.get(status, example))
        if batch.num_columns > 3:
            scored = batch.filter(batch.column(3).is_valid())
            order = pc.sort_indices(scored.column(3))
            ends = scored.take(order if len(order) <= 2 * SHOWN else pa.concat_arrays([order[:SHOWN], order[-SHOWN:]]))
            part.scores = list(zip(ends.column(3).to_pylist(), ends["path"].to_pylist(), strict=True))
        tally.add(part)
    return tally


def _ends(scores: list[tuple[float, str]]) -> list[tuple[float, str]]:
    return scores if len(scores) <= 2 * SHOWN else scores[:SHOWN] + scores[-SHOWN:]
