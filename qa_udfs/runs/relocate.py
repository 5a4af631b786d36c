"""`--moved`: point a table at the new place of its input, in one commit, by hashing the images and decoding none.

A row gets a new address only where the bytes there have its hash. The rerun that follows deals with all the others.
"""

import posixpath
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.errors import InputError, OutputError
from qa_udfs.imaging.status import Limits
from qa_udfs.inputs.address import SOURCE, table_file_uri
from qa_udfs.inputs.dataset import READING
from qa_udfs.runs.compare import address_to_store, has_decoder_version, is_keyless_path, stored_address
from qa_udfs.runs.fates import FOUND, Fate, with_fates
from qa_udfs.runs.matching import NO_HASH, hashing_udf
from qa_udfs.runs.rows import ClassifiedRows
from qa_udfs.scoring.computed import Column as OurColumn
from qa_udfs.sources.source import ADDRESS, KEY, REPEAT, Source, parse_address, partition_rows
from qa_udfs.spark.capacity import cores
from qa_udfs.spark.fields import field, made_by
from qa_udfs.storage.locations import CatalogName, Location
from qa_udfs.tables.columns import table_record
from qa_udfs.tables.formats.base import Table

_NEW, _HASHED = "_qa_udfs_moved", "hashed"


class MoveCounts(NamedTuple):
    moved: int
    missing: int
    changed: int
    new: int


def relocated_schema(schema: T.StructType, new: Location) -> T.StructType:
    """`schema` as if its table had been made from `new`, with any `--root` or model file that has moved along."""
    old = Location(table_record(schema)["input"])

    def followed(location: str) -> str:
        if isinstance(old, CatalogName) or isinstance(new, CatalogName):
            return location
        scheme, slashes, path = new.rpartition("://")
        beside = Location(scheme + slashes + posixpath.normpath(f"{path}/{posixpath.relpath(location, old)}"))
        with suppress(OSError):
            return beside if beside.exists() else location
        return location

    def relocated(each: T.StructField) -> T.StructField:
        record = made_by(each) or {}
        if each.name == "path":
            record["input"] = new
            if "root" in record.get(READING, {}):
                record[READING]["root"] = followed(record[READING]["root"])
        elif "file" in record and not Location(record["file"]).exists():
            record["file"] = followed(record["file"])
        else:
            return each
        return T.StructField(each.name, each.dataType, True, field(OurColumn(each.name, "string", record)).metadata)

    return T.StructType(list(map(relocated, schema)))


