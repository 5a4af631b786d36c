"""What `select` tells of its result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame

from qa_udfs.console import table_lines
from qa_udfs.curation.selection.counts import ClauseCount, CutCounts
from qa_udfs.curation.selection.losses import Grouping

_CLASSES_SHOWN = 100


@dataclass(frozen=True, repr=False)
class Selected:
    """The result of a selection. `qa_udfs.select` describes its fields."""

    kept: DataFrame
    dropped: DataFrame
    counts: Mapping[str, int]
    clauses: Mapping[str, ClauseCount]
    summary: list[str]
    warnings: list[str]
    recipe: Mapping[str, Any]

    def __repr__(self) -> str:
        return "\n".join([*self.summary, *(f"warning: {each}" for each in self.warnings)])


def summary_lines(
    counts: CutCounts, written: int, output: str | None, classes: Grouping | None, sentences: list[str | None]
) -> list[str]:
    """Scripts read the first line and the table of reasons, so all else comes after them."""
    dropped = counts.dropped
    lines = [f"Kept {written:,} of {counts.kept + dropped.total():,} rows" + (f" in {output}" if output else "")]
    if dropped:
        lines += table_lines(["dropped for", "rows"], sorted(dropped.items(), key=lambda item: (-item[1], item[0])))
    lines += filter(None, sentences)
    if len(counts.clauses) > 1:
        rows = ((clause, *each) for clause, each in counts.by_clause.items())
        lines += ["", *table_lines(["clause of --where", "fail", "fail it alone"], rows)]
    return [*lines, "", *_class_lines(classes)] if dropped and classes else lines


def _class_lines(classes: Grouping) -> list[str]:
    """The classes that lose the largest share come first."""
    counts = zip(classes.groups, classes.counts.tolist(), strict=True)
    rows = sorted(
        ((name, lost + kept, lost, 100 * lost / (lost + kept)) for name, (lost, kept) in counts),
        key=lambda row: -row[3],
    )
    lines = table_lines(["class", "rows", "dropped", "% dropped"], rows[:_CLASSES_SHOWN], number=".0f")
    others = len(rows) - _CLASSES_SHOWN
    return [*lines, f"The {others:,} other classes lose no larger share."] if others > 0 else lines
