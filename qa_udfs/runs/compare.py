"""Compare a table with its source, and sort the rows that differ by what must be done about them."""

import re

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.imaging.status import Status
from qa_udfs.runs.classified_rows import Piles
from qa_udfs.runs.matching import NO_HASH, pair_again, shares_addresses
from qa_udfs.scoring.workload import PHOTO_COLUMNS
from qa_udfs.sources.source import ADDRESS, KEY, REPEAT, USER_COLUMNS, Source
from qa_udfs.spark.fields import col
from qa_udfs.storage.locations import for_spark
from qa_udfs.tables.columns import FILE, SOURCE, table_record
from qa_udfs.tables.formats.base import Table
from qa_udfs.tables.layout import NEW, OLD, TableLayout

# Rows of both. One that has MOVED needs a new address or the input's new values, but no look at its photo.
MOVED, READ, MOVED_AND_READ = "moved", "read", "moved_and_read"
# Rows of the source alone: a photo; one that may be an old row but cannot be read to tell; a place that failed.
ADDED, UNRECOGNISED, FAILED_PLACE = "added", "unrecognised", "failed_place"
# Rows of the table alone. An OBSOLETE one stands for no photo, and a DISPLACED one was named by a place that is gone.
VANISHED, UNREACHABLE, OBSOLETE, DISPLACED = "vanished", "unreachable", "obsolete", "displaced"
_UNSURE = "unsure"

# These depend on limits, extras or permissions, which can change while the photo does not.
RETRIED = [Status.UNREADABLE.value, Status.UNSUPPORTED.value, Status.TOO_SMALL.value, Status.TOO_LARGE.value]
# Ends the `_source` of a corrupt photo. Raise the number when the decoder learns to read files that it called corrupt:
# rows without this ending are tried again.
DECODER_NOTE = ',"decoder":2}'
_ANY_NOTE = ',"decoder":[0-9]+[}]$'
_EXACT_TIMES = {
    "timestampFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSSXXX",
    "timestampNTZFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSS",
}


def differences(source: Source, layout: TableLayout, table: Table, work: str) -> Piles:
    """Piles of rows with `path`, the source's side in NEW and the table's in OLD. Settled rows are left out."""
    new, old = F.col(NEW), F.col(OLD)
    by_place = _named_by_place(source, table_record(layout.schema)["input"])
    stored = table.read()
    rows = _news(source, layout, by_place).join(_olds(stored, layout, by_place), KEY, "full")
    both = new.isNotNull() & old.isNotNull()
    new_side = new.withField("same", both & (new[SOURCE] == old[SOURCE])).withField("clashed", both)
    rows = rows.select("path", new_side.alias(NEW), old.withField("clashed", both).alias(OLD))

    # A whole file is the same photo by its name. Within a file, a key may have passed to another row.
    whole_file = new[ADDRESS]["row"].isNull() & new[ADDRESS]["offset"].isNull() & ~new["by_place"]
    sure = new["same"] | whole_file & (new[ADDRESS]["file"] == F.get_json_object(old[SOURCE], "$.file"))
    if shares_addresses(source):
        sure &= new["digest"] == old["digest"]
    unsure = F.when(both, ~F.coalesce(sure, F.lit(False))).otherwise(
        new.isNull() & ((old[REPEAT] > 0) | old["by_place"] | F.lit(bool(source.unreachable)))
    )
    piles = Piles(work)
    piles.put(rows, F.when(unsure, _UNSURE).otherwise(_pile()))
    if piles.size(_UNSURE):
        lone = piles.take(_UNSURE, ADDED, VANISHED)
        keys = stored.select(*KEY).join(lone.filter(new["clashed"]), "path", "semi")
        any_by_place = bool(source.read_settings) and not lone.filter(old["by_place"]).isEmpty()
        piles.put(pair_again(lone, source, layout.workload, keys, by_place=any_by_place), _pile())
    return piles


def noted(address: str, corrupt: str) -> str:
    """SQL for the `_source` to store, from SQL for the address's JSON and for whether this decoder found it corrupt."""
    return f"IF({corrupt}, concat(substring({address}, 1, length({address}) - 1), '{DECODER_NOTE}'), {address})"


def _pile() -> Column:
    new, old = F.col(NEW), F.col(OLD)
    at = new[ADDRESS]
    read = ~new["same"] | old["due"]
    moved = (
        (new["digest"] != old["digest"]) | (old["path"] != F.col("path")) | new["same"] & (new[SOURCE] != old[SOURCE])
    )
    return (
        F.when(old.isNull() & (at["status"] == Status.UNREADABLE.value) & (at["file"] == F.col("path")), FAILED_PLACE)
        .when(old.isNull(), F.when(new["sha256"] == NO_HASH, UNRECOGNISED).otherwise(ADDED))
        .when(new.isNull() & (old["by_place"] & old["clashed"] | old["stands_for_place"]), OBSOLETE)
        .when(new.isNull() & old["unreachable"].isNotNull(), UNREACHABLE)
        .when(new.isNull(), F.when(old["by_place"], DISPLACED).otherwise(VANISHED))
        .when(moved, F.when(read, MOVED_AND_READ).otherwise(MOVED))
        .when(read, READ)
    )


def _news(source: Source, layout: TableLayout, by_place: Column) -> DataFrame:
    theirs = layout.theirs(source)
    side = F.struct(
        REPEAT,
        ADDRESS,
        F.to_json(ADDRESS).alias(SOURCE),
        *([F.struct(*theirs).alias(USER_COLUMNS)] if theirs else []),
        _digest(theirs),
        by_place,
        F.lit(None).cast("string").alias("sha256"),
    )
    return source.frame.select(*KEY, side.alias(NEW))


def _olds(stored: DataFrame, layout: TableLayout, by_place: Column) -> DataFrame:
    status, products = F.col("status"), layout.workload.products
    noted_now = F.col(SOURCE).endswith(DECODER_NOTE)
    due = status.isin(RETRIED) | (status == Status.CORRUPT.value) & ~noted_now
    for product in products:
        due |= (status == Status.OK.value) & col(product).isNull()
    side = F.struct(
        *KEY,
        FILE,
        F.regexp_replace(SOURCE, _ANY_NOTE, "}").alias(SOURCE),
        *(each.name for each in PHOTO_COLUMNS),
        F.concat_ws(",", *(F.when(col(name).isNotNull(), name) for name in products)).alias("has"),
        _digest([col(name) for name in layout.kept.values()]),
        by_place,
        due.alias("due"),
        noted_now.alias("noted"),
        (F.col(SOURCE).contains(',"status":"') & F.col("sha256").isNull()).alias("stands_for_place"),
        F.lit(None).cast("string").alias("unreachable"),
        F.lit(False).alias("compacted"),
    )
    return stored.select(*KEY, side.alias(OLD))


def _digest(theirs: list[Column]) -> Column:
    """Of the input's own columns. Spark cannot compare maps, but it can write them."""
    return (F.md5(F.to_json(F.struct(*theirs), _EXACT_TIMES)) if theirs else F.lit("")).alias("digest")


def _named_by_place(source: Source, origin: str) -> Column:
    """Whether `path` is FILE#ROW, the name of a table's row that has no key."""
    if not source.read_settings or source.spark_images:
        return F.lit(False).alias("by_place")
    inside = "|".join(rf"\Q{spelling}\E" for spelling in (origin, re.sub("^file:", "", for_spark(origin))))
    return F.col("path").rlike(rf"(?s)^(({inside})(/.*)?|(/|\w+://).*\.parquet)#\d+[^/]*$").alias("by_place")
