"""Match the input's rows with the table's, where their keys alone do not settle it.

REPEAT shifts when an earlier row with the same path leaves, and FILE#ROW changes when a table is compacted. So rows
are matched in passes, by the strongest evidence first. Each pass sees only the rows that are still unmatched.
"""

import hashlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from qa_udfs.imaging.status import Limits, PhotoError, Status
from qa_udfs.inputs.address import Address
from qa_udfs.inputs.reader import Reader
from qa_udfs.runs.rows import SourceRow, StoredRow
from qa_udfs.sources.source import REPEAT, Source, parse_address, reading_order
from qa_udfs.spark.capacity import cores
from qa_udfs.storage.access import Access
from qa_udfs.storage.locations import Location

NO_HASH = "-"  # in place of the hash of bytes that could not be read


class _Pass(NamedTuple):
    """Matches rows that have the same `path` and the same `evidence`. Null evidence matches nothing."""

    evidence: Column
    applies: bool = True
    only_if_unique: bool = False
    across_paths: bool = False


def match_rows(
    rows: DataFrame, source: Source, limits: Limits, stored_keys: DataFrame, *, any_keyless: bool
) -> DataFrame:
    """Match `rows` anew. `any_keyless` says whether any StoredRow among them is named FILE#ROW."""
    new, old = SourceRow, StoredRow
    address = F.coalesce(new.address, parse_address(old.address_json))
    address_json, digest = F.coalesce(new.address_json, old.address_json), F.coalesce(new.user_digest, old.user_digest)
    sha256 = F.nullif(F.coalesce(new.sha256, old.result["sha256"]), F.lit(NO_HASH))
    is_keyless = F.coalesce(new.is_keyless, old.is_keyless)
    split = source.key_scope(address["file"]) if source.key_scope else F.lit("")
    # While its own file is out of reach, a row cannot be told from one with the same key in another file.
    trusts_key = ~(old.unreachable_location.isNotNull() & F.lit(bool(source.bytes_column)))
    in_files = not source.spark_images  # in a catalog table, the address is the hash

    same_address_and_columns = _Pass(_text(address_json, digest), rows_share_addresses(source))
    same_address = _Pass(address_json)
    unique_key = _Pass(F.when(trusts_key & ~is_keyless, _text(split, address["item"])), only_if_unique=True)
    same_bytes_in_split = _Pass(F.when(sha256.isNotNull(), _text(split, sha256)), in_files and bool(source.key_scope))
    same_bytes = _Pass(sha256, in_files)
    same_bytes_under_another_name = _Pass(F.when(is_keyless, sha256), in_files and any_keyless, across_paths=True)
    # The rows that reach these passes have other bytes than any row with their path, so they count as changed.
    same_columns = _Pass(F.when(trusts_key, _text(split, digest)), bool(source.user_schema.names))
    same_file = _Pass(address["file"], in_files)
    same_key = _Pass(F.when(trusts_key, _text(split)))

    rows = _match(_separated(rows, source), same_address_and_columns, same_address, unique_key)
    only_moved = old.was_compacted & new.address["column"].eqNullSafe(parse_address(old.address_json)["column"])
    rows = new.update(rows, same_bytes=new.same_bytes | F.coalesce(only_moved, F.lit(False)))
    if in_files:
        has_candidate = F.max(new.column().isNull()).over(Window.partitionBy("path"))
        rows = _with_hashes(rows, old.column().isNull() & (has_candidate | (is_keyless & F.lit(any_keyless))), limits)
    rows = _match(rows, same_bytes_in_split, same_bytes, same_bytes_under_another_name)
    rows = _match(rows, same_columns, same_file, same_key)

    is_unchanged = (new.address_json == old.address_json) | (new.sha256 == old.result["sha256"])
    rows = new.update(rows, same_bytes=new.same_bytes | F.coalesce(is_unchanged, F.lit(False)))
    return _with_final_repeats(rows, stored_keys)


def rows_share_addresses(source: Source) -> bool:
    """Whether rows may differ in nothing but their user columns, as when a list names one file twice."""
    return bool(source.spark_images) or source.lists_paths


def _separated(rows: DataFrame, source: Source) -> DataFrame:
    """Undo the join on the key, so that each row has only one side."""

    def alone(side: type[SourceRow | StoredRow]) -> DataFrame:
        return rows.filter(side.column().isNotNull()).select("path", side.column())

    stored = _with_file_states(alone(StoredRow), source)
    return alone(SourceRow).unionByName(stored, allowMissingColumns=True).repartition("path")


