"""Write selected rows in the forms that training loaders read. An output appears whole or not at all."""

import csv
import io
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.curation.photo_bytes import write_shards
from qa_udfs.errors import OutputError
from qa_udfs.spark.fields import col, kept_names
from qa_udfs.spreadsheet import FORMULA_START, as_text
from qa_udfs.storage import files, outputs
from qa_udfs.storage.listing import Kind, kind_by_name
from qa_udfs.storage.locations import absolute, for_spark, open_binary
from qa_udfs.tables.columns import shown_columns

_LISTS = ("csv", "txt")


@dataclass(frozen=True)
class Target:
    location: str
    format: str

    @classmethod
    def checked(cls, location: str, format: str | None, overwrite: bool) -> "Target":
        """Without `format`, the extension or the table that is there decides, and else it is Parquet."""
        location = absolute(location)
        format = format or next((each for each in _LISTS if location.lower().endswith(f".{each}")), None)
        is_file = files.info(location).is_file
        if format in _LISTS:
            if files.exists(location) and not is_file:
                raise OutputError(f"{location} is a folder, and a {format} list is a file")
            if is_file and kind_by_name(location) is not Kind.OTHER and "." in location.rpartition("/")[2]:
                raise OutputError(f"{location} is not a list, and will not be replaced by one")
            existing = format if is_file and files.info(location).size else None
        elif not is_file and (held := outputs.contents(location)) and all(_is_shard(name) for name in held):
            existing = "webdataset"
        else:
            existing = outputs.table_format(location)
        if existing and not overwrite:
            raise OutputError(f"{location} exists; add --overwrite to replace it")
        return cls(location, format or existing or "parquet")

    @property
    def is_table(self) -> bool:
        return self.format in ("parquet", "delta")

    def write_table(self, rows: DataFrame) -> None:
        if self.format == "parquet":
            with self._staging() as staged:
                rows.write.parquet(for_spark(staged))
                self._replace_with(files.parts(staged))
            return
        if not outputs.is_delta(self.location):
            outputs.clear(self.location)
        rows = rows.select(*(col(old).alias(new) for old, new in kept_names(rows.schema, (), delta=True).items()))
        rows.write.format("delta").mode("overwrite").option("overwriteSchema", True).save(for_spark(self.location))

    def write_shards(self, rows: DataFrame, address: Column, total: int, shard_size: int) -> None:
        with self._staging() as staged:
            write_shards(rows, address, total, staged, shard_size)
            self._replace_with(files.parts(staged), numbered="shard-{:06d}.tar")

    def write_list(self, rows: DataFrame) -> None:
        """Executors write the lines; the driver only joins their parts."""
        with self._staging() as staged:
            header = _stage_csv(rows, staged) if self.format == "csv" else _stage_paths(rows, staged)
            parts = files.parts(staged)
            with files.create(f"{staged}/whole") as whole:
                whole.write(header)
                for part in parts:
                    with open_binary(part) as file:
                        shutil.copyfileobj(file, whole)
            files.publish(f"{staged}/whole", self.location)

    @contextmanager
    def _staging(self) -> Iterator[str]:
        staged = f"{self.location.rpartition('/')[0]}/_qa_udfs-{uuid.uuid4().hex}"
        try:
            yield staged
        finally:
            files.remove(staged)

    def _replace_with(self, parts: list[str], numbered: str | None = None) -> None:
        files.make_folder(self.location)
        outputs.clear(self.location)
        for number, part in enumerate(parts):
            files.publish(part, f"{self.location}/{numbered.format(number) if numbered else part.rpartition('/')[2]}")


def _is_shard(name: str) -> bool:
    return name.startswith("shard-") and name.endswith(".tar")


def _stage_csv(rows: DataFrame, folder: str) -> bytes:
    names = shown_columns(rows, binary=False)
    cells = rows.select(*(_cell(rows.schema[name]).alias(name) for name in names))
    plain = {"ignoreLeadingWhiteSpace": False, "ignoreTrailingWhiteSpace": False}
    # Quoting every cell keeps a semicolon in a name from starting a new one in a European spreadsheet.
    cells.write.options(**plain, escape='"', quoteAll=True).csv(for_spark(folder))
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(map(as_text, names))
    return header.getvalue().encode()


def _cell(field: T.StructField) -> Column:
    if isinstance(field.dataType, T.ArrayType | T.MapType | T.StructType):
        return F.to_json(col(field.name))
    is_text = isinstance(field.dataType, T.StringType)
    return F.regexp_replace(col(field.name), FORMULA_START, "'") if is_text else col(field.name)


def _stage_paths(rows: DataFrame, folder: str) -> bytes:
    if broken := rows.filter(F.col("path").rlike(r"[\r\n]")).select("path").head():
        raise OutputError(f"{broken[0]!r} holds a line break, so a text list would garble it; write CSV instead")
    rows.select("path").write.text(for_spark(folder))
    return b""
