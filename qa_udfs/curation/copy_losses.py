"""What to tell a user about the copies that a cut drops: leaks between splits, conflicting labels, and large losses."""

from dataclasses import dataclass

from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F

from qa_udfs.console import counted
from qa_udfs.curation.duplicates.labels import LABELS, TEST, VALIDATION, split_rank
from qa_udfs.curation.selection import COPY_OF, REASON
from qa_udfs.tables.scores import Scores

NEAR_REASONS = ("near_duplicate", "like_other")
COPY_REASONS = ("duplicate", *NEAR_REASONS)
_MOST_SHARE = 0.2  # of a table or a folder, which near-duplicates may take without a warning


@dataclass(frozen=True)
class CopyLosses:
    leaks: str | None  # a sentence for the summary
    warnings: list[str]


def copy_losses(scores: Scores, rows: DataFrame, *, scenes: bool) -> CopyLosses:
    """`rows` are as `mark_dropped` gives them. One query counts everything."""
    copy, is_near = F.col(COPY_OF), F.col(REASON).isin(*NEAR_REASONS)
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
