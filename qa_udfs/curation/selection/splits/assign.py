"""Give each kept row a split."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from qa_udfs.curation.duplicates.labels import TRAINING, split_rank
from qa_udfs.curation.selection.reasons import REASON, still_kept
from qa_udfs.spark.fields import col
from qa_udfs.tables.scores import Scores


@dataclass(frozen=True)
class Assignment:
    rows: DataFrame  # all rows, with the column `split` filled for those that are kept
    summary: list[str]
    warnings: list[str]


def assign_splits(
    scores: Scores, rows: DataFrame, cut: Any, new_classes: Mapping[str, str], cleanup: ExitStack
) -> Assignment:
    name = next((each for each in rows.columns if each.lower() == "split"), None)
    given = (col(name) if name else F.lit(None)).cast("string")
    key = scores.group(cut.group_by) if cut.group_by else F.coalesce(scores.sha256, F.col("path"))
    draw, (train, val, _) = F.pmod(F.xxhash64(key, F.lit(cut.seed)), F.lit(10**6)) / 10**6, cut.split.fractions
    drawn = F.when(draw < train, "train").when(draw < train + val, "val").otherwise("test")
    split = F.when(F.col(REASON).isNull() & (split_rank(given) == TRAINING), drawn).otherwise(given)
    rows = rows.withColumn(name or "split", split)
    counts = still_kept(rows).groupBy(col(name or "split")).count().collect()
    return Assignment(rows, ["Splits: " + ", ".join(f"{count:,} in {each}" for each, count in sorted(counts))], [])