@dataclass(frozen=True)
class Relocation:
    table: Table
    source: Source
    old: Location
    new: Location

    def run(self, schema: T.StructType, limits: Limits, work: Location) -> MoveCounts:
        """`schema` is the table's, with its new records. Raises, and changes nothing, if the images are not there."""
        record, settings = table_record(self.table.schema()), self.source.read_settings
        if any((name in record) != (name in settings) for name in ("image_col", "images")):
            raise OutputError(f"--moved: {self.new} is another kind of input than {self.old}, which was scored")
        stored, found = self._stored(), ClassifiedRows(work)
        found.add(self._hashed(stored, limits), F.lit(_HASHED))  # stored, so that each image is read once
        fates = ClassifiedRows(work)
        fates.add(with_fates(stored, found.rows(_HASHED)), F.col("fate"))
        rows = fates.rows(*Fate)
        self._check(rows)
        has_new_address = ~F.col("address").eqNullSafe(F.col("new_address")) & F.col("fate").isin(*FOUND)
        if record != table_record(schema) or not rows.filter(has_new_address).isEmpty():
            self.table.rewrite(schema, lambda stored: self._moved(stored, rows))
        counts = MoveCounts(fates.count(*FOUND), *map(fates.count, (Fate.MISSING, Fate.CHANGED, Fate.NEW)))
        found.discard()
        fates.discard()
        return counts

    def _stored(self) -> DataFrame:
        """The table's rows, each with the `name` that it would have in the new place."""
        path = F.col("path")
        if self.source.read_settings:  # the keys of a list or a table stay, unless they are made of its location
            old, new = (
                each if isinstance(each, CatalogName) else each.for_spark.removeprefix("file:")
                for each in (self.old, self.new)
            )
            is_ours = is_keyless_path(self.source, self.old) | F.lit(isinstance(self.old, CatalogName))
            name = F.when(is_ours, _with_prefix(path, old, new)).otherwise(path)
        else:
            name = _with_prefix(path, self.old, self.new)
        rows = self.table.read().select(*KEY, name.alias("name"), stored_address().alias("address"), "sha256")
        return rows.withColumn("keyless", is_keyless_path(self.source, self.old))

    def _hashed(self, stored: DataFrame, limits: Limits) -> DataFrame:
        """The input's images with their hashes. As in any rerun, an address that the table has is not read."""
        known = stored.groupBy("address").agg(F.max("sha256").alias("known"))
        rows = self.source.frame.select(*KEY, ADDRESS, F.to_json(ADDRESS).alias("address"))
        rows = rows.join(known, "address", "left").withColumn("known", F.coalesce(F.col(ADDRESS)["sha256"], "known"))
        rows = partition_rows(rows, 2 * cores(rows.sparkSession), sequential=self.source.sequential)
        rows = rows.withColumn("read", hashing_udf(limits)(F.when(F.col("known").isNull(), F.col("address"))))
        return rows.select(
            F.col("path").alias("name"),
            F.col(REPEAT).alias("new_repeat"),
            F.col("address").alias("new_address"),
            F.coalesce("known", F.nullif(F.col("read"), F.lit(NO_HASH))).alias("sha256"),
            is_keyless_path(self.source, self.new).alias("keyless"),
        )

    def _check(self, rows: DataFrame) -> None:
        """Raise if the new place has none of the images, or has them only at another depth."""
        hashed = rows.filter(F.col("sha256").isNotNull() & (F.col("fate") != Fate.NEW.value))
        examples = {row[0]: row[1] for row in hashed.groupBy("fate").agg(F.min("name")).collect()}
        if Fate.MOVED in examples or not examples:
            return
        if Fate.RENAMED not in examples:
            state = "has other bytes" if Fate.CHANGED in examples else "is not there"
            hint = "give the folder that took its place" if not self.source.read_settings else "check INPUT"
            hint += ", and name the images' folder with --root" if self.source.lists_paths else ""
            raise InputError(
                f"--moved: {self.new} holds none of the images that were scored in {self.old}:"
                f" {examples.get(Fate.CHANGED) or examples[Fate.MISSING]} {state}, for one; {hint}"
            )
        was, now = (F.expr(f"substring({name}, {len(self.new) + 1})") for name in ("name", "new_name"))
        shifted = hashed.filter((F.col("fate") == Fate.RENAMED.value) & (was.endswith(now) | now.endswith(was)))
        for before, after in () if self.source.read_settings else shifted.select(was, now).take(1):
            if len(after) > len(before):
                level, meant = "above", self.new + after.removesuffix(before)
            else:
                below = before.removesuffix(after)
                level, meant = "below", self.new.removesuffix(below) if self.new.endswith(below) else None
            raise InputError(
                f"--moved: {self.new} is the wrong level of folder: it lies {level} the one that took the place of"
                f" {self.old}; give {meant or f'the folder that holds {before[1:]}'} as INPUT"
            )

    def _moved(self, stored: DataFrame, fates: DataFrame) -> DataFrame:
        # The rerun pairs rows named FILE#ROW by their hashes itself, and settles which of them has which name.
        renamed = (F.col("fate") == Fate.RENAMED.value) & ~F.col("keyless")
        values = F.struct(
            F.when(renamed, F.col("new_name")).otherwise(F.col("name")).alias("path"),
            F.when(renamed, F.col("new_repeat")).otherwise(F.col(REPEAT)).alias(REPEAT),
            F.when(renamed | (F.col("fate") == Fate.MOVED.value), F.col("new_address")).alias(SOURCE),
        )
        rows, new = stored.join(fates.select(*KEY, values.alias(_NEW)), KEY, "left"), F.col(_NEW)
        address = F.coalesce(address_to_store(new[SOURCE], has_decoder_version()), self._expected_address())
        return rows.withColumns({SOURCE: address, **{name: F.coalesce(new[name], name) for name in KEY}})

    def _expected_address(self) -> Column:
        """Where an image that was not found should be. Without its time, no rerun takes a file there on trust."""
        at = parse_address(SOURCE)
        file = _with_prefix(at["file"], self.old, self.new)
        if not any(isinstance(each, CatalogName) for each in (self.old, self.new)):
            in_table = _with_prefix(at["file"], table_file_uri(self.old), table_file_uri(self.new))
            file = F.when(at["row"].isNotNull(), in_table).otherwise(file)
        moved = at.withField("file", file).withField("modified", F.lit(None).cast("long"))
        return F.when(file != at["file"], F.to_json(moved)).otherwise(F.col(SOURCE))


def _with_prefix(location: Column, old: str, new: str) -> Column:
    """`location` with `new` in place of `old`, if it is `old` or lies in it."""
    rest = location.substr(F.lit(len(old) + 1), F.length(location))
    is_inside = location.startswith(old) & rest.substr(1, 1).isin("", "/", "#")
    return F.when(is_inside, F.concat(F.lit(str(new)), rest)).otherwise(location)
