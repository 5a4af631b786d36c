"""What has become of each row's image, now that the input lies in a new place."""

from enum import StrEnum, auto

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from qa_udfs.sources.source import REPEAT


class Fate(StrEnum):
    MOVED = auto()  # its bytes lie under the same name in the new place
    RENAMED = auto()  # they lie under a name that the table does not have
    CHANGED = auto()  # its name has other bytes
    MISSING = auto()  # its name is not there, or cannot be read
    NEW = auto()  # an image without a row


FOUND = (Fate.MOVED.value, Fate.RENAMED.value)


def with_fates(stored: DataFrame, found: DataFrame) -> DataFrame:
    """A row for each stored row and each new image, with its `fate`. They pair by name and hash, then by either.

    Both frames have `name`, `sha256` and `keyless`. `stored` has REPEAT, and `found` `new_repeat` and `new_address`.
    The result has the columns of `stored`, those two, and `new_name`.
    """
    old = stored.select(F.struct("*").alias("old"))
    rows = old.unionByName(found.select(F.struct("*").alias("new")), allowMissingColumns=True)
    name, sha256, keyless = (F.coalesce(f"old.{each}", f"new.{each}") for each in ("name", "sha256", "keyless"))
    has_new, has_old = (F.max(F.col(side).isNotNull()).over(Window.partitionBy(name)) for side in ("new", "old"))
    rows = rows.withColumn("free", keyless | ~(has_new & has_old))  # whether it may pair under another name
    under_any_name = F.when(F.col("free"), F.concat(keyless.cast("string"), sha256))
    for evidence in (F.concat_ws("\n", name, sha256), under_any_name, name):
        rows = _paired(rows, evidence)
    fate = (
        F.when(F.col("old").isNull(), Fate.NEW.value)
        .when(F.col("new").isNull(), Fate.MISSING.value)
        .when(F.col("old.name") != F.col("new.name"), Fate.RENAMED.value)
        .when(F.col("old.sha256").eqNullSafe(F.col("new.sha256")), Fate.MOVED.value)
        .when(F.col("new.sha256").isNull(), Fate.MISSING.value)
        .otherwise(Fate.CHANGED.value)
    )
    new = F.col("new.name").alias("new_name"), "new.new_repeat", "new.new_address"
    return rows.select("old.*", *new, fate.alias("fate"))


def _paired(rows: DataFrame, evidence: Column) -> DataFrame:
    """Merge each `old` row that is still alone with a `new` one that has the same `evidence`, in the order of keys."""
    is_new = F.col("old").isNull()
    key = F.struct(F.coalesce("old.name", "new.name"), F.coalesce(f"old.{REPEAT}", "new.new_repeat"))
    shared = F.when(is_new | F.col("new").isNull(), F.concat(F.lit("="), evidence))
    rows = rows.withColumn("evidence", F.coalesce(shared, F.to_json(F.struct(is_new, key))))
    rows = rows.withColumn("rank", F.row_number().over(Window.partitionBy("evidence", is_new).orderBy(key)))
    merged = (F.first(name, ignorenulls=True).alias(name) for name in ("old", "new", "free"))
    return rows.groupBy("evidence", "rank").agg(*merged)
