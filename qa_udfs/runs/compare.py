"""Compare a table with its source, and give each row that differs its RowClass."""

import re

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.imaging.status import Status
from qa_udfs.inputs.address import SOURCE
from qa_udfs.runs.matching import NO_HASH, match_rows, rows_share_addresses
from qa_udfs.runs.rows import ClassifiedRows, RowClass, SourceRow, StoredRow
from qa_udfs.scoring.computed import is_optional, recorded_version
from qa_udfs.scoring.workload import PHOTO_COLUMNS
from qa_udfs.sources.source import ADDRESS, KEY, REPEAT, Source, is_whole_file, parse_address
from qa_udfs.spark.fields import col, made_by
from qa_udfs.storage.locations import Location
from qa_udfs.tables.columns import FILE, table_record
from qa_udfs.tables.formats.base import Table
from qa_udfs.tables.layout import TableLayout

# These depend on limits, extras or permissions, which can change while the image does not.
RETRIED = [Status.UNREADABLE.value, Status.UNSUPPORTED.value, Status.TOO_SMALL.value, Status.TOO_LARGE.value]
# This ends the stored address of a corrupt image, and corrupt rows without it are read again. Raise the number when
# the decoder learns to read files that it used to call corrupt.
_DECODER_VERSION, _ANY_DECODER_VERSION = ',"decoder":2}', ',"decoder":[0-9]+[}]$'
_NEEDS_MATCHING, _IS_COMPANION = "needs_matching", "_qa_udfs_is_companion"
_EXACT_TIMES = {
    "timestampFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSSXXX",
    "timestampNTZFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSS",
}


def classify_rows(
    source: Source, layout: TableLayout, table: Table, work: Location, *, renew_optional: bool = True
) -> ClassifiedRows:
    """The rows that need work, by their class. One join on the key settles most; `match_rows` settles the rest.

    Without `renew_optional`, a scored image is not read only because its signature is missing or old.
    """
    new, old = SourceRow, StoredRow
    stored, is_keyless = table.read(), is_keyless_path(source, Location(table_record(layout.schema)["input"]))
    rows = _source_rows(source, layout, is_keyless).join(
        _stored_rows(_with_companions(stored, source), layout, is_keyless, renew_optional), KEY, "full"
    )
    in_both = new.column().isNotNull() & old.column().isNotNull()
    rows = new.update(rows, key_in_table=in_both, same_bytes=in_both & (new.address_json == old.address_json))
    rows = old.update(rows, key_in_source=in_both).drop(REPEAT)

    classified = ClassifiedRows(work)
    classified.add(rows, F.when(_needs_matching(source), _NEEDS_MATCHING).otherwise(_row_class()))
    if classified.count(_NEEDS_MATCHING):
        unsettled = classified.take(_NEEDS_MATCHING, RowClass.ADDED, RowClass.VANISHED)
        stored_keys = stored.select(*KEY).join(unsettled.filter(new.key_in_table), "path", "semi")
        any_keyless = bool(source.read_settings) and not unsettled.filter(old.is_keyless).isEmpty()
        matched = match_rows(unsettled, source, layout.workload.limits, stored_keys, any_keyless=any_keyless)
        classified.add(matched, _row_class())
    return classified


def address_to_store(address_json: Column, is_corrupt: Column) -> Column:
    """The value for `_source`, which ends with the decoder's version if this decoder found the image corrupt."""
    return F.when(is_corrupt, F.regexp_replace(address_json, "[}]$", _DECODER_VERSION)).otherwise(address_json)


def stored_address() -> Column:
    """`_source` without the decoder's version."""
    return F.regexp_replace(SOURCE, _ANY_DECODER_VERSION, "}")


def has_decoder_version() -> Column:
    return F.col(SOURCE).endswith(_DECODER_VERSION)


def _needs_matching(source: Source) -> Column:
    """Whether the join on the key may have paired the row wrongly, or may have missed its match."""
    new, old = SourceRow, StoredRow
    # A whole file is the same image by its name. Within a file, a key may have passed to another row.
    same_file = is_whole_file(new.address) & (new.address["file"] == parse_address(old.address_json)["file"])
    is_certain = new.same_bytes | (same_file & ~new.is_keyless)
    if rows_share_addresses(source):
        is_certain &= new.user_digest == old.user_digest
    may_have_moved = (old.repeat > 0) | old.is_keyless | F.lit(bool(source.unreachable))
    return F.when(new.key_in_table, ~F.coalesce(is_certain, F.lit(False))).otherwise(
        new.column().isNull() & may_have_moved
    )


