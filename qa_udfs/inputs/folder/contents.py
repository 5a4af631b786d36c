"""What a folder holds, from one walk."""

import tempfile
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import islice
from typing import IO

import pyarrow as pa
import pyarrow.parquet as pq

from qa_udfs.inputs.file_kinds import METADATA_NAMES, FileKind, extension, is_image_name
from qa_udfs.inputs.folder.listing import CANNOT_LIST, Entry, walk
from qa_udfs.inputs.folder.skipping import (
    DELTA_LOG,
    EXCLUDED,
    HIDDEN_FILES,
    HIDDEN_FOLDERS,
    MASKS,
    SkipRules,
    is_private,
)
from qa_udfs.inputs.splits import split_of_folder

LISTING_SCHEMA = pa.schema(
    [("file", pa.string()), ("size", pa.int64()), ("modified", pa.int64())]
    + [(name, pa.string()) for name in ("error", "split")]
)
_LISTING_BATCH = 20_000
# Not .txt or .json, of which a folder may hold one for each photo.
_LIST_EXTENSIONS = ("csv", "tsv", "jsonl", "ndjson")


@dataclass
class FolderContents:
    listing: IO[bytes]  # the loose photos, as Parquet in a temporary file
    counts: Counter[FileKind] = field(default_factory=Counter)
    named_photos: int = 0  # those that can be reached and have an image's extension
    has_splits: bool = False
    containers: dict[FileKind, list[Entry]] = field(default_factory=lambda: defaultdict(list))
    lists: list[Entry] = field(default_factory=list)
    metadata: list[Entry] = field(default_factory=list)
    delta_tables: list[str] = field(default_factory=list)
    unreachable: list[str] = field(default_factory=list)
    unlisted: list[Entry] = field(default_factory=list)  # the folders among them that could not be listed
    left_out: Counter[str] = field(default_factory=Counter)  # by the reasons of storage/skipping.py


def scan_folder(root: str, skips: SkipRules, output: str | None) -> FolderContents:
    contents = FolderContents(tempfile.TemporaryFile())  # noqa: SIM115
    entries = walk(root, exclude=output, skips=skips)
    with pq.ParquetWriter(contents.listing, LISTING_SCHEMA) as writer:
        while batch := list(islice(entries, _LISTING_BATCH)):
            photos = []
            for entry in batch:
                relative = entry.location[len(root) + 1 :]
                _sort(contents, entry, relative, skips)
                if entry.kind is FileKind.PHOTO:
                    split = split_of_folder(relative.rpartition("/")[0])
                    contents.has_splits |= split is not None
                    photos.append((*entry[1:], split))
            if photos:
                writer.write_table(pa.table(list(map(list, zip(*photos, strict=True))), schema=LISTING_SCHEMA))
    for entries_of_kind in (*contents.containers.values(), contents.lists, contents.metadata):
        entries_of_kind.sort(key=lambda entry: entry.location)
    return contents


def _sort(contents: FolderContents, entry: Entry, relative: str, skips: SkipRules) -> None:
    kind, name = entry.kind, entry.location.rpartition("/")[2]
    contents.counts[kind] += 1
    if entry.error and entry.error.startswith(CANNOT_LIST):
        contents.unreachable.append(entry.location)
        contents.unlisted.append(entry)
    elif kind is FileKind.PHOTO and is_image_name(name):
        contents.named_photos += not entry.error
    elif kind is FileKind.EMPTY_FOLDER or (entry.error and kind is not FileKind.OTHER):
        contents.unreachable.append(entry.location)

    if kind is FileKind.HIDDEN and name == DELTA_LOG:
        contents.delta_tables.append(entry.location.rpartition("/")[0])
    elif kind is FileKind.HIDDEN:
        contents.left_out[HIDDEN_FOLDERS if entry.size is None else HIDDEN_FILES] += 1
    elif kind in (FileKind.EXCLUDED, FileKind.MASK):
        contents.left_out[EXCLUDED if kind is FileKind.EXCLUDED else MASKS] += 1
    elif kind is FileKind.ARCHIVE:
        contents.containers[kind].append(entry)
    elif kind is not FileKind.PHOTO:
        if name in METADATA_NAMES:
            contents.metadata.append(entry)
        if is_private(relative) and not skips.include_hidden:
            return
        if kind in (FileKind.TABLE, FileKind.ARROW):
            contents.containers[kind].append(entry)
        elif extension(name.removesuffix(".gz")) in _LIST_EXTENSIONS or (name.startswith("part-") and ".json" in name):
            contents.lists.append(entry)
