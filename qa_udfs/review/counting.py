"""Apply a cut as `select` does, and bring its counts and a sample of its rows to the driver."""

from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from qa_udfs.curation.image_store import ROWS_TO_READ, ImageStore, is_slow, needs_spark
from qa_udfs.curation.selection.apply import mark_dropped
from qa_udfs.curation.selection.counts import count_cut
from qa_udfs.curation.selection.cut import Cut
from qa_udfs.curation.selection.cut_warnings import cut_warnings
from qa_udfs.curation.selection.decisions import match_decisions
from qa_udfs.curation.selection.reasons import COPY_OF, FAILED, REASON, cached
from qa_udfs.curation.selection.relabel import relabel
from qa_udfs.labels.reader import Labels
from qa_udfs.review.classes import Choices
from qa_udfs.review.closeness import MARGINS, ORDER, Closeness
from qa_udfs.review.findings import CLASS, FOLDER, Count, Fate, Verdict
from qa_udfs.review.images import IMAGE, KnownImages, image_column, is_among
from qa_udfs.spark.compat import to_arrow
from qa_udfs.tables.scores import Scores

ROWS = 20_000  # the usual size of a sample whose images are read when they are shown
_GROUPS, _PLACE = "_qa_udfs_groups", "_qa_udfs_place"
# Up to here Spark finds the first rows of each part of a table without sorting all of it.
_MOST_OF_A_PART = 1000


