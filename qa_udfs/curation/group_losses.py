"""Count what a series of cuts takes from each folder, label and kind, in bounded memory however many there are."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.curation.fairness import FEWEST_GROUP_ROWS, MOST_NAMED, GroupLoss, describe_losses, disparity
from qa_udfs.spark.capacity import cores
from qa_udfs.spark.compat import to_arrow
from qa_udfs.tables.scores import Scores

# The driver takes this many of the largest groups. The executors screen the others.
MOST_GROUPS = 20_000
LONGEST_NAME = 300
CLASS = "class"  # the name of the grouping by the classes of an image's objects
# A cut is meant to drop these groups, so they get no warning.
_MEANT_TO_GO = {"kind": "blank", "qa_kind": "blank"}


@dataclass(frozen=True)
class Grouping:
    """The scored rows grouped by one column, and counted by step. Cut number `n` drops the steps before `n`."""

    name: str
    groups: list[str]  # largest first
    counts: np.ndarray  # (groups, steps)
    totals: np.ndarray  # (steps,), of all rows, also those of groups that are not here
    is_whole: bool = True  # whether every group is listed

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

    def warnings(self, cut: int) -> list[str]:
        overall = int(self.totals.sum()), int(self.totals[:cut].sum())
        losses = [
            GroupLoss(self.groups[each], int(self.counts[each].sum()), int(self.counts[each, :cut].sum()), *overall)
            for each in self.worst_hit(cut)
        ]
        return describe_losses(self.name, losses)


def count_groups(
    scores: Scores, rows: DataFrame, by: dict[str, Column], step: Column, steps: int, outcome: Column | None = None
) -> tuple[list[Grouping], dict[str, int]]:
    """Count `rows` by their `step` in each grouping of `by`, and by their `outcome`, all in one query.

    A row whose step is null counts only for its outcome. Each Grouping has the largest groups, and any other that
    the warning of some cut names.
    """
    labels = (F.when(step.isNotNull(), _labels(scores, name, key)) for name, key in by.items())
    keys = F.array(*labels, F.array(F.lit("") if outcome is None else outcome))
    counted = (
        rows.select(step.alias("step"), F.posexplode(keys).alias("grouping", "names"))
        .select("step", "grouping", F.explode("names").alias("name"))
        .filter("name IS NOT NULL")
        .groupBy("grouping", "name", "step")
        .count()
        .groupBy("grouping", "name")
        .agg(F.expr("sum(count) AS rows"), F.expr("collect_list(IF(step >= 0, struct(step, count), NULL)) AS counts"))
    )
    found = to_arrow(
        counted.orderBy(F.col("grouping") < len(by), F.desc("rows"), "grouping", "name").limit(MOST_GROUPS)
    )
    by_outcome, indices = _grouping(found, len(by), "", np.zeros(steps))
    names, totals = [CLASS if name == scores.classes else name for name in by], by_outcome.counts.sum(axis=0)
    outcomes = {found["name"][index].as_py(): found["rows"][index].as_py() for index in indices}
    is_complete = len(found) < MOST_GROUPS
    if not is_complete and (smallest := found["rows"][-1].as_py()) >= FEWEST_GROUP_ROWS:
        rest = counted.filter(F.col("rows").between(FEWEST_GROUP_ROWS, smallest)).coalesce(cores(rows.sparkSession))
        worst_hit = to_arrow(rest.mapInArrow(partial(_screen, names=names, totals=totals), counted.schema))
        found = pa.concat_tables([found, worst_hit.cast(found.schema)])
    groupings = (_grouping(found, number, name, totals)[0] for number, name in enumerate(names) if totals.any())
    return [replace(each, is_whole=is_complete or each.counts.sum() == totals.sum()) for each in groupings], outcomes


def _labels(scores: Scores, name: str, key: Column) -> Column:
    """The names of a row's groups as people read them. Folders are named from the scored input down."""
    if name == scores.classes:
        return key
    text = key.cast("string")
    if name == "folder" and (root := scores.origin):
        below = F.when(text.startswith(f"{root}/"), F.substring(text, len(root) + 2, 2**30))
        text = F.coalesce(below, F.when(text == root, "."), text)
    return F.array(F.coalesce(text, F.lit("(null)")))


def _grouping(found: pa.Table, number: int, name: str, totals: np.ndarray) -> tuple[Grouping, list[int]]:
    """The grouping with this `number`, and the index in `found` of each of its groups."""
    groups, sizes = found["name"].to_pylist(), found["rows"].to_pylist()
    once = {groups[index]: index for index, each in enumerate(found["grouping"].to_pylist()) if each == number}
    indices = sorted(once.values(), key=lambda index: (-sizes[index], groups[index]))
    counts = np.zeros((len(found), len(totals)), np.int64)
    lists = found["counts"].combine_chunks()
    steps, rows = (field.to_numpy() for field in lists.flatten().flatten())
    counts[lists.value_parent_indices().to_numpy(), steps] = rows
    return Grouping(name, [_shortened(groups[index]) for index in indices], counts[indices], totals), indices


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
