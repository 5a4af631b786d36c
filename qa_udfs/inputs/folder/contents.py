"""What a folder holds, from one walk."""

import tempfile
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import islice
from typing import BinaryIO, cast

import pyarrow as pa
import pyarrow.parquet as pq

from qa_udfs.inputs.file_kinds import (
    METADATA_NAMES,
    FileKind,
    columnar_format,
    extension,
    folder_of,
    is_image_name,
    unread_format,
)
from qa_udfs.inputs.folder.listing import CANNOT_LIST, Entry, walk_folder
from qa_udfs.inputs.folder.skipping import (
    DELTA_LOG,
    EXCLUDED,
    HIDDEN_FILES,
    HIDDEN_FOLDERS,
    MASKS,
    SkipRules,
    is_private,
)
from qa_udfs.inputs.folder.tree import FileTree, TreeFile
from qa_udfs.inputs.splits import split_of_folder
from qa_udfs.storage.locations import LocalPath, Location

LISTING_SCHEMA = pa.schema(
    [("file", pa.string()), ("size", pa.int64()), ("modified", pa.int64())]
    + [(name, pa.string()) for name in ("error", "split")]
)
_LISTING_BATCH = 5_000
# Not .txt or .json, of which a folder may hold one for each image.
_LIST_EXTENSIONS = ("csv", "tsv", "jsonl", "ndjson")


@dataclass
class FolderContents:
    listing: BinaryIO  # the loose images, as Parquet in a temporary file, since there may be millions
    tree: FileTree
    counts: Counter[FileKind] = field(default_factory=Counter)
    named_images: int = 0  # loose images that can be reached and have an image's extension
    has_splits: bool = False
    archives: list[Entry] = field(default_factory=list)
    tables: dict[str, list[Entry]] = field(default_factory=lambda: defaultdict(list))  # by format, lists included
    table_counts: Counter[str] = field(default_factory=Counter)  # of columnar files by format, private ones included
    metadata: list[Entry] = field(default_factory=list)
    unread_formats: dict[str, str] = field(default_factory=dict)  # each with one of its files
    delta_tables: list[str] = field(default_factory=list)
    unreachable: list[str] = field(default_factory=list)
    unlisted: list[Entry] = field(default_factory=list)  # the folders among those that could not be listed
    left_out: Counter[str] = field(default_factory=Counter)  # by the reasons in `skipping`


def scan_folder(root: Location, skips: SkipRules, output: Location | None) -> FolderContents:
    """Walk `root` once, leaving out the folder `output`."""
    contents = FolderContents(cast(BinaryIO, tempfile.TemporaryFile()), FileTree(root))  # noqa: SIM115
    entries = walk_folder(root, exclude=output, skips=skips)
    with pq.ParquetWriter(contents.listing, LISTING_SCHEMA) as writer:
        while batch := list(islice(entries, _LISTING_BATCH)):
            images = []
            for entry in batch:
                relative = entry.location[len(root) + 1 :]
                _record(contents, entry, relative, skips)
                _add_to_tree(contents.tree, entry)
                if entry.kind is FileKind.PHOTO:
                    split = split_of_folder(folder_of(relative))
                    contents.has_splits |= split is not None
                    images.append((*entry[1:], split))
            if images:
                writer.write_table(pa.table(list(map(list, zip(*images, strict=True))), schema=LISTING_SCHEMA))
    for listed in (*contents.tables.values(), contents.archives, contents.metadata):
        listed.sort(key=lambda entry: entry.location)
    return contents


def _record(contents: FolderContents, entry: Entry, relative: str, skips: SkipRules) -> None:
    kind, name = entry.kind, entry.name
    contents.counts[kind] += 1
    if entry.error and entry.error.startswith(CANNOT_LIST):
        contents.unreachable.append(entry.location)
        contents.unlisted.append(entry)
    elif kind is FileKind.PHOTO and is_image_name(name):
        contents.named_images += not entry.error
    elif kind is FileKind.EMPTY_FOLDER or (entry.error and kind is not FileKind.OTHER):
        contents.unreachable.append(entry.location)

    if (
        kind in (FileKind.PHOTO, FileKind.OTHER)
        and not is_image_name(name)
        and (unread := unread_format(entry.location))
    ):
        contents.unread_formats.setdefault(unread, entry.location)
    if kind is FileKind.HIDDEN and name == DELTA_LOG:
        contents.delta_tables.append(folder_of(entry.location))
    elif kind is FileKind.HIDDEN:
        contents.left_out[HIDDEN_FOLDERS if entry.size is None else HIDDEN_FILES] += 1
    elif kind in (FileKind.EXCLUDED, FileKind.MASK):
        contents.left_out[EXCLUDED if kind is FileKind.EXCLUDED else MASKS] += 1
    elif kind is FileKind.ARCHIVE:
        contents.archives.append(entry)
    elif kind is not FileKind.PHOTO:
        if name in METADATA_NAMES:
            contents.metadata.append(entry)
        is_table = kind is FileKind.TABLE
        format = (columnar_format(name) or "parquet") if is_table else "list"
        contents.table_counts[format] += is_table
        if (is_table or _is_list(name)) and (skips.include_hidden or not is_private(relative)):
            contents.tables[format].append(entry)


def _add_to_tree(tree: FileTree, entry: Entry) -> None:
    name = tree.name_of(entry.location)
    if entry.kind is not FileKind.EMPTY_FOLDER:
        tree.add(TreeFile(name, entry.kind, str(entry.location), entry.size, entry.modified))
    if entry.kind is FileKind.FOLDER_LINK:
        root, target = (LocalPath(each).path.resolve() for each in (tree.root, entry.location))
        if target != root and target.is_relative_to(root):
            tree.links[name] = str(target.relative_to(root))


def _is_list(name: str) -> bool:
    return extension(name.removesuffix(".gz")) in _LIST_EXTENSIONS or (name.startswith("part-") and ".json" in name)
