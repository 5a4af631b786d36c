"""The step `--decisions`: keep, drop or relabel the single images that a label file names."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.console import counted
from qa_udfs.curation.selection.reasons import FOUND, KEY, PINNED, drop
from qa_udfs.errors import LabelError
from qa_udfs.labels.matching import PhotoIndex, folder_key, stem
from qa_udfs.labels.reader import DECISION, Label, LabelOptions, Labels, class_key, examples, read_labels
from qa_udfs.spark.compat import from_arrow, to_arrow
from qa_udfs.storage.locations import LocalPath, Location
from qa_udfs.tables.scores import Scores
from qa_udfs.text.decoding import best_reading

KEEP, DROP = "keep", "drop"


@dataclass(frozen=True)
class Decision:
    path: str
    sha256: str | None
    is_ok: bool
    label: str  # KEEP, DROP or a class
    is_named: bool  # False for an image that only has the same bytes as one that the file names

    @property
    def key(self) -> str:
        return f"{self.sha256 or ''}:{self.path}"

    def rules(self, *, drops_copies: bool) -> bool:
        """Whether it settles the image's fate. A cut that `drops_copies` may still drop one that is not named."""
        return self.is_named or self.label == DROP or not drops_copies


@dataclass(frozen=True)
class Decisions:
    images: list[Decision]
    summary: str
    warnings: list[str]


def read_decisions(file: str) -> list[Labels]:
    """Each reading of the file. It may have no decision yet, as `review` begins it."""
    if not isinstance(location := Location(file), LocalPath):
        raise LabelError(f"--decisions takes a file on this machine, not {file}")
    try:
        return read_labels(location.path, LabelOptions(classes=True, may_be_empty=True, score_col=DECISION))
    except LabelError as error:
        if "found no name column" not in str(error):
            raise
    try:
        return read_labels(location.path, LabelOptions(classes=True, may_be_empty=True))
    except LabelError as error:  # its advice names options of `train`
        advice = "; --decisions needs the columns `path` and `label`"
        raise LabelError(re.sub(r"(\. Name them|; choose one) with --.*", advice, str(error))) from None


def match_decisions(scores: Scores, readings: Sequence[Labels]) -> Decisions:
    return decide(_rows_in_question(scores, [label for each in readings for label in each.rows]), readings)


def decide(
    rows: Sequence[tuple[str, str | None, bool]], readings: Sequence[Labels], index: PhotoIndex | None = None
) -> Decisions:
    """Each row is a path, a hash and whether it is ok. Raises where a name fits several, or two lines disagree.

    A caller that has the `index` of the rows saves the time to build it.
    """
    index = index or PhotoIndex([path for path, _, _ in rows], [sha256 for _, sha256, _ in rows])
    labels = best_reading(readings, lambda each: sum(bool(index.find(label.name)) for label in each.rows))
    named, missing = _match(labels.rows, index)
    words = {
        n: key if (key := class_key(each.text).rstrip(".")) in (KEEP, DROP) else each.text for n, each in named.items()
    }
    by_hash = defaultdict(set)
    for position, label in named.items():
        if label.sha256 and label.sha256 == index.hashes[position]:
            by_hash[label.sha256].add(words[position])
    shared = {sha256: min(each) for sha256, each in by_hash.items() if len(each) == 1}
    found = ((row, words.get(n) or shared.get(row[1] or ""), n in named) for n, row in enumerate(rows))
    images = [Decision(*row, label, is_named) for row, label, is_named in found if label]

    counts = Counter(each.label if each.label in (KEEP, DROP) else "" for each in images)
    summary = f"Decisions: {counts[KEEP]:,} to keep, {counts[DROP]:,} to drop, {counts['']:,} with a class"
    summary += f", {len(missing):,} matching nothing" * bool(missing)
    summary += f", {counted(len(labels.unrated), 'line')} left blank" * bool(labels.unrated)
    unusable = [each.path for each in images if not each.is_ok and each.label != DROP]
    copies = [each.path for each in images if not each.is_named and each.label == DROP]
    problems = {
        "decision": (missing, "matched no image"),
        "image": (unusable, "cannot be kept as decided, since only a row whose status is ok is exported"),
        "other image": (
            copies,
            "went with a byte-identical one marked `drop`; add a line that says `keep` to save one",
        ),
    }
    warnings = [
        f"{counted(len(some), noun)} {text}: {examples(some)}" for noun, (some, text) in problems.items() if some
    ]
    return Decisions(images, f"{summary}.", warnings)


