"""Look into the files of a table, in any columnar format, without reading all their images."""

import json
import math
import os
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import islice
from pkgutil import resolve_name
from typing import Any, NamedTuple

import pyarrow as pa

from qa_udfs.errors import InputError
from qa_udfs.imaging.formats import SNIFF_BYTES
from qa_udfs.imaging.status import Status
from qa_udfs.inputs.address import FIELD_ID, Address, Failure
from qa_udfs.inputs.columnar.base import ColumnarFile, Cursor, Values, column_values
from qa_udfs.inputs.columnar.parquet import SPARK_SCHEMA_KEY
from qa_udfs.inputs.columnar.schemas import find_column
from qa_udfs.inputs.file_kinds import columnar_format
from qa_udfs.inputs.folder.listing import Entry
from qa_udfs.inputs.formats import INPUT_FORMATS
from qa_udfs.inputs.image_values import PREFIX_LENGTH, is_image, is_spark_image
from qa_udfs.inputs.lists.line_offsets import values_by_offset
from qa_udfs.inputs.lists.list_files import detect_list
from qa_udfs.inputs.lists.sniffing import existence_test
from qa_udfs.storage.locations import Location

SAMPLED_ROWS = 32
READ_ERRORS = (OSError, ValueError, pa.ArrowException)

_FOOTERS_AT_ONCE = 16
_FILES_SAMPLED = 3  # for each column, when the image column is sought
# pyarrow raises the same error for a damaged page as for a failed read, so only the message tells them apart.
_DAMAGE = re.compile(r"(?i)thrift|corrupt|decompress|end of stream")


class Footer(NamedTuple):
    """A file's schema and number of rows, or the failure that kept them from being read."""

    entry: Entry
    schema: pa.Schema = pa.schema([])
    rows: int | None = None
    failure: Failure | None = None

    @property
    def spark_schema(self) -> dict[str, Any] | None:
        """The schema as Spark recorded it, if Spark wrote the file."""
        stored = (self.schema.metadata or {}).get(SPARK_SCHEMA_KEY)
        return json.loads(stored) if stored else None


def open_table_file(location: Location) -> ColumnarFile:
    """The reader for the format that the file's extension names. A file without one is taken for Parquet."""
    reader = INPUT_FORMATS[columnar_format(location) or "parquet"].reader
    return resolve_name(f"qa_udfs.inputs.columnar.{reader}")(location)


def open_values(at: Address, column: str) -> Values:
    """Those of `column` in the table's file or the list that holds the image `at`."""
    file = (location := at.location).open_ranged()
    if file.seek(0, os.SEEK_END) != at.size:
        raise ValueError("the table's file has changed since it was listed")
    file.seek(0)
    if file.read(4) == b"PAR1" or columnar_format(location):
        return open_table_file(location).values(file, column)
    if values := values_by_offset(file, at.version, column):
        return values
    file.close()
    listed = partial(detect_list, location, column, existence_test(location))
    return Cursor(lambda _: ([record.get(column)] for record in listed().records())).value


def names_in_file(location: Location, column: list[str]) -> list[str]:
    """The `column` of an address, with each field id replaced by the name that it has in this file."""
    if not any(name.startswith(FIELD_ID) for name in column):
        return column
    names, fields = {}, list(location.with_retries(open_table_file(location).describe)[0])
    for each in fields:
        names[FIELD_ID + (each.metadata or {}).get(b"PARQUET:field_id", b"").decode()] = each.name
        fields += map(each.type.field, range(each.type.num_fields))
    return [names.get(name, name) for name in column]


def read_footers(entries: Sequence[Entry]) -> list[Footer]:
    """The Footer of each file. Remote files are read in parallel."""

    def read(entry: Entry) -> Footer:
        try:
            return Footer(entry, *entry.location.with_retries(open_table_file(entry.location).describe))
        except READ_ERRORS as error:
            return Footer(entry, failure=read_failure(entry.location, error))

    with ThreadPoolExecutor(1 if all(each.location.is_local for each in entries) else _FOOTERS_AT_ONCE) as pool:
        return list(pool.map(read, entries))


