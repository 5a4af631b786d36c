"""Count what a series of cuts takes from each folder, label and kind, in bounded memory however many there are."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.curation.fairness import FEWEST_ROWS, NAMED, Loss, disparity, warnings
from qa_udfs.spark.compat import to_arrow
from qa_udfs.spark.session import cores
from qa_udfs.tables.scores import Scores

# The driver takes this many of the largest groups. The executors screen the others.
MOST_GROUPS = 20_000
LONGEST_NAME = 300
# Losing these is what a cut is for.
_MEANT_TO_GO = {"kind": "blank", "qa_kind": "blank"}


@dataclass(frozen=True)
class Grouping:
    """One way to group the scored rows. Cut number `n` drops the rows of the steps before `n`."""

    name: str
    groups: list[str]  # largest first
    counts: np.ndarray  # (groups, steps)
    totals: np.ndarray  # (steps,), of all rows, also those of groups that are not here

    @property
    def is_whole(self) -> bool:
        return bool(self.counts.sum() == self.totals.sum())

    @cached_property
    def disparities(self) -> np.ndarray:
        """(groups, cuts)"""
        rows = self.counts.sum(axis=1, keepdims=True)
        found = disparity(rows, _before(self.counts), int(self.totals.sum()), _before(self.totals))
        found[[group == _MEANT_TO_GO.get(self.name) for group in self.groups]] = 0
        return found

    def worst_hit(self, cut: int) -> list[int]:
        """The groups that a warning names, and one more if there is one."""
        raised = np.flatnonzero(self.disparities[:, cut])
        return raised[np.argsort(-self.disparities[raised, cut], kind="stable")][: NAMED + 1].tolist()

    def warnings(self, cut: int) -> list[str]:
        overall = int(self.totals.sum()), int(self.totals[:cut].sum())
        losses = [
            Loss(self.groups[each], int(self.counts[each].sum()), int(self.counts[each, :cut].sum()), *overall)
            for each in self.worst_hit(cut)
        ]
        return warnings(self.name, losses)


def count_groups(
    scores: Scores, rows: DataFrame, by: dict[str, Column], step: Column, totals: Sequence[int]
) -> list[Grouping]:
    """Group `rows` in each way of `by`. `totals` is the number of them at each `step`.

    The result holds the largest groups, and any other that the warning of some cut names.
    """
    if not sum(totals):
        return []
    keys = F.array(*labels(scores, by))
    counted = (
        rows.select(step.alias("step"), F.posexplode(keys).alias("way", "name"))
        .groupBy("way", "name", "step")
        .count()
        .groupBy("way", "name")
        .agg(F.expr("sum(count) AS rows"), F.expr("collect_list(struct(step, count)) AS counts"))
    )
    found = to_arrow(counted.orderBy(F.desc("rows"), "way", "name").limit(MOST_GROUPS))
    names, overall = list(by), np.array(totals)
    if len(found) == MOST_GROUPS and (smallest := found["rows"][-1].as_py()) >= FEWEST_ROWS:
        rest = counted.filter(F.col("rows").between(FEWEST_ROWS, smallest)).coalesce(cores(rows.sparkSession))
        alarming = to_arrow(rest.mapInArrow(partial(_screen, names=names, totals=overall), counted.schema))
        found = pa.concat_tables([found, alarming.cast(found.schema)])
    return [_grouping(found, way, name, overall)[0] for way, name in enumerate(names)]


def count_collected(names: Sequence[str], rows: Sequence[Sequence[str]], steps: Sequence[int]) -> list[Grouping]:
    """`count_groups` for rows that the driver has: each has its `labels`, and its place in `steps`."""
    totals, groupings = np.bincount(steps), []
    for name, own in zip(names, zip(*rows, strict=True), strict=True):
        sizes = Counter(own)
        places = {group: n for n, group in enumerate(sorted(sizes, key=lambda group: (-sizes[group], group)))}
        counts = np.zeros((len(places), len(totals)), np.int64)
        np.add.at(counts, (np.array([places[group] for group in own]), np.array(steps)), 1)
        groupings.append(Grouping(name, list(map(_shortened, places)), counts, totals))
    return groupings


def labels(scores: Scores, by: dict[str, Column]) -> list[Column]:
    return [_label(scores, name, key) for name, key in by.items()]


def _label(scores: Scores, name: str, key: Column) -> Column:
    """The group's name as people read it. Folders are named from the scored input down."""
    text = key.cast("string")
    if name == "folder" and (root := scores.origin):
        below = F.when(text.startswith(f"{root}/"), F.substring(text, len(root) + 2, 2**30))
        text = F.coalesce(below, F.when(text == root, "."), text)
    return F.coalesce(text, F.lit("(null)"))


def _grouping(found: pa.Table, way: int, name: str, totals: np.ndarray) -> tuple[Grouping, list[int]]:
    """The groups of one way, each once, and their places in `found`."""
    groups, sizes = found["name"].to_pylist(), found["rows"].to_pylist()
    once = {groups[place]: place for place, each in enumerate(found["way"].to_pylist()) if each == way}
    places = sorted(once.values(), key=lambda place: (-sizes[place], groups[place]))
    counts = np.zeros((len(found), len(totals)), np.int64)
    lists = found["counts"].combine_chunks()
    steps, rows = (field.to_numpy() for field in lists.flatten().flatten())
    counts[lists.value_parent_indices().to_numpy(), steps] = rows
    return Grouping(name, [_shortened(groups[place]) for place in places], counts[places], totals), places


def _screen(batches: Iterator[pa.RecordBatch], names: list[str], totals: np.ndarray) -> Iterator[pa.RecordBatch]:
    """Pass on only the groups that are among the loudest at some cut."""
    kept: list[pa.RecordBatch] = []
    for batch in batches:
        table, places = pa.Table.from_batches([*kept, batch]), list[int]()
        for way, name in enumerate(names):
            grouping, own = _grouping(table, way, name, totals)
            places += {own[group] for cut in range(len(totals)) for group in grouping.worst_hit(cut)}
        kept = table.take(pa.array(places, pa.int64())).to_batches()
    yield from kept


def _before(counts: np.ndarray) -> np.ndarray:
    return counts.cumsum(axis=-1) - counts


def _shortened(name: str) -> str:
    return name if len(name) <= LONGEST_NAME else f"...{name[-LONGEST_NAME:]}"
