"""What a folder holds, from one walk."""

import tempfile
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import islice
from typing import IO

import pyarrow as pa
import pyarrow.parquet as pq

from qa_udfs.inputs.file_kinds import METADATA_NAMES, Kind, extension, is_image_name
from qa_udfs.inputs.folder.listing import CANNOT_LIST, Entry, walk
from qa_udfs.inputs.folder.skipping import DELTA_LOG, EXCLUDED, HIDDEN_FILES, HIDDEN_FOLDERS, MASKS, Skips, is_private
from qa_udfs.inputs.splits import split_of_folder

LISTING_SCHEMA = pa.schema(
    [("file", pa.string()), ("size", pa.int64()), ("modified", pa.int64())]
    + [(name, pa.string()) for name in ("error", "split")]
)
_LISTING_BATCH = 20_000
# Not .txt or .json, of which a folder may hold one for each photo.
_LIST_EXTENSIONS = ("csv", "tsv", "jsonl", "ndjson")


@dataclass
class Contents:
    listing: IO[bytes]  # the loose photos, as Parquet in a temporary file
    counts: Counter[Kind] = field(default_factory=Counter)
    named_photos: int = 0  # those that can be reached and have an image's extension
    has_splits: bool = False
    containers: dict[Kind, list[Entry]] = field(default_factory=lambda: defaultdict(list))
    lists: list[Entry] = field(default_factory=list)
    metadata: list[Entry] = field(default_factory=list)
    delta_tables: list[str] = field(default_factory=list)
    unreachable: list[str] = field(default_factory=list)
    unlisted: list[Entry] = field(default_factory=list)  # the folders among them that could not be listed
    left_out: Counter[str] = field(default_factory=Counter)  # by the reasons of storage/skipping.py


def survey_folder(root: str, skips: Skips, output: str | None) -> Contents:
    contents = Contents(tempfile.TemporaryFile())  # noqa: SIM115
    entries = walk(root, exclude=output, skips=skips)
    with pq.ParquetWriter(contents.listing, LISTING_SCHEMA) as writer:
        while batch := list(islice(entries, _LISTING_BATCH)):
            photos = []
            for entry in batch:
                relative = entry.location[len(root) + 1 :]
                _sort(contents, entry, relative, skips)
                if entry.kind is Kind.PHOTO:
                    split = split_of_folder(relative.rpartition("/")[0])
                    contents.has_splits |= split is not None
                    photos.append((*entry[1:], split))
            if photos:
                writer.write_table(pa.table(list(map(list, zip(*photos, strict=True))), schema=LISTING_SCHEMA))
    for entries_of_kind in (*contents.containers.values(), contents.lists, contents.metadata):
        entries_of_kind.sort(key=lambda entry: entry.location)
    return contents


def _sort(contents: Contents, entry: Entry, relative: str, skips: Skips) -> None:
    kind, name = entry.kind, entry.location.rpartition("/")[2]
    contents.counts[kind] += 1
    if entry.error and entry.error.startswith(CANNOT_LIST):
        contents.unreachable.append(entry.location)
        contents.unlisted.append(entry)
    elif kind is Kind.PHOTO and is_image_name(name):
        contents.named_photos += not entry.error
    elif kind is Kind.EMPTY_FOLDER or (entry.error and kind is not Kind.OTHER):
        contents.unreachable.append(entry.location)

    if kind is Kind.HIDDEN and name == DELTA_LOG:
        contents.delta_tables.append(entry.location.rpartition("/")[0])
    elif kind is Kind.HIDDEN:
        contents.left_out[HIDDEN_FOLDERS if entry.size is None else HIDDEN_FILES] += 1
    elif kind in (Kind.EXCLUDED, Kind.MASK):
        contents.left_out[EXCLUDED if kind is Kind.EXCLUDED else MASKS] += 1
    elif kind is Kind.SHARD:
        contents.containers[kind].append(entry)
    elif kind is not Kind.PHOTO:
        if name in METADATA_NAMES:
            contents.metadata.append(entry)
        if is_private(relative) and not skips.include_hidden:
            return
        if kind in (Kind.TABLE, Kind.ARROW):
            contents.containers[kind].append(entry)
        elif extension(name.removesuffix(".gz")) in _LIST_EXTENSIONS or (name.startswith("part-") and ".json" in name):
            contents.lists.append(entry)
