"""Work out what an INPUT is, before Spark starts."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import pyarrow.parquet as pq

from qa_udfs.errors import InputError
from qa_udfs.imaging.formats import SNIFF_BYTES, sniff_format
from qa_udfs.inputs.archive.tar import first_names
from qa_udfs.inputs.archive.zip import is_zip, list_zip
from qa_udfs.inputs.columnar.schemas import find_column
from qa_udfs.inputs.columnar.table_files import Footer, count_rows, holds_images, read_footers
from qa_udfs.inputs.file_kinds import FileKind, is_image_name, is_list_name, kind_by_name
from qa_udfs.inputs.folder.contents import FolderContents, scan_folder
from qa_udfs.inputs.folder.listing import Entry, stamp
from qa_udfs.inputs.folder.skipping import DELTA_LOG, SkipRules, skip_notes
from qa_udfs.storage import files
from qa_udfs.storage.locations import absolute, catalog_name, contains, is_local, local_path
from qa_udfs.storage.ranges import read_head
from qa_udfs.storage.retries import with_retries

_TABLE_FORMATS = {"parquet": FileKind.TABLE, "arrow": FileKind.ARROW}
_FILES = {"parquet": "Parquet files", "arrow": "Arrow files", "list": "CSV or JSON Lines files"}
# How many tables and archives are looked into where a folder has both.
_LOOKED_INTO = 8


@dataclass(frozen=True)
class InputOptions:
    format: str | None = None  # "folder", "parquet", "arrow", "list" or "delta"; found out if None
    image_col: str | None = None
    key_col: str | None = None
    exclude: tuple[str, ...] = ()
    include_hidden: bool = False

    @property
    def skips(self) -> SkipRules:
        return SkipRules(tuple(self.exclude), self.include_hidden)


@dataclass(frozen=True)
class Dataset:
    location: str
    format: str  # one of InputOptions', or "catalog"
    options: InputOptions
    contents: FolderContents | None = None
    tables: list[Entry] = field(default_factory=list)  # the files of a table or a list
    skipped: int = 0
    notes: tuple[str, ...] = ()
    earlier: Mapping[str, Any] = field(default_factory=dict)  # the record of a table that was made from it

    @property
    def photos(self) -> int:
        """Loose ones."""
        return self.contents.counts[FileKind.PHOTO] if self.contents and self.format == "folder" else 0

    @property
    def shards(self) -> list[Entry]:
        return self.contents.containers[FileKind.ARCHIVE] if self.contents and self.format == "folder" else []

    @property
    def table_files(self) -> list[str]:
        return [each.location for each in self.tables]

    @property
    def unreachable(self) -> tuple[str, ...]:
        return tuple(self.contents.unreachable) if self.contents else ()

    def relative(self, file: str) -> str:
        """`file` below INPUT, or its base name if it is INPUT."""
        return file[len(self.location) + 1 :] or file.rpartition("/")[2]


def detect_input(location: str, options: InputOptions, *, output: str | None = None) -> Dataset:
    """List `location`, leaving out `output` if it lies inside."""
    location = absolute(location)
    if catalog_name(location):
        return Dataset(location, "catalog", options)
    if not _exists(location):
        raise InputError(f"{location} does not exist")
    if options.format == "delta" or (options.format is None and is_delta(location)):
        if not is_delta(location):
            raise InputError(f"{location} is not a Delta table: it has no {DELTA_LOG}")
        return Dataset(location, "delta", options)
    if options.format in (None, "list") and (single := _single_list(location, options)):
        return Dataset(location, "list", options, tables=[single])

    found = Dataset(location, "folder", options, scan_folder(location, options.skips, output))
    return _read_as(
        found, options.format or _guess_format(found, holds_output=bool(output and contains(location, output)))
    )


def as_recorded(found: Dataset, record: Mapping[str, Any]) -> Dataset:
    """`found`, taken for what it was when the table with `record` was made, whatever has been put there since."""
    if record.get("input") != found.location:
        return found
    found = replace(found, earlier=record)
    if found.options.format or not found.contents:
        return found
    if "image_col" not in record:
        # Version 0.1 took Arrow files for photos that it could not read.
        return found if found.format == "arrow" and not _loose_photos(found) else _read_as(found, "folder")
    format = _table_format(found)
    return _read_as(found, format) if format and found.format == "folder" else found


def is_delta(location: str) -> bool:
    return not catalog_name(location) and _exists(f"{location}/{DELTA_LOG}")


def _exists(location: str) -> bool:
    if is_local(location):
        return local_path(location).exists()
    return with_retries(location, lambda: files.exists(location))


def _single_list(location: str, options: InputOptions) -> Entry | None:
    if is_image_name(location) or (is_local(location) and not local_path(location).is_file()):
        return None
    size, modified = stamp(location)
    head = read_head(location, SNIFF_BYTES) if size is not None else b""
    if size is None or sniff_format(head):
        return None
    is_text = (
        kind_by_name(location) in (FileKind.PHOTO, FileKind.OTHER) and head and min(head) >= 9 and b"<" not in head
    )
    return (
        Entry(FileKind.OTHER, location, size, modified) if options.format or is_list_name(location) or is_text else None
    )


def _guess_format(found: Dataset, *, holds_output: bool) -> str:
    contents, format = found.contents, _table_format(found)
    assert contents
    has_photos = contents.named_photos or _archives(found)
    if format is None or (format == "list" and (has_photos or contents.counts[FileKind.PHOTO])):
        return "folder"
    if found.options.image_col or found.options.key_col or not (contents.counts[FileKind.PHOTO] or has_photos):
        return format
    return format if not holds_output and _tables_hold_more(found, format) else "folder"


def _table_format(found: Dataset) -> str | None:
    """Where a folder has files of several, the one with the images."""
    present = [format for format in _FILES if _files_of(found, format)]
    column = found.options.image_col or found.earlier.get("image_col")
    for format in present if len(present) > 1 else ():
        if format == "list":
            return format if column else present[0]
        footers = _some_footers(_files_of(found, format))
        if any(
            each.failure or find_column(each.schema.names, column) if column else holds_images(each) for each in footers
        ):
            return format
    return present[0] if present else None


def _some_footers(tables: list[Entry]) -> list[Footer]:
    return read_footers(tables[:: math.ceil(len(tables) / _LOOKED_INTO)])


def _files_of(found: Dataset, format: str) -> list[Entry]:
    """Unless they are asked for, a Delta table's files are not Parquet files: only its log knows which are live."""
    contents = found.contents
    assert contents
    entries = contents.lists if format == "list" else contents.containers[_TABLE_FORMATS[format]]
    deltas = () if found.options.format else tuple(f"{table}/" for table in contents.delta_tables)
    return [each for each in entries if not each.location.startswith(deltas)]


