"""Read a Parquet or Arrow file without its images."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from qa_udfs.imaging.formats import SNIFF_BYTES, sniff_format
from qa_udfs.imaging.status import Status
from qa_udfs.inputs.archive.members import Failure
from qa_udfs.inputs.base64_images import PREFIX_LENGTH, image_bytes, is_encoded
from qa_udfs.inputs.columnar.schemas import find_column, is_list, unique_names
from qa_udfs.inputs.file_kinds import FileKind, kind_by_name
from qa_udfs.inputs.folder.listing import Entry
from qa_udfs.storage.locations import filesystem, is_local, local_path
from qa_udfs.storage.ranges import open_ranged, read_head
from qa_udfs.storage.retries import with_retries

SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"
SAMPLED_ROWS = 32
READ_ERRORS = (OSError, ValueError, pa.ArrowException)

_BATCH_BYTES, _BATCH_ROWS = 16 * 2**20, 8192
_FOOTERS_AT_ONCE = 16
# Arrow reports damaged pages as it does a failed read.
_DAMAGE = re.compile(r"(?i)thrift|corrupt|decompress|end of stream")


@dataclass(frozen=True)
class Footer:
    """What a file says of itself, or why it says nothing."""

    entry: Entry
    schema: pa.Schema = field(default_factory=lambda: pa.schema([]))
    rows: int | None = None  # an Arrow stream does not say
    failure: Failure | None = None

    @property
    def spark_schema(self) -> dict[str, Any] | None:
        """Of a file that Spark wrote."""
        stored = (self.schema.metadata or {}).get(SPARK_SCHEMA)
        return json.loads(stored) if stored else None


def read_footers(entries: Sequence[Entry]) -> list[Footer]:
    with ThreadPoolExecutor(1 if all(is_local(each.location) for each in entries) else _FOOTERS_AT_ONCE) as pool:
        return list(pool.map(_footer, entries))


def count_rows(footer: Footer) -> float:
    """Infinite for an Arrow file that would have to be fetched, or cannot be read."""
    if footer.rows is not None:
        return footer.rows
    with suppress(*READ_ERRORS):
        if is_local(footer.entry.location):
            return sum(batch.num_rows for batch in batches(footer.entry.location))
    return math.inf


def read_failure(location: str, error: Exception) -> Failure:
    head = read_head(location, SNIFF_BYTES)
    if head.startswith(b"version https://git-lfs"):
        return Status.UNREADABLE, "it is a Git LFS pointer; fetch the file with `git lfs pull`"
    reason = getattr(error, "strerror", None) or str(error).strip().partition("\n")[0]
    if isinstance(error, pa.ArrowInvalid) or _DAMAGE.search(reason):
        return Status.CORRUPT, f"the table's file is cut short or damaged: {reason}"
    return Status.UNREADABLE, f"cannot read the table's file: {reason}"


def batches(location: str, *, without: str | None = None) -> Iterator[pa.RecordBatch]:
    """The file's rows. Of the image column `without`, only the paths and the length of its lists are sure to come."""
    if _is_arrow(location):
        with open_arrow(location) as (_, stream):
            yield from stream
        return
    with _open_parquet(location) as file:
        names, paths = file.schema_arrow.names, file.reader.column_paths
        image = find_column(names, without) if without else None
        leaves = [n for n, path in enumerate(paths) if path[0] != image or (len(path) > 1 and path[-1] == "path")]
        if image and is_list(file.schema_arrow.field(image).type) and all(paths[n][0] != image for n in leaves):
            leaves = list(range(len(paths)))  # only the images themselves tell how many there are
        read = {paths[n][0] for n in leaves}
        new_names = [new for new, name in zip(unique_names(names), names, strict=True) if name in read]
        for number in range(file.num_row_groups):
            group = file.metadata.row_group(number)
            if not leaves:
                yield pa.record_batch([pa.nulls(group.num_rows)], [without])
                continue
            size = sum(group.column(leaf).total_uncompressed_size for leaf in leaves)
            rows = min(_BATCH_ROWS, 1 + _BATCH_BYTES * group.num_rows // max(size, 1))
            for batch in file.reader.iter_batches(rows, [number], leaves, use_threads=False):
                yield batch.rename_columns(new_names)


def sample_values(location: str, columns: Sequence[str]) -> dict[str, list[Any]]:
    """The first values of each of `columns`, cut short."""
    values: dict[str, list[Any]] = {name: [] for name in columns}
    rows = 0
    for batch in _first_batches(location, columns):
        batch = batch.slice(0, SAMPLED_ROWS - rows)
        for name in columns:
            if (stored := find_column(batch.schema.names, name)) is not None:
                values[name] += map(value_prefix, batch.column(batch.schema.names.index(stored)).to_pylist())
        if (rows := rows + batch.num_rows) >= SAMPLED_ROWS:
            break
    return values


def value_prefix(value: Any) -> Any:
    """The start of the image in a value of any shape."""
    if isinstance(value, list):
        value = value[0] if value else None
    if isinstance(value, dict):
        value = value.get("bytes")
    return value[:PREFIX_LENGTH] if isinstance(value, str | bytes) else None


def is_image(value: str | bytes | None) -> bool:
    if isinstance(value, str):
        return is_encoded(value)
    return value is not None and sniff_format(image_bytes(value)) is not None


def holds_images(footer: Footer) -> bool:
    """Whether the file has images in it, and not just their names."""
    columns = [each.name for each in footer.schema if "binary" in str(each.type) or "string" in str(each.type)]
    try:
        sampled = sample_values(footer.entry.location, columns) if columns else {}
    except READ_ERRORS:
        return False
    return any(is_image(value) for values in sampled.values() for value in values)


@contextmanager
def open_arrow(location: str) -> Iterator[tuple[pa.Schema, Iterator[pa.RecordBatch]]]:
    """A stream, as Hugging Face writes, or a Feather file. A local one is mapped, so passing over rows is free."""
    with pa.memory_map(str(local_path(location))) if is_local(location) else open_ranged(location) as file:
        is_feather = file.read(6) == b"ARROW1"
        file.seek(0)
        reader = pa.ipc.open_file(file) if is_feather else pa.ipc.open_stream(file)
        yield reader.schema, map(reader.get_batch, range(reader.num_record_batches)) if is_feather else iter(reader)


def _first_batches(location: str, columns: Sequence[str]) -> Iterator[pa.RecordBatch]:
    if _is_arrow(location):
        yield from batches(location)
        return
    with _open_parquet(location) as file:
        stored = [name for each in columns if (name := find_column(file.schema_arrow.names, each)) is not None]
        yield from file.iter_batches(4, columns=stored, use_threads=False) if stored else ()


def _footer(entry: Entry) -> Footer:
    def read() -> Footer:
        if _is_arrow(entry.location):
            with open_arrow(entry.location) as (schema, _):
                return Footer(entry, schema)
        with _open_parquet(entry.location) as file:
            # Spark and Hive write instants as INT96, which has no word for a zone.
            instants = {each.path for each in file.schema if each.physical_type == "INT96"}
            fields = [f.with_type(pa.timestamp("us", "UTC")) if f.name in instants else f for f in file.schema_arrow]
            return Footer(entry, pa.schema(fields, file.metadata.metadata), file.metadata.num_rows)

    try:
        return with_retries(entry.location, read)
    except READ_ERRORS as error:
        return Footer(entry, failure=read_failure(entry.location, error))


@contextmanager
def _open_parquet(location: str) -> Iterator[pq.ParquetFile]:
    """Without reading ahead, which would fetch the images between the columns that are wanted."""
    store, path = filesystem(location)
    with local_path(location).open("rb") if is_local(location) else store.open_input_file(path) as file:
        yield pq.ParquetFile(file, buffer_size=2**20, pre_buffer=False, coerce_int96_timestamp_unit="us")


def _is_arrow(location: str) -> bool:
    return kind_by_name(location) is FileKind.ARROW
