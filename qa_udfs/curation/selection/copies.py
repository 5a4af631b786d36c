"""The steps that drop copies, and what to tell a user of them: leaks, conflicting labels, and large losses."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame, Row, Window
from pyspark.sql import functions as F

from qa_udfs.console import counted
from qa_udfs.curation.duplicates.distributed import SharedLinks
from qa_udfs.curation.duplicates.frames import CONFLICT, find_groups, find_matches
from qa_udfs.curation.duplicates.labels import LABELS, TEST, VALIDATION, in_conflict, labelled_images, split_rank
from qa_udfs.curation.duplicates.signatures import require_signatures
from qa_udfs.curation.duplicates.threshold import Threshold
from qa_udfs.curation.selection.cut import Cut
from qa_udfs.curation.selection.reasons import (
    COPY_OF,
    FOUND,
    KEY,
    REASON,
    cached,
    copy_of,
    drop_joined,
    row_key,
    still_kept,
)
from qa_udfs.tables.scores import Scores

_NEAR_REASONS = ("near_duplicate", "like_other")
COPY_REASONS = ("duplicate", *_NEAR_REASONS)
_MOST_SHARE = 0.2  # of a table or a folder, which near-duplicates may take without a warning


@dataclass(frozen=True)
class CopyLosses:
    leaks: str | None  # a sentence for the summary
    warnings: list[str]


def drop_copies(
    scores: Scores,
    rows: DataFrame,
    cut: Cut,
    others: Sequence[Scores],
    cleanup: ExitStack,
    shared: SharedLinks | None = None,
) -> DataFrame:
    """Drop the copies of images in `others`, then the exact copies, and then the near ones. Each image has one row.

    The search leaves its links in `shared`, which spares a split its own search if no row was dropped before.
    """
    if cut.finds_copies:
        for table in (scores, *others):
            require_signatures(table.rows, table.location)
    key, threshold = row_key(scores), Threshold(cut.similarity, cut.scenes)
    for other in others:
        searched = still_kept(rows).withColumn(KEY, key)
        matches = find_matches(searched, labelled_images(other), threshold, carry=[KEY])
        cleanup.callback(matches.unpersist)
        found = matches.withColumn(FOUND, copy_of(F.col("copy_of"), similarity=F.col("similarity")))
        rows = _drop_near_copies(rows, found, key, "like_other", cleanup)
    if cut.distinct:
        rows = _drop_exact_copies(rows, F.struct(*scores.identity), cleanup)
    if cut.near_distinct:
        searched = still_kept(rows).withColumn(KEY, key)
        groups = find_groups(searched, threshold, carry=[KEY, LABELS], conflicts=True, shared=shared)
        cleanup.callback(groups.unpersist)
        split = F.max(F.when(F.col("keep"), F.col(LABELS)["split"])).over(Window.partitionBy("group"))
        found = groups.withColumn(FOUND, copy_of(F.col("copy_of"), split, F.col(CONFLICT), F.col("similarity")))
        rows = _drop_near_copies(rows, found, key, "near_duplicate", cleanup)
    return rows


def _drop_near_copies(rows: DataFrame, found: DataFrame, key: Column, reason: str, cleanup: ExitStack) -> DataFrame:
    """`found` is what the search gave, with the value for COPY_OF in FOUND."""
    # In someone else's table two rows may have one key. The join must neither double them nor drop the kept one.
    copies = found.groupBy(KEY).agg(F.when(~F.max("keep"), F.min(FOUND)).alias(FOUND))
    return drop_joined(rows, cached(copies, cleanup), key, F.col(FOUND).isNotNull(), reason, F.col(FOUND))


def _drop_exact_copies(rows: DataFrame, identity: Column, cleanup: ExitStack) -> DataFrame:
    labels, best = F.col(LABELS), F.col(FOUND)
    candidate = F.struct((-labels["rank"]).alias("order"), identity.alias("identity"), labels.alias("labels"))
    copies = still_kept(rows).groupBy(F.col("sha256").alias(KEY))
    firsts = copies.agg(F.min(candidate).alias(FOUND), F.count("*").alias("_n")).filter("_n > 1").drop("_n")
    kept = copy_of(best["identity"]["path"], best["labels"]["split"], in_conflict(labels, best["labels"], F.lit(True)))
    return drop_joined(rows, cached(firsts, cleanup), F.col("sha256"), identity != best["identity"], "duplicate", kept)


def copy_losses(scores: Scores, rows: DataFrame, *, scenes: bool) -> CopyLosses:
    """`rows` are as `mark_dropped` gives them. One query counts everything."""
    copy, is_near = F.col(COPY_OF), F.col(REASON).isin(*_NEAR_REASONS)
    pair = F.struct(F.col("path").cast("string").alias("path"), copy["path"].alias("kept"))
    kept_in = F.when(~copy["split"].eqNullSafe(F.col(LABELS)["split"]) & copy["split"].isNotNull(), copy["split"])
    tallies: dict[str, Column] = {
        "near": is_near,
        "conflicts": copy["conflict"],
        "leaks": kept_in.isNotNull(),
        "in_test": split_rank(kept_in) == TEST,
        "in_val": split_rank(kept_in) == VALIDATION,
    }
    examples = {"near_pair": is_near, "conflict_pair": copy["conflict"]}
    folders = rows.groupBy(scores.group("folder").cast("string").alias("name")).agg(
        F.count("*").alias("rows"),
        *(F.count(F.when(holds, 1)).alias(name) for name, holds in tallies.items()),
        *(F.min(F.when(holds, pair)).alias(name) for name, holds in examples.items()),
    )
    thinned = F.when(F.col("near") > _MOST_SHARE * F.col("rows"), F.struct("near", "rows", "name", "near_pair"))
    found = folders.agg(
        *(F.sum(name).alias(name) for name in ("rows", *tallies)),
        F.min("conflict_pair").alias("conflict_pair"),
        F.count(thinned).alias("thinned"),
        F.max(thinned).alias("worst"),
    ).collect()[0]
    warnings = [_large_loss(found, scenes)] if found.thinned else []
    if found.conflicts:
        warnings.append(
            f"conflicting labels: {counted(found.conflicts, 'dropped row')} had other labels than the copy that "
            f"was kept, such as {found.conflict_pair.path} and {found.conflict_pair.kept}; `duplicates` lists them"
        )
    return CopyLosses(_leaks(found) if found.leaks else None, warnings)


def _large_loss(found: Row, scenes: bool) -> str:
    """A table that loses more than its share has a folder that does."""
    worst = found.worst
    if found.near > _MOST_SHARE * found.rows:
        loss = f"{found.near:,} of the table's {found.rows:,} rows ({found.near / found.rows:.0%})"
    else:
        loss = f"{worst.near:,} of the {worst.rows:,} rows in the folder {worst.name} ({worst.near / worst.rows:.0%})"
        loss += f", and over a fifth of {counted(found.thinned - 1, 'other folder')}" * (found.thinned > 1)
    advice = "without --scenes, different frames of a scene all stay" if scenes else "`report` shows the largest groups"
    example = f"such as {worst.near_pair.path}, which was dropped for {worst.near_pair.kept}"
    return f"near-duplicates take {loss}, {example}; {advice}"


def _leaks(found: Row) -> str:
    others = found.leaks - found.in_test - found.in_val
    places = {"test": found.in_test, "val": found.in_val, "other splits": others}
    stays = ", ".join(f"{count:,} in {name}" for name, count in places.items() if count)
    return f"Leaks across splits: {counted(found.leaks, 'dropped row')} copied an image that stays in another: {stays}."