def _archives(found: Dataset) -> list[Entry]:
    return found.contents.containers[FileKind.ARCHIVE] if found.contents else []


def _tables_hold_more(found: Dataset, format: str) -> bool:
    """A dataset's teaser image must not outvote its tables, nor a stray table a folder of photos."""
    assert found.contents
    tables = _files_of(found, format)
    footers = _some_footers(tables)
    rows = sum(count_rows(each) for each in footers if holds_images(each))
    photos = _loose_photos(found) + _photos_in_archives(found)
    if not rows:  # paths, or the metadata of the photos beside them
        return not photos and any(each.entry not in found.contents.metadata and not each.failure for each in footers)
    return rows * len(tables) / len(footers) > photos


def _loose_photos(found: Dataset) -> int:
    """Files without an image's extension count only if some of the first are images, as a scrape's are."""
    contents = found.contents
    assert contents
    first = islice(pq.ParquetFile(contents.listing).iter_batches(4 * _LOOKED_INTO, columns=["file"]), 1)
    odd = (file for batch in first for file in batch[0].to_pylist() if not is_image_name(file))
    are_images = any(sniff_format(read_head(file, SNIFF_BYTES)) for file in odd)
    return contents.counts[FileKind.PHOTO] if are_images else contents.named_photos


def _photos_in_archives(found: Dataset) -> float:
    count = 0.0
    for archive in _archives(found)[:_LOOKED_INTO]:
        if is_zip(archive.location):
            count += sum(is_image_name(member.name) for member in list_zip(archive.location)[0])
        elif any(map(is_image_name, first_names(archive.location))):
            return math.inf  # only reading all of it would tell
    return count


def _read_as(found: Dataset, format: str) -> Dataset:
    contents, location = found.contents, found.location
    assert contents
    counts, notes = contents.counts, skip_notes(contents.left_out)
    others = counts[FileKind.OTHER] + counts[FileKind.TABLE] + counts[FileKind.ARROW]
    if format == "folder":
        if not counts[FileKind.PHOTO] and not counts[FileKind.ARCHIVE]:
            if contents.delta_tables and not found.options.format:
                raise InputError(f"{location} holds the Delta table {min(contents.delta_tables)}; give that as INPUT")
            only = f", only {others:,} other files" if others else ""
            raise InputError(" ".join([f"{location} holds no photos{only}" + "." * bool(notes), *notes]))
        for name in () if found.options.format else _TABLE_FORMATS:
            if beside := [each for each in _files_of(found, name) if each not in contents.metadata]:
                notes += (f"Skipped {len(beside):,} {_FILES[name]}; --input-format {name} reads those instead.",)
        return replace(found, format=format, tables=[], skipped=others - len(contents.metadata), notes=notes)

    if not (tables := _files_of(found, format)):
        raise InputError(f"{location} holds no {_FILES[format]}")
    if format == "parquet" and not found.options.format and (root := _delta_table_above(location)):
        raise InputError(
            f"{location} is part of the Delta table {root}, whose log says which rows are live; give {root} as INPUT"
        )
    beside_tables = counts[FileKind.PHOTO] + counts[FileKind.ARCHIVE] - len(contents.unlisted)
    if beside_tables and not found.options.format:
        notes += (f"Skipped {beside_tables:,} files beside the table; --input-format folder reads those instead.",)
    skipped = counts[_TABLE_FORMATS[format]] - len(tables) if format in _TABLE_FORMATS else 0
    return replace(found, format=format, tables=tables, skipped=skipped, notes=notes)


def _delta_table_above(location: str) -> str | None:
    """Climbs from one of its files, or from a partition's folder, which column mapping names with two letters."""
    folder, _, name = location.rpartition("/")
    while folder and not folder.endswith("/") and ("=" in name or len(name) == 2 or name.endswith(".parquet")):
        with suppress(OSError):  # the user's keys may open nothing above INPUT
            if is_delta(folder):
                return folder
        folder, _, name = folder.rpartition("/")
    return None
