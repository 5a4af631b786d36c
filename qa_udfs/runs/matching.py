"""Find the table's row for each row of the source, where their keys alone do not settle it.

REPEAT shifts when an earlier row with the same path leaves, and FILE#ROW changes when a table is compacted. So rows
are paired in rounds, by the strongest evidence first. A row here has `path`, the source's side in NEW and the table's
in OLD; one of them is null until it is paired.
"""

import hashlib
import json
from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from qa_udfs.imaging.status import PhotoError
from qa_udfs.inputs.reader import Reader, stored_file
from qa_udfs.scoring.workload import Workload
from qa_udfs.sources.source import ADDRESS, ADDRESS_TYPE, REPEAT, Source
from qa_udfs.spark.session import cores
from qa_udfs.storage.locations import absolute, for_spark, store_uris
from qa_udfs.tables.columns import SOURCE
from qa_udfs.tables.layout import NEW, OLD

# In place of the hash of bytes that could not be read.
NO_HASH = "-"


def pair_again(rows: DataFrame, source: Source, workload: Workload, keys: DataFrame, *, by_place: bool) -> DataFrame:
    """Pair what can be paired, and give the source's other rows a REPEAT that is not among the table's `keys`.

    `by_place` says whether any of the table's rows is named by its place in a file.
    """
    new, old = F.col(NEW), F.col(OLD)
    path, alone = F.col("path"), new.isNull() | old.isNull()
    at = F.coalesce(new[ADDRESS], F.from_json(old[SOURCE], ADDRESS_TYPE))
    placed = F.coalesce(new["by_place"], old["by_place"])
    scope = source.key_scope(at["file"]) if source.key_scope else F.lit("")
    # While its own file is out of reach, a row cannot be told from another with its key in another file.
    named = ~(old["unreachable"].isNotNull() & F.lit(bool(source.bytes_column)))

    news = rows.filter(new.isNotNull()).withColumn(OLD, F.lit(None).cast(rows.schema[OLD].dataType))
    olds = rows.filter(old.isNotNull()).withColumn(NEW, F.lit(None).cast(rows.schema[NEW].dataType))
    rows = news.unionByName(_with_whereabouts(olds, source)).repartition("path")

    address, digest = (F.coalesce(new[name], old[name]) for name in (SOURCE, "digest"))
    if shares_addresses(source):
        rows = _pair(rows, _joined(address, digest))
    rows = _pair(rows, address)
    rows = _pair(rows, F.when(named & ~placed, _joined(scope, at["item"])), only_if_unique=True)
    moved_whole = old["compacted"] & new[ADDRESS]["column"].eqNullSafe(F.from_json(old[SOURCE], ADDRESS_TYPE)["column"])
    rows = rows.withColumn(NEW, new.withField("same", new["same"] | F.coalesce(moved_whole, F.lit(False))))

    if not source.spark_images:  # there the address is the hash
        has_rival = F.max(new.isNull()).over(Window.partitionBy("path"))
        rows = _with_hashes(rows, old.isNull() & (has_rival | placed & F.lit(by_place)), workload)
        sha256 = F.nullif(F.coalesce(new["sha256"], old["sha256"]), F.lit(NO_HASH))
        if source.key_scope:
            rows = _pair(rows, F.when(sha256.isNotNull(), _joined(scope, sha256)))
        rows = _pair(rows, sha256)
        if by_place:
            rows = _pair(rows, F.when(placed, sha256), across_paths=True).repartition("path")
    # What is left has other bytes than any row with its path.
    if len(source.user_schema):
        rows = _pair(rows, F.when(named, _joined(scope, digest)))
    if not source.spark_images:
        rows = _pair(rows, at["file"])
    rows = _pair(rows, F.when(named, _joined(scope)))

    # A row named by its place takes that name over from whichever row had it.
    numbered = old.isNull() & new["clashed"] & ~placed
    last = keys.groupBy("path").agg(F.max(REPEAT).alias("last"))
    rank = F.sum(numbered.cast("int")).over(Window.partitionBy("path").orderBy(new[REPEAT]))
    highest = F.greatest("last", F.max(F.when(old.isNull() & ~numbered, new[REPEAT])).over(Window.partitionBy("path")))
    repeat = (
        F.when(numbered, (highest + rank).cast("int"))
        .when(~alone & (old["path"] == path), old[REPEAT])
        .otherwise(new[REPEAT])
    )
    same = new["same"] | F.coalesce((new[SOURCE] == old[SOURCE]) | (new["sha256"] == old["sha256"]), F.lit(False))
    return rows.join(last, "path", "left").select(
        "path", new.withField(REPEAT, repeat).withField("same", same).alias(NEW), OLD
    )