def refuse_damaged(footers: Sequence[Footer]) -> None:
    """Raise InputError for the first of the files that could not be read."""
    for footer in footers:
        if footer.failure:
            raise InputError(f"{footer.entry.location}: {footer.failure[1]}")


def count_rows(footer: Footer) -> float:
    """The file's number of rows. It is infinite where counting them fails, or would fetch a remote file whole."""
    if footer.rows is not None:
        return footer.rows
    with suppress(*READ_ERRORS):
        if footer.entry.location.is_local:
            return sum(batch.num_rows for batch in open_table_file(footer.entry.location).batches())
    return math.inf


def read_failure(location: Location, error: Exception) -> Failure:
    """The status and the reason to report for a table's file that raised `error`."""
    if location.head(SNIFF_BYTES).startswith(b"version https://git-lfs"):
        return Status.UNREADABLE, "it is a Git LFS pointer; fetch the file with `git lfs pull`"
    reason = getattr(error, "strerror", None) or str(error).strip().partition("\n")[0]
    if isinstance(error, pa.ArrowInvalid) or _DAMAGE.search(reason):
        return Status.CORRUPT, f"the table's file is cut short or damaged: {reason}"
    return Status.UNREADABLE, f"cannot read the table's file: {reason}"


def batches_with_retries(location: Location, without: str | None) -> Iterator[pa.RecordBatch]:
    """The file's batches. After a transient error it is opened again, and reading goes on from the same batch."""
    stream: Iterator[pa.RecordBatch] | None = None
    given = 0

    def next_batch() -> pa.RecordBatch | None:
        nonlocal stream
        current, stream = stream or islice(open_table_file(location).batches(without), given, None), None
        batch = next(current, None)
        stream = current
        return batch

    while (batch := location.with_retries(next_batch)) is not None:
        given += 1
        yield batch


def first_values(footers: list[Footer], columns: Sequence[str]) -> dict[str, list[Any]]:
    """The first values of each column, from the first files that have any."""
    values: dict[str, list[Any]] = {name: [] for name in columns}
    tries = dict.fromkeys(columns, _FILES_SAMPLED)
    for footer in footers:
        wanted = [n for n in columns if tries[n] and not any(values[n]) and find_column(footer.schema.names, n)]
        tries |= {name: tries[name] - 1 for name in wanted}
        with suppress(*READ_ERRORS):  # the scan will report it
            values |= _sample_values(footer.entry.location, wanted) if wanted else {}
    return values


def _sample_values(location: Location, columns: Sequence[str]) -> dict[str, list[Any]]:
    """The `value_prefix` of the first SAMPLED_ROWS values in each of `columns`."""
    values: dict[str, list[Any]] = {name: [] for name in columns}
    rows = 0
    for batch in open_table_file(location).first_batches(columns):
        batch = batch.slice(0, SAMPLED_ROWS - rows)
        for name in columns:
            values[name] += map(value_prefix, column_values(batch, name).to_pylist())
        if (rows := rows + batch.num_rows) >= SAMPLED_ROWS:
            break
    return values


def value_prefix(value: Any) -> str | bytes | None:
    """The start of the first image or path in a table's value, which is enough to tell what it is."""
    if isinstance(value, list):
        value = value[0] if value else None
    if isinstance(value, dict):
        value = value.get("bytes")
    if type(value) is int:
        return str(value)  # an id
    return value[:PREFIX_LENGTH] if isinstance(value, str | bytes) else None


def holds_images(footer: Footer) -> bool:
    """Whether the file has images in it, and not just their names."""
    if any(pa.types.is_struct(each.type) and is_spark_image(each.type.names) for each in footer.schema):
        return True
    columns = [each.name for each in footer.schema if "binary" in str(each.type) or "string" in str(each.type)]
    try:
        sampled = _sample_values(footer.entry.location, columns) if columns else {}
    except READ_ERRORS:
        return False
    return any(is_image(value) for values in sampled.values() for value in values)
