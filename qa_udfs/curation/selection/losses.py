"""Tell when a cut takes most of a table, or far more of one folder, label or kind than of the rest.

`select` and the report both warn of it. The groups are counted in bounded memory, however many there are.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.spark.capacity import cores
from qa_udfs.spark.compat import to_arrow
from qa_udfs.tables.scores import Scores

# The driver takes this many of the largest groups. The executors screen the others.
MOST_GROUPS = 20_000
LONGEST_NAME = 300
CLASS = "class"  # the name of the grouping by the classes of an image's objects
# A cut is meant to drop these groups, so they get no warning.
_MEANT_TO_GO = {"kind": "blank", "qa_kind": "blank"}

# Fewer images than this say nothing about a group, whatever becomes of them.
FEWEST_GROUP_ROWS = 10
# "Far more" is both: 45% against 25% is, and so is 16% against 1%; 6% against 1% and 65% against 50% are not.
LEAST_GAP, LEAST_ODDS = 0.15, 2.4
# The chance that a cut which ignores the groups warns of any, however many there are.
FALSE_ALARMS = 0.01
MOST_NAMED = 3


@dataclass(frozen=True)
class Grouping:
    """The scored rows grouped by one column, and counted by step. Cut number `n` drops the steps before `n`."""

    name: str
    groups: list[str]  # largest first
    counts: np.ndarray  # (groups, steps)
    totals: np.ndarray  # (steps,), of all rows, also those of groups that are not here
    is_whole: bool = True  # whether every group is listed
    entries: pa.Array | None = None  # for each group, a list of the `step`, `count` and `outcome` of its rows

    @cached_property
    def disparities(self) -> np.ndarray:
        """The `disparity` of each group at each cut, with the shape (groups, cuts)."""
        rows = self.counts.sum(axis=1, keepdims=True)
        found = disparity(rows, _before(self.counts), int(self.totals.sum()), _before(self.totals))
        found[[group == _MEANT_TO_GO.get(self.name) for group in self.groups]] = 0
        return found

    def worst_hit(self, cut: int) -> list[int]:
        """The indices of the groups that the warning at `cut` names, and of one more if there is one."""
        raised = np.flatnonzero(self.disparities[:, cut])
        return raised[np.argsort(-self.disparities[raised, cut], kind="stable")][: MOST_NAMED + 1].tolist()

    def outcomes_of(self, index: int) -> list[tuple[Any, int]]:
        """Each outcome in a group, with its number of rows."""
        assert self.entries is not None
        return [(each["outcome"], each["count"]) for each in self.entries[index].as_py()]

    def warnings(self, cut: int, cause: Callable[[int], str] | None = None) -> list[str]:
        """A sentence for each of the MOST_NAMED groups that are worst hit at `cut`, worst first.

        `cause` gives the words to add for the group with an index.
        """
        lines, worst_hit = [], self.worst_hit(cut)
        for index in worst_hit[:MOST_NAMED]:
            rows, lost = int(self.counts[index].sum()), int(self.counts[index, :cut].sum())
            rest = (int(self.totals[:cut].sum()) - lost) / (int(self.totals.sum()) - rows)
            lines.append(
                f"the cut drops {lost / rows:.0%} of {self.name} '{self.groups[index]}'"
                f" ({lost:,} of {rows:,}) and {rest:.0%} of the rest{cause(index) if cause else ''}"
            )
        if len(worst_hit) > MOST_NAMED:
            lines[-1] += ", and other groups fare as badly"
        return lines


def count_groups(
    scores: Scores, rows: DataFrame, by: dict[str, Column], step: Column, steps: int, outcome: Column | None = None
) -> tuple[list[Grouping], list[tuple[Any, int]]]:
    """Count `rows` by their `step` in each grouping of `by`, and by their `outcome`, all in one query.

    A row whose step is null counts only for its outcome. Each Grouping has the largest groups, and any other that
    the warning of some cut names. Each value of `outcome` comes with its number of rows.
    """
    labels = (F.when(step.isNotNull(), _labels(scores, name, key)) for name, key in by.items())
    keys = F.array(*labels, F.array(F.lit("")))  # after the groupings comes one in which every row has the same name
    outcome = F.lit("") if outcome is None else outcome
    is_last = F.col("grouping") == len(by)
    counted = (
        rows.select(step.alias("step"), outcome.alias("outcome"), keys.alias("keys"))
        .select("step", "outcome", F.posexplode("keys").alias("grouping", "names"))
        .select("step", "grouping", "outcome", F.explode("names").alias("name"))
        .filter("name IS NOT NULL")
        .groupBy("grouping", "name", "outcome", "step")
        .count()
        .withColumn("entry", F.expr("IF(step >= 0, struct(step, count, outcome), NULL)"))
        .groupBy("grouping", "name", F.when(is_last, F.col("outcome")).alias("outcome"))
        .agg(F.sum("count").alias("rows"), F.collect_list("entry").alias("counts"))
    )
    found = to_arrow(counted.orderBy(~is_last, F.desc("rows"), "grouping", "name").limit(MOST_GROUPS))
    by_outcome = found.slice(0, found["grouping"].to_pylist().count(len(by)))
    names, totals = [CLASS if name == scores.classes else name for name in by], _counts(by_outcome, steps).sum(axis=0)
    outcomes = [(each["outcome"], each["rows"]) for each in by_outcome.to_pylist()]
    is_complete = len(found) < MOST_GROUPS
    if not is_complete and (smallest := found["rows"][-1].as_py()) >= FEWEST_GROUP_ROWS:
        rest = counted.filter(F.col("rows").between(FEWEST_GROUP_ROWS, smallest)).coalesce(cores(rows.sparkSession))
        worst_hit = to_arrow(rest.mapInArrow(partial(_screen, names=names, totals=totals), counted.schema))
        found = pa.concat_tables([found, worst_hit.cast(found.schema)])
    groupings = (_grouping(found, number, name, totals)[0] for number, name in enumerate(names) if totals.any())
    return [replace(each, is_whole=is_complete or each.counts.sum() == totals.sum()) for each in groupings], outcomes


def disparity(rows: np.ndarray, lost: np.ndarray, all_rows: int, all_lost: np.ndarray | int) -> np.ndarray:
    """0 for a group that loses no more than its share, and else the strength of the evidence. Arguments broadcast.

    The evidence is the log-likelihood ratio of two rates of loss against one. Each group may use as much of
    FALSE_ALARMS as it has of the rows, so that a million small folders raise no more warnings than ten large ones.
    """
    others, others_lost = all_rows - rows, all_lost - lost
    with np.errstate(divide="ignore", invalid="ignore"):
        share, rest = lost / rows, others_lost / others
        evidence = _likelihood(rows, lost) + _likelihood(others, others_lost) - _likelihood(all_rows, all_lost)
        is_far = (share - rest >= LEAST_GAP - 1e-9) & (share * (1 - rest) >= LEAST_ODDS * rest * (1 - share))
        is_sure = (np.minimum(rows, others) >= FEWEST_GROUP_ROWS) & (evidence >= np.log(all_rows / rows / FALSE_ALARMS))
    return np.where(is_far & is_sure, evidence, 0)


def describe_harsh_cut(cut: str, dropped: int, rows: int) -> list[str]:
    """The warning for a cut on a shipped model, if `dropped` is more than half of the `rows` that are ok."""
    if 2 * dropped <= rows:
        return []
    return [
        f"{cut} drops {dropped / rows:.0%} of the images ({dropped:,} of {rows:,}). A shipped model learned from"
        " everyday photos, and may misjudge these. Keep the best share with `select --top`, or teach a model of your"
        " own with `qa-udfs label`."
    ]


def _labels(scores: Scores, name: str, key: Column) -> Column:
    """The names of a row's groups as people read them. Folders are named from the scored input down."""
    if name == scores.classes:
        return key
    text = scores.folder_name if name == "folder" else key.cast("string")
    return F.array(F.coalesce(text, F.lit("(null)")))