def apply_decisions(scores: Scores, rows: DataFrame, decisions: Decisions, *, drops_copies: bool) -> DataFrame:
    """Drop rows, and pin those that are kept or given a class."""
    ruled = [each for each in decisions.images if each.rules(drops_copies=drops_copies)]
    rows = with_values(scores, rows, ruled, {FOUND: pa.array([each.label == DROP for each in ruled], pa.bool_())})
    rows = drop(rows, F.col(FOUND), "decision")
    return rows.withColumn(PINNED, F.coalesce(~F.col(FOUND), F.lit(False))).drop(FOUND)


def with_values(scores: Scores, rows: DataFrame, images: Sequence[Decision], values: dict[str, pa.Array]) -> DataFrame:
    """`rows` with the columns `values`, which have a value for each of the `images`, and are null in other rows."""
    keys = pa.array([each.key for each in images], pa.string())
    found = F.broadcast(from_arrow(rows.sparkSession, pa.table({KEY: keys, **values})).dropDuplicates([KEY]))
    return rows.join(found, image_key(scores) == F.col(KEY), "left").drop(KEY)


def image_key(scores: Scores) -> Column:
    """What the rows that share a decision have in common: their hash and their path. It is `Decision.key`."""
    return F.concat(F.coalesce(_hash(scores), F.lit("")), F.lit(":"), F.col("path").cast("string"))


def _match(labels: Sequence[Label], index: PhotoIndex) -> tuple[dict[int, Label], list[str]]:
    """The line for each position in `index`, and the names that fit none. The name tells equal hashes apart."""
    with_hash = defaultdict(list)
    for position, sha256 in enumerate(index.hashes):
        with_hash[sha256].append(position)
    by_name = [index.find(label.name) for label in labels]
    by_both = [
        [n for n in found if index.hashes[n] == each.sha256] for each, found in zip(labels, by_name, strict=True)
    ]
    # A line that repeats another's hash under the name of a different image was copied, and then given that name.
    taken = {label.sha256 for label, found in zip(labels, by_both, strict=True) if found}
    named: dict[int, Label] = {}
    missing, ambiguous, conflicts = [], [], []
    for label, namesakes, exact in zip(labels, by_name, by_both, strict=True):
        by_hash = [] if label.sha256 in taken and namesakes else with_hash.get(label.sha256, [])
        if not (found := exact[:1] or by_hash[:1] or namesakes):
            missing.append(label.name)
        elif len(found) > 1:
            ambiguous.append(f"{label.name} on line {label.line} ({examples([index.paths[n] for n in found], 2)})")
        elif (earlier := named.setdefault(found[0], label)).text != label.text:
            conflicts.append(f"{label.name} ({earlier.text} on line {earlier.line}, {label.text} on line {label.line})")
    if ambiguous:
        raise LabelError(f"--decisions: a name fits several images; add its folder or its hash: {examples(ambiguous)}")
    if conflicts:
        raise LabelError(f"--decisions: two lines disagree about one image: {examples(conflicts)}")
    return named, missing


def _hash(scores: Scores) -> Column:
    return F.lower(scores.sha256.cast("string"))


def _rows_in_question(scores: Scores, labels: Sequence[Label]) -> list[tuple[str, str | None, bool]]:
    """The path, hash and state of the rows that `labels` may mean. Of a large table, only those reach the driver."""
    rows = scores.rows.select(F.col("path").cast("string"), _hash(scores), scores.is_ok).toDF("path", "sha256", "ok")
    rows = rows.filter("path IS NOT NULL")
    stems, hashes = {stem(each.name) for each in labels}, {each.sha256 for each in labels}
    screen = partial(_screen, stems=stems, hashes=hashes, folders={folder_key(each.name) for each in labels})
    batches = to_arrow(rows if scores.is_small else rows.mapInArrow(screen, rows.schema)).to_batches()
    found = {tuple(row.values()) for batch in screen(batches) for row in batch.to_pylist()}
    return sorted(found, key=str)


def _screen(
    batches: Iterable[pa.RecordBatch], stems: set[str], hashes: set[str], folders: set[str]
) -> Iterator[pa.RecordBatch]:
    """One row of each of the `folders` passes too, or `cats/1.jpg` could be taken to mean `dogs/1.jpg`."""
    unseen = set(folders)
    for batch in batches:
        passes = []
        for path, sha256 in zip(batch["path"].to_pylist(), batch["sha256"].to_pylist(), strict=True):
            if is_first := bool(unseen) and (folder := folder_key(path)) in unseen:
                unseen.remove(folder)
            passes.append(is_first or sha256 in hashes or stem(path) in stems)
        yield batch.filter(pa.array(passes, pa.bool_()))