def shares_addresses(source: Source) -> bool:
    """Whether rows may differ in nothing but the input's own columns, as when a list names one file twice."""
    return bool(source.spark_images or (source.read_settings and not source.bytes_column))


def _pair(rows: DataFrame, key: Column, *, only_if_unique: bool = False, across_paths: bool = False) -> DataFrame:
    """Pair lone rows that agree on `key`, in the order of their REPEAT. A null key agrees with none."""
    new, old = F.col(NEW), F.col(OLD)
    itself = _joined(new.isNull(), F.col("path"), F.coalesce(new[REPEAT], old[REPEAT]))
    shared = F.when(new.isNull() | old.isNull(), F.concat(F.lit("="), key))
    within = ["key"] if across_paths else ["path", "key"]
    rows = rows.withColumns({"key": F.coalesce(shared, itself), "side": new.isNull()})
    one_side = Window.partitionBy(*within, "side")
    if only_if_unique:
        rows = rows.withColumn("key", F.when(F.count("*").over(one_side) == 1, F.col("key")).otherwise(itself))
    rank = F.row_number().over(one_side.orderBy("path", F.coalesce(new[REPEAT], old[REPEAT])))
    sides = [F.first(side, ignorenulls=True).alias(side) for side in (NEW, OLD)]
    if across_paths:
        sides.append(F.min_by("path", "side").alias("path"))
    return rows.withColumn("rank", rank).groupBy(*within, "rank").agg(*sides).select("path", NEW, OLD)


def _joined(*values: Column) -> Column:
    return F.concat_ws("\n", *(value.cast("string") for value in values))


def _with_whereabouts(olds: DataFrame, source: Source) -> DataFrame:
    """Note for each of the table's rows the unreachable place that holds it, and whether its file was compacted."""
    compacted = source.compacted()
    if not source.unreachable and not compacted:
        return olds
    locate = partial(
        _whereabouts,
        unreachable={for_spark(place): place for place in source.unreachable},
        compacted=frozenset(map(for_spark, compacted)),
        # A table of paths does not record which of its files listed a photo.
        anywhere=source.unreachable[0]
        if source.unreachable and source.read_settings and not source.bytes_column
        else None,
    )

    def whereabouts(batches: Iterator[pd.Series]) -> Iterator[pd.DataFrame]:
        for addresses in batches:
            yield pd.DataFrame(list(map(locate, addresses)), columns=["unreachable", "compacted"])

    udf: Any = F.pandas_udf(whereabouts, "unreachable string, compacted boolean")  # type: ignore[call-overload]
    old, found = F.col(OLD), F.col("found")
    noted = old.withField("unreachable", found["unreachable"]).withField("compacted", found["compacted"])
    return olds.withColumn("found", udf(old[SOURCE])).select("path", NEW, noted.alias(OLD))


def _whereabouts(
    address: str, unreachable: dict[str, str], compacted: frozenset[str], anywhere: str | None
) -> tuple[str | None, bool]:
    at = json.loads(address)
    file = place = for_spark(stored_file(at)) if "file" in at else ""
    while place and place not in unreachable:
        place = place.rpartition("/")[0]
    return unreachable.get(place, anywhere), file in compacted


def _with_hashes(rows: DataFrame, wanted: Column, workload: Workload) -> DataFrame:
    """Read the bytes of the `wanted` rows, without decoding them."""
    limits, stores = workload.limits, store_uris()

    def hashes(batches: Iterator[pd.Series]) -> Iterator[pd.Series]:
        for uri in stores:
            absolute(uri)
        reader = Reader(limits)
        for addresses in batches:
            yield pd.Series([_hash(reader, address) if address else None for address in addresses], dtype=object)

    udf: Any = F.pandas_udf(hashes, "string").asNondeterministic()  # type: ignore[call-overload]
    new, at = F.col(NEW), F.col(NEW)[ADDRESS]
    rows = rows.withColumn("wanted", F.when(wanted, new[SOURCE]))
    reader = F.when(F.col("wanted").isNotNull(), at["file"]).otherwise(F.col("path"))
    rows = rows.repartition(2 * cores(rows.sparkSession), reader)
    rows = rows.sortWithinPartitions(*(at[name] for name in ("file", "row", "item", "offset")))
    rows = rows.withColumn("hash", udf("wanted"))
    return rows.select("path", new.withField("sha256", F.col("hash")).alias(NEW), OLD).repartition("path")


def _hash(reader: Reader, address: str) -> str | None:
    try:
        data = reader.read(address)
    except PhotoError as error:
        return NO_HASH if error.status == "unreadable" else None
    return None if data is None else hashlib.sha256(data).hexdigest()