def _match(rows: DataFrame, *passes: _Pass) -> DataFrame:
    """Run the passes in order. Where several rows have the same evidence, they pair up in the order of REPEAT."""
    sides = SourceRow.__name__, StoredRow.__name__
    is_stored, repeat = SourceRow.column().isNull(), F.coalesce(SourceRow.repeat, StoredRow.repeat)
    itself = _text(is_stored, F.col("path"), repeat)  # evidence that no other row has
    for each in (each for each in passes if each.applies):
        evidence = F.when(is_stored | StoredRow.column().isNull(), F.concat(F.lit("="), each.evidence))
        rows = rows.withColumns({"evidence": F.coalesce(evidence, itself), "is_stored": is_stored})
        within = ["evidence"] if each.across_paths else ["path", "evidence"]
        one_side = Window.partitionBy(*within, "is_stored")
        if each.only_if_unique:
            is_unique = F.count("*").over(one_side) == 1
            rows = rows.withColumn("evidence", F.when(is_unique, F.col("evidence")).otherwise(itself))
        rows = rows.withColumn("rank", F.row_number().over(one_side.orderBy("path", repeat)))
        merged = [F.first(side, ignorenulls=True).alias(side) for side in sides]
        merged += [F.min_by("path", "is_stored").alias("path")] if each.across_paths else []
        rows = rows.groupBy(*within, "rank").agg(*merged).select("path", *sides)
        rows = rows.repartition("path") if each.across_paths else rows
    return rows


def _with_final_repeats(rows: DataFrame, stored_keys: DataFrame) -> DataFrame:
    """A matched row keeps its stored REPEAT. A new row whose key is taken gets the next that is free."""
    new, old, same_path = SourceRow, StoredRow, Window.partitionBy("path")
    is_new = old.column().isNull()
    # A row named FILE#ROW is not renumbered. It takes the name over, and the row that had it becomes OBSOLETE.
    renumbered = is_new & new.key_in_table & ~new.is_keyless
    highest = F.greatest("last", F.max(F.when(is_new & ~renumbered, new.repeat)).over(same_path))
    next_free = (highest + F.sum(renumbered.cast("int")).over(same_path.orderBy(new.repeat))).cast("int")
    repeat = F.when(renumbered, next_free).when(old.path == F.col("path"), old.repeat).otherwise(new.repeat)
    rows = rows.join(stored_keys.groupBy("path").agg(F.max(REPEAT).alias("last")), "path", "left")
    return new.update(rows, repeat=repeat).drop("last")


def _text(*values: Column) -> Column:
    return F.concat_ws("\n", *(value.cast("string") for value in values))


def _with_file_states(stored: DataFrame, source: Source) -> DataFrame:
    """Set each StoredRow's `unreachable_location` and `was_compacted`."""
    compacted = frozenset(Location(each).for_spark for each in source.compacted())
    unreachable = {Location(each).for_spark: each for each in source.unreachable}
    if not unreachable and not compacted:
        return stored
    # A table of paths does not record which of its files listed an image, so any that failed may be the one.
    default = source.unreachable[0] if unreachable and source.lists_paths else None

    def state(address_json: str) -> tuple[str | None, bool]:
        address = Address.from_json(address_json)
        file = around = address.location.for_spark if address.file else ""
        while around and around not in unreachable:
            around = around.rpartition("/")[0]
        return unreachable.get(around, default), file in compacted

    def states(batches: Iterator[pd.Series]) -> Iterator[pd.DataFrame]:
        for addresses in batches:
            yield pd.DataFrame(list(map(state, addresses)), columns=["unreachable", "compacted"])

    udf: Any = F.pandas_udf(states, "unreachable string, compacted boolean")  # type: ignore[call-overload]
    stored, found = stored.withColumn("state", udf(StoredRow.address_json)), F.col("state")
    stored = StoredRow.update(stored, unreachable_location=found["unreachable"], was_compacted=found["compacted"])
    return stored.drop("state")


def hashing_udf(limits: Limits) -> Any:
    """address in JSON -> the hash of its bytes, which are not decoded; or NO_HASH if they cannot be read."""
    access = Access.current()

    def hashes(batches: Iterator[pd.Series]) -> Iterator[pd.Series]:
        access.adopt()
        reader = Reader(limits)
        for addresses in batches:
            yield pd.Series([_hash(reader, address) if address else None for address in addresses], dtype=object)

    return F.pandas_udf(hashes, "string").asNondeterministic()  # type: ignore[call-overload]


def _with_hashes(rows: DataFrame, wanted: Column, limits: Limits) -> DataFrame:
    """Set the SourceRow's `sha256` in the `wanted` rows."""
    rows = rows.withColumn("wanted", F.when(wanted, SourceRow.address_json))
    by_file = F.when(F.col("wanted").isNotNull(), SourceRow.address["file"]).otherwise(F.col("path"))
    rows = rows.repartition(2 * cores(rows.sparkSession), by_file).sortWithinPartitions(
        *reading_order(SourceRow.address)
    )
    rows = SourceRow.update(rows.withColumn("hash", hashing_udf(limits)("wanted")), sha256=F.col("hash"))
    return rows.drop("wanted", "hash").repartition("path")


def _hash(reader: Reader, address_json: str) -> str | None:
    try:
        data = reader.read(address_json)
    except PhotoError as error:
        return NO_HASH if error.status == Status.UNREADABLE else None
    return None if data is None else hashlib.sha256(data).hexdigest()