def _row_class() -> Column:
    new, old = SourceRow, StoredRow
    only_in_source, only_in_table = old.column().isNull(), new.column().isNull()
    is_failed_location = (new.address["status"] == Status.UNREADABLE.value) & (new.address["file"] == F.col("path"))
    new_address = new.same_bytes & (new.address_json != old.address_json)
    moved = new_address | (old.path != F.col("path")) | (new.user_digest != old.user_digest)
    reread = ~new.same_bytes | old.needs_reading
    conditions = {  # the first that holds decides
        RowClass.FAILED_LOCATION: only_in_source & is_failed_location,
        RowClass.UNIDENTIFIED: only_in_source & (new.sha256 == NO_HASH),
        RowClass.ADDED: only_in_source,
        RowClass.COMPANION: only_in_table & old.is_companion,
        RowClass.OBSOLETE: only_in_table & (old.is_failed_location | (old.is_keyless & old.key_in_source)),
        RowClass.UNREACHABLE: only_in_table & old.unreachable_location.isNotNull(),
        RowClass.VANISHED_KEYLESS: only_in_table & old.is_keyless,
        RowClass.VANISHED: only_in_table,
        RowClass.MOVED_AND_REREAD: moved & reread,
        RowClass.MOVED: moved,
        RowClass.REREAD: reread,
    }
    return F.coalesce(*(F.when(condition, row_class.value) for row_class, condition in conditions.items()))


def _source_rows(source: Source, layout: TableLayout, is_keyless: Column) -> DataFrame:
    user_values = layout.user_values(source)
    row = SourceRow.build(
        repeat=F.col(REPEAT),
        address=F.col(ADDRESS),
        address_json=F.to_json(ADDRESS),
        user_values=F.struct(*user_values or [F.lit(0)]),  # Parquet cannot hold an empty struct
        user_digest=_digest(user_values),
        is_keyless=is_keyless,
        key_in_table=F.lit(False),
        sha256=F.lit(None).cast("string"),
        same_bytes=F.lit(False),
    )
    return source.frame.select(*KEY, row)


def _with_companions(stored: DataFrame, source: Source) -> DataFrame:
    """Add _IS_COMPANION, which is true or null."""
    if source.companions is None:
        return stored.withColumn(_IS_COMPANION, F.lit(None))
    return stored.join(source.companions.withColumn(_IS_COMPANION, F.lit(True)), "path", "left")


def _stored_rows(stored: DataFrame, layout: TableLayout, is_keyless: Column, renew_optional: bool) -> DataFrame:
    status, products = F.col("status"), {name: _is_current(layout.schema[name]) for name in layout.workload.products}
    if not renew_optional:
        products |= {
            name: status == Status.OK.value for name in products if is_optional(made_by(layout.schema[name]) or {})
        }
    needs_reading = status.isin(RETRIED) | ((status == Status.CORRUPT.value) & ~has_decoder_version())
    for is_current in products.values():
        needs_reading |= (status == Status.OK.value) & ~is_current
    row = StoredRow.build(
        path=F.col("path"),
        repeat=F.col(REPEAT),
        file=F.col(FILE),
        address_json=stored_address(),
        result=F.struct(*(each.name for each in PHOTO_COLUMNS)),
        products=F.concat_ws(",", *(F.when(is_current, name) for name, is_current in products.items())),
        user_digest=_digest([col(name) for name in layout.user_columns.values()]),
        is_keyless=is_keyless,
        key_in_source=F.lit(False),
        needs_reading=needs_reading,
        corrupt_to_this_decoder=has_decoder_version(),
        is_failed_location=F.col(SOURCE).contains(',"status":"') & F.col("sha256").isNull(),
        is_companion=F.col(_IS_COMPANION).isNotNull(),
        unreachable_location=F.lit(None).cast("string"),
        was_compacted=F.lit(False),
    )
    return stored.select(*KEY, row)


def _is_current(product: T.StructField) -> Column:
    """Whether a row has this product, and not of an earlier version."""
    value, version = col(product.name), recorded_version(made_by(product) or {})
    return F.substring(value, 1, 1).eqNullSafe(F.lit(bytes([version]))) if version else value.isNotNull()


def _digest(values: list[Column]) -> Column:
    """A hash of the user columns. Spark cannot compare maps, but it can write them as JSON."""
    return F.md5(F.to_json(F.struct(*values), _EXACT_TIMES)) if values else F.lit("")


def is_keyless_path(source: Source, origin: Location) -> Column:
    """Whether `path` is FILE#ROW, the name of a table's row that has no key."""
    if not source.read_settings or source.spark_images:
        return F.lit(False)
    inside = "|".join(rf"\Q{spelling}\E" for spelling in (origin, re.sub("^file:", "", origin.for_spark)))
    return F.col("path").rlike(rf"(?s)^(({inside})(/.*)?|(/|\w+://).*\.parquet)#\d+[^/]*$")
