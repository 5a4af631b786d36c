"""Work out what an INPUT is, before Spark starts."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import pyarrow.parquet as pq

from qa_udfs.console import warn_idle
from qa_udfs.errors import InputError
from qa_udfs.imaging.formats import SNIFF_BYTES, sniff_format
from qa_udfs.inputs.archive.tar import first_names
from qa_udfs.inputs.archive.zip import is_zip, list_zip
from qa_udfs.inputs.columnar.delta_log import has_commit, is_delta
from qa_udfs.inputs.columnar.schemas import find_column
from qa_udfs.inputs.columnar.table_files import Footer, count_rows, holds_images, read_footers
from qa_udfs.inputs.dataset import Dataset, InputOptions
from qa_udfs.inputs.file_kinds import (
    ADVICE,
    FileKind,
    extension,
    is_image_name,
    is_list_name,
    kind_by_name,
    unread_format,
)
from qa_udfs.inputs.folder.contents import FolderContents, scan_folder
from qa_udfs.inputs.folder.listing import Entry
from qa_udfs.inputs.folder.skipping import DELTA_LOG, skip_notes
from qa_udfs.inputs.formats import INPUT_FORMATS
from qa_udfs.inputs.lists.locating import find_root
from qa_udfs.storage.locations import CatalogName, Location
from qa_udfs.storage.outputs import Output
from qa_udfs.storage.overlap import contains

# How many table files and archives are sampled where a folder has both.
_SAMPLED_FILES = 8


def detect_input(location: Location, options: InputOptions, *, output: Location | None = None) -> Dataset:
    """List `location` and tell its format, leaving out `output` if it lies inside."""
    if options.root:
        options = replace(options, root=find_root(options.root, location))
    dataset = _detect(location, options, output)
    if options.root and dataset.format == "folder":
        raise InputError(f"--root is for a list or a table of paths, and {location} is read as a folder of images")
    if options.companions and dataset.format != "folder":
        raise InputError("--companions is for a folder; in a list or a table, give each companion's path in a column")
    if options.named_splits is not None and dataset.format != "folder":
        raise InputError("--named-splits is for a folder or archives; in a list or a table, give a column `split`")
    columns = {"--image-col": options.image_col, "--key-col": options.key_col}
    for option in (name for name, value in columns.items() if value and dataset.format == "folder"):
        warn_idle(option, f"{location} is read as a folder of images, and not as a list or a table")
    if options.include_hidden and not dataset.contents:
        warn_idle("--include-hidden", "it is for a folder")
    return dataset


def _detect(location: Location, options: InputOptions, output: Location | None) -> Dataset:
    if isinstance(location, CatalogName):
        return Dataset(location, "catalog", options)
    if not location.exists():
        raise InputError(f"{location} does not exist")
    _refuse_unfinished(location)
    if options.format in (None, "delta") and is_delta(location) and has_commit(location):
        return Dataset(location, "delta", options)
    if options.format == "delta":
        raise InputError(f"{location} is not a Delta table: it has no {DELTA_LOG} with a commit")
    if extension(location) in ("yaml", "yml") and not options.format and not location.is_folder():
        raise InputError(f"{location} only describes a dataset; give the folder with its images and labels as INPUT")
    if options.format in (None, "list") and (single := _single_list(location, options)):
        return Dataset(location, "list", options, table_files=[single])
    contents = scan_folder(location, options.skips, output)
    folder = _Folder(Dataset(location, "folder", options, contents), contents)
    return folder.read_as(
        options.format or folder.guess_format(holds_output=bool(output and contains(location, output)))
    )


def as_recorded(dataset: Dataset, record: Mapping[str, Any]) -> Dataset:
    """`dataset` in the format that it had when the table with `record` was made, whatever was added to it since."""
    if record.get("input") != dataset.location:
        return dataset
    dataset = replace(dataset, record=record, options=dataset.options.recalling(record))
    if dataset.options.format or not dataset.contents:
        return dataset
    folder = _Folder(dataset, dataset.contents)
    if "image_col" not in record:
        # Version 0.1 knew only Parquet. It took the files of other columnar formats for images that it could not read.
        was_misread = dataset.format not in ("folder", "parquet", "list") and not folder.count_loose_images()
        return dataset if was_misread else folder.read_as("folder")
    format = folder.table_format()
    return folder.read_as(format) if format and dataset.format == "folder" else dataset


def _refuse_unfinished(location: Location) -> None:
    with suppress(OSError):  # the user's credentials may not allow a listing there
        if Output.of_folder(location).is_unfinished():
            raise InputError(f"a run is writing {location}, or was killed while it did; let that command finish")


def _single_list(location: Location, options: InputOptions) -> Entry | None:
    if is_image_name(location) or unread_format(location) or (location.is_local and not location.is_file()):
        return None
    size, modified = location.stamp()
    head = location.head(SNIFF_BYTES) if size is not None else b""
    if size is None or sniff_format(head):
        return None
    is_text = (
        kind_by_name(location) in (FileKind.PHOTO, FileKind.OTHER) and head and min(head) >= 9 and b"<" not in head
    )
    is_list = options.format or is_list_name(location) or is_text
    return Entry(FileKind.OTHER, location, size, modified) if is_list else None


class _Folder(NamedTuple):
    """A folder that has been listed. It may hold loose images, archives, table files and lists at once."""

    dataset: Dataset
    contents: FolderContents

    def guess_format(self, *, holds_output: bool) -> str:
        """The format of the files that hold the most images."""
        format, options = self.table_format(), self.dataset.options
        has_images = self.contents.counts[FileKind.PHOTO] or self.contents.archives
        if format and options.root:
            return format
        if format is None or (format == "list" and has_images):
            return "folder"
        if options.image_col or options.key_col or not has_images:
            return format
        return format if not holds_output and self._tables_hold_more(format) else "folder"

    def table_format(self) -> str | None:
        """The format of the folder's tables or lists. Where it has several, the one with the images."""
        present = [format for format in INPUT_FORMATS if self._files_of(format)]
        column = self.dataset.options.image_col or self.dataset.record.get("image_col")
        for format in present if len(present) > 1 else ():
            if format == "list":
                return format if column else present[0]
            for footer in _sample_footers(self._files_of(format)):
                if (footer.failure or find_column(footer.schema.names, column)) if column else holds_images(footer):
                    return format
        return present[0] if present else None

    def count_loose_images(self) -> int:
        """Files without an image's extension count only if some of the first are images, as in a scrape."""
        first = islice(pq.ParquetFile(self.contents.listing).iter_batches(4 * _SAMPLED_FILES, columns=["file"]), 1)
        unnamed = (file for batch in first for file in batch[0].to_pylist() if not is_image_name(file))
        are_images = any(sniff_format(Location(file).head(SNIFF_BYTES)) for file in unnamed)
        return self.contents.counts[FileKind.PHOTO] if are_images else self.contents.named_images

    def read_as(self, format: str) -> Dataset:
        """The dataset in `format`, with notes on what that leaves out. Raises if the folder has no such files."""
        contents, location, is_forced = self.contents, self.dataset.location, bool(self.dataset.options.format)
        notes, images = skip_notes(contents.left_out), contents.counts[FileKind.PHOTO] + len(contents.archives)
        if format == "folder":
            others = sum(contents.counts[kind] for kind in (FileKind.OTHER, FileKind.FOLDER_LINK, FileKind.TABLE))
            for name, file in contents.unread_formats.items():
                if not contents.named_images and not contents.archives and not self.count_loose_images():
                    raise InputError(f"{file} is in the {name} format, {ADVICE}")
                notes += (f"{file} is in the {name} format, {ADVICE}.",)
            if not images:
                if location in contents.delta_tables and not is_forced:
                    raise InputError(f"{location} is an unfinished Delta table: its {DELTA_LOG} has no commit")
                if contents.delta_tables and not is_forced:
                    raise InputError(
                        f"{location} holds the Delta table {min(contents.delta_tables)}; give that as INPUT"
                    )
                only = f", only {others:,} other files" if others else ""
                raise InputError(" ".join([f"{location} holds no photos{only}" + "." * bool(notes), *notes]))
            for name, each in INPUT_FORMATS.items():
                unread = sum(entry not in contents.metadata for entry in self._files_of(name)) if each.reader else 0
                if unread and not is_forced:
                    notes += (f"Skipped {unread:,} {each.files}; --input-format {name} reads those instead.",)
            skipped = others - len(contents.metadata)
            return replace(self.dataset, format=format, table_files=[], skipped=skipped, notes=notes)

        if not (tables := self._files_of(format)):
            raise InputError(f"{location} holds no {INPUT_FORMATS[format].files}")
        if format == "parquet" and not is_forced and (root := _delta_table_above(location)):
            reason = f"{location} is part of the Delta table {root}, whose log says which rows are live"
            raise InputError(f"{reason}; give {root} as INPUT")
        if (unread := images - len(contents.unlisted)) and not is_forced:
            notes += (f"Skipped {unread:,} files beside the table; --input-format folder reads those instead.",)
        skipped = 0 if format == "list" else contents.table_counts[format] - len(tables)
        return replace(self.dataset, format=format, table_files=tables, skipped=skipped, notes=notes)

    def _files_of(self, format: str) -> list[Entry]:
        """The files inside a Delta table are left out unless a format is forced: only its log knows the live ones."""
        deltas = () if self.dataset.options.format else tuple(f"{table}/" for table in self.contents.delta_tables)
        return [each for each in self.contents.tables.get(format, ()) if not each.location.startswith(deltas)]

    def _tables_hold_more(self, format: str) -> bool:
        """A sample image beside a dataset's tables must not decide the format, nor a stray table among images."""
        tables = self._files_of(format)
        footers = _sample_footers(tables)
        rows = sum(count_rows(each) for each in footers if holds_images(each))
        images = self.count_loose_images() + _count_archived_images(self.contents.archives)
        if not rows:  # they hold paths, or the metadata of the images beside them
            return not images and any(each.entry not in self.contents.metadata and not each.failure for each in footers)
        return rows * len(tables) / len(footers) > images


def _sample_footers(tables: list[Entry]) -> list[Footer]:
    return read_footers(tables[:: math.ceil(len(tables) / _SAMPLED_FILES)])


def _count_archived_images(archives: list[Entry]) -> float:
    count = 0.0
    for archive in archives[:_SAMPLED_FILES]:
        if is_zip(archive.location):
            count += sum(is_image_name(member.name) for member in list_zip(archive.location)[0])
        elif any(map(is_image_name, first_names(archive.location))):
            return math.inf  # only reading the whole tar would tell
    return count


def _delta_table_above(location: Location) -> str | None:
    """The Delta table that `location` is a file or a partition of. Column mapping names partitions with two letters."""
    folder, name = location.parent, location.name
    while folder and not folder.endswith("/") and ("=" in name or len(name) == 2 or name.endswith(".parquet")):
        with suppress(OSError):  # the user's credentials may open nothing above INPUT
            if is_delta(folder):
                return folder
        folder, name = folder.parent, folder.name
    return None