class CutCounter:
    """Each count's sample has the rows of all earlier ones. `first_warnings` are those of `select`, at the first."""

    def __init__(
        self, scores: Scores, cut: Cut, others: Sequence[Scores], choices: Choices, store: ImageStore, size: int | None
    ) -> None:
        self.spark, self.first_warnings = scores.rows.sparkSession, list[str]()
        self._scores, self._cut, self._others, self._choices = scores, cut, others, choices
        self._total, slow = scores.rows.agg(F.count("*"), F.count_if(is_slow(scores.address))).collect()[0]
        self._size = size or (ROWS_TO_READ if slow or needs_spark(scores.rows) else ROWS)
        self._known, self._closeness = KnownImages(scores, others, choices, store), Closeness(scores, cut)
        self._order: Column | None = None

    def count(self, readings: list[Labels]) -> Count:
        """With the decisions that `readings` hold."""
        with ExitStack() as cleanup:
            decisions = match_decisions(self._scores, readings) if any(each.rows for each in readings) else None
            relabelled = relabel(self._scores, decisions.images if decisions else ())
            rows = mark_dropped(relabelled.scores, self._cut, self._others, cleanup, decisions)
            judged = self._judged(rows)
            if self._order is None or self._total > self._size:
                judged = cached(judged, cleanup)
            if self._order is None:
                self._order = self._closeness.order(judged)
                counts = count_cut(relabelled.scores, rows, self._cut)
                self.first_warnings = [*cut_warnings(relabelled.scores, self._cut, counts)]
            judged, unseen = judged.withColumn(ORDER, self._order).drop(MARGINS), Counter[tuple[str, Fate]]()
            if self._total <= self._size:
                found = _collected(judged)
            else:
                keys = {*self._known.keys, *(each.key for each in (decisions.images if decisions else ()))}
                found = self._sample(judged, keys)
                unseen = self._unseen(judged, found)
        copies = [row for row in found if row[COPY_OF]]
        self._known.add({row[IMAGE] for row in found}, {row[COPY_OF] for row in copies if row[REASON] == "like_other"})
        warnings = [*(decisions.warnings if decisions else ()), *relabelled.warnings]
        return Count(readings, list(self._known.images), self._verdicts(found), unseen, warnings)

    def _judged(self, rows: DataFrame) -> DataFrame:
        """A row is in the group of each of its classes, and of each folder above it."""
        parts = F.split(F.coalesce(self._scores.folder_name, F.lit("")), "/")
        folders = F.transform(parts, lambda _, number: F.array_join(F.slice(parts, 1, number + 1), "/"))
        groups = F.concat(
            F.transform(F.array_distinct(self._choices.values), lambda name: F.concat(F.lit(CLASS), name)),
            F.transform(F.array_remove(folders, ""), lambda name: F.concat(F.lit(FOLDER), name)),
        )
        return self._closeness.with_margins(rows).select(
            image_column(self._scores),
            F.col("path").cast("string").alias("path"),
            groups.alias(_GROUPS),
            *(REASON, FAILED, COPY_OF, MARGINS),
        )

    def _sample(self, judged: DataFrame, keys: set[str]) -> list[dict[str, Any]]:
        """The rows of `keys`, and three equal parts, and the images that any of those copy.

        The parts are the closest calls of each fate, the closest calls of each fate in each group, and random rows.
        """
        third, order = self._size // 3, [ORDER, IMAGE]
        chosen = judged.filter(F.pmod(F.xxhash64(IMAGE), F.lit(self._total)) < third).select(IMAGE, COPY_OF)
        for part in ([REASON, FAILED], [REASON, FAILED, _GROUPS]):
            placed = judged.withColumn(_PLACE, F.row_number().over(Window.partitionBy(*part).orderBy(*order)))
            firsts = placed.filter(F.col(_PLACE) <= _MOST_OF_A_PART).orderBy(_PLACE, *order).limit(third)
            chosen = chosen.union(firsts.select(IMAGE, COPY_OF))
        chosen = chosen.union(is_among(judged, IMAGE, keys).select(IMAGE, COPY_OF))
        pairs = to_arrow(chosen.select(IMAGE, F.col(COPY_OF)["path"]).distinct())
        keys, originals = (set(each.drop_null().to_pylist()) for each in pairs.columns)
        found = _collected(is_among(judged, IMAGE, keys))
        return found + _collected(is_among(is_among(judged, "path", originals), IMAGE, keys, negated=True))

    def _unseen(self, judged: DataFrame, found: Sequence[dict[str, Any]]) -> Counter[tuple[str, Fate]]:
        rest = is_among(judged, IMAGE, {row[IMAGE] for row in found}, negated=True)
        rest = rest.select(F.explode(F.concat(F.array(F.lit("")), _GROUPS)).alias("name"), REASON, FAILED)
        names = {"", *(name for row in found for name in row[_GROUPS])}
        counts = Counter[tuple[str, Fate]]()
        for name, reason, failed, rows in is_among(rest, "name", names).groupBy(*rest.columns).count().collect():
            counts[self._named(name), Fate(reason, tuple(failed))] += rows
        return counts

    def _verdicts(self, found: Sequence[dict[str, Any]]) -> list[Verdict]:
        """In order. Of several images with one path, a copy is shown beside one that stays."""
        found = sorted(found, key=lambda row: (row[ORDER], row[IMAGE]))
        stayers_last = sorted(found, key=lambda row: row[COPY_OF] is None)
        own = {row["path"]: self._known.keys[row[IMAGE]] for row in stayers_last}
        return [
            Verdict(
                self._known.keys[row[IMAGE]],
                Fate(row[REASON], tuple(row[FAILED])),
                tuple(map(self._named, row[_GROUPS])),
                (self._known.foreign if row[REASON] == "like_other" else own).get(row[COPY_OF]),
                row["similarity"],
                bool(row["conflict"]),
            )
            for row in found
        ]

    def _named(self, group: str) -> str:
        return CLASS + self._choices.name_of(group.removeprefix(CLASS)) if group.startswith(CLASS) else group


def _collected(judged: DataFrame) -> list[dict[str, Any]]:
    """COPY_OF becomes the original's path."""
    copy = F.col(COPY_OF)
    return to_arrow(
        judged.withColumns({COPY_OF: copy["path"], **{n: copy[n] for n in ("similarity", "conflict")}})
    ).to_pylist()