def _grouping(found: pa.Table, number: int, name: str, totals: np.ndarray) -> tuple[Grouping, list[int]]:
    """The grouping with this `number`, and the index in `found` of each of its groups."""
    groups, sizes = found["name"].to_pylist(), found["rows"].to_pylist()
    once = {groups[index]: index for index, each in enumerate(found["grouping"].to_pylist()) if each == number}
    indices = sorted(once.values(), key=lambda index: (-sizes[index], groups[index]))
    counts = _counts(found, len(totals))[indices]
    names, entries = [_shortened(groups[index]) for index in indices], found["counts"].take(pa.array(indices, "int64"))
    return Grouping(name, names, counts, totals, entries=entries), indices


def _counts(found: pa.Table, steps: int) -> np.ndarray:
    """The column `counts`, in the shape (rows, steps)."""
    counts, lists = np.zeros((len(found), steps), np.int64), found["counts"].combine_chunks()
    step, rows = (field.to_numpy() for field in lists.flatten().flatten()[:2])
    np.add.at(counts, (lists.value_parent_indices().to_numpy(), step), rows)
    return counts


def _screen(batches: Iterator[pa.RecordBatch], names: list[str], totals: np.ndarray) -> Iterator[pa.RecordBatch]:
    """Pass on only the groups that are among the worst hit at some cut."""
    kept: list[pa.RecordBatch] = []
    for batch in batches:
        table, indices = pa.Table.from_batches([*kept, batch]), list[int]()
        for number, name in enumerate(names):
            grouping, own = _grouping(table, number, name, totals)
            indices += {own[group] for cut in range(len(totals)) for group in grouping.worst_hit(cut)}
        kept = table.take(pa.array(indices, pa.int64())).to_batches()
    yield from kept


def _before(counts: np.ndarray) -> np.ndarray:
    return counts.cumsum(axis=-1) - counts


def _shortened(name: str) -> str:
    return name if len(name) <= LONGEST_NAME else f"...{name[-LONGEST_NAME:]}"


def _likelihood(rows: np.ndarray | int, lost: np.ndarray | int) -> np.ndarray:
    """The binomial log-likelihood at its own rate."""
    return _n_log_n(lost) + _n_log_n(rows - lost) - _n_log_n(rows)


def _n_log_n(count: np.ndarray | int) -> np.ndarray:
    return count * np.log(np.maximum(count, 1))
