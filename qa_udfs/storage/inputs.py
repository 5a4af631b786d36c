"""Work out what an INPUT is, before Spark starts."""

import tempfile
from collections import Counter
from dataclasses import dataclass, field
from itertools import islice
from typing import IO

import pyarrow as pa
import pyarrow.parquet as pq

from qa_udfs.console import say
from qa_udfs.errors import InputError
from qa_udfs.storage import files
from qa_udfs.storage.listing import Entry, Kind, walk
from qa_udfs.storage.locations import absolute, catalog_name, is_local, local_path

LISTING_SCHEMA = pa.schema(
    [("file", pa.string()), ("size", pa.int64()), ("modified", pa.int64()), ("error", pa.string())]
)
_LISTING_BATCH = 20_000


@dataclass(frozen=True)
class InputOptions:
    format: str | None = None  # "folder", "parquet" or "delta"; found out if None
    image_col: str | None = None
    key_col: str | None = None


@dataclass(frozen=True)
class Input:
    location: str
    format: str
    options: InputOptions
    photos: int = 0
    listing: IO[bytes] | None = None  # the loose photos, as Parquet in a temporary file
    shards: list[Entry] = field(default_factory=list)
    table_files: list[str] = field(default_factory=list)
    skipped: int = 0


def inspect_input(location: str, options: InputOptions, *, output: str | None = None) -> Input:
    """List `location`, leaving out `output` if it lies inside."""
    location = absolute(location)
    if catalog_name(location):
        return Input(location, "catalog", options)
    if not (local_path(location).exists() if is_local(location) else files.exists(location)):
        raise InputError(f"{location} does not exist")
    if options.format == "delta" or (options.format is None and is_delta(location)):
        if not is_delta(location):
            raise InputError(f"{location} is not a Delta table: it has no _delta_log")
        return Input(location, "delta", options)

    counts: Counter[Kind] = Counter()
    containers: dict[Kind, list[Entry]] = {Kind.SHARD: [], Kind.TABLE: []}
    listing = tempfile.TemporaryFile()  # noqa: SIM115
    entries = walk(location, exclude=output)
    with pq.ParquetWriter(listing, LISTING_SCHEMA) as writer:
        while batch := list(islice(entries, _LISTING_BATCH)):
            counts.update(entry.kind for entry in batch)
            for entry in batch:
                if entry.kind in containers:
                    containers[entry.kind].append(entry)
            if photos := [entry[1:] for entry in batch if entry.kind is Kind.PHOTO]:
                writer.write_table(pa.table(list(map(list, zip(*photos, strict=True))), schema=LISTING_SCHEMA))

    tables = [each.location for each in containers[Kind.TABLE] if not _hidden(each.location.removeprefix(location))]
    has_photos = counts[Kind.PHOTO] or counts[Kind.SHARD]
    wants_table = options.format or options.image_col or options.key_col or not has_photos
    if tables and wants_table and options.format != "folder":
        listing.close()
        return Input(location, "parquet", options, table_files=tables, skipped=counts[Kind.TABLE] - len(tables))
    skipped = counts[Kind.OTHER] + counts[Kind.TABLE]
    if options.format == "parquet":
        raise InputError(f"{location} holds no Parquet files")
    if not has_photos:
        raise InputError(f"{location} holds no photos" + (f", only {skipped:,} other files" if skipped else ""))
    if tables and not options.format:
        say(f"Skipping {len(tables):,} Parquet files beside the photos; --input-format parquet reads those instead.")
    return Input(location, "folder", options, counts[Kind.PHOTO], listing, containers[Kind.SHARD], skipped=skipped)


def is_delta(location: str) -> bool:
    if catalog_name(location):
        return False
    if is_local(location):
        return (local_path(location) / "_delta_log").is_dir()
    return files.exists(f"{location}/_delta_log")


def _hidden(relative: str) -> bool:
    """Table readers pass over these: they are unfinished or private."""
    return any(part.startswith(("_", ".")) and "=" not in part for part in relative.split("/"))
