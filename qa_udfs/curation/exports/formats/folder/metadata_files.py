"""An image folder's own metadata files, less the lines of what is dropped. No Spark."""

import csv
import io
import json
import re
import unicodedata
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass
from itertools import compress

import pyarrow as pa
import pyarrow.parquet as pq

from qa_udfs.curation.exports.formats.folder.loaders import hub_split_folder
from qa_udfs.curation.exports.formats.folder.names import name_in_export
from qa_udfs.inputs.attachments.metadata_lines import Example, names_by_path, read_examples
from qa_udfs.inputs.attachments.model import PARSE_ERRORS, Annotations, IsKept
from qa_udfs.inputs.file_kinds import extension, folder_of
from qa_udfs.inputs.folder.metadata import MetadataTable, texts_by_row
from qa_udfs.inputs.folder.tree import ABSOLUTE_PATH, TreeFile, join

_HUB_COLUMN = re.compile(r"(.*_)?file_names?")


@dataclass(frozen=True)
class MetadataFile:
    name: str
    examples: list[Example]
    header: bytes
    rows: list[bytes] | pa.Table

    def kept(self, is_kept: IsKept, broken: Container[str]) -> list[bool]:
        """Whether each line stays. One with an image that is missing or `broken` would not load."""
        return [
            each.is_whole and each.is_kept(is_kept) and not any(image in broken for image in each.images)
            for each in self.examples
        ]

    def cut(self, is_kept: IsKept, broken: Container[str]) -> Iterable[bytes] | None:
        """Its content, or None if no line is left."""
        if not any(kept := self.kept(is_kept, broken)):
            return None
        if isinstance(self.rows, list):
            return [self.header, *compress(self.rows, kept)]
        pq.write_table(self.rows.filter(kept), file := io.BytesIO())
        return [file.getvalue()]


def own_metadata_files(found: Annotations) -> list[MetadataFile]:
    """The folder's metadata files, or none unless Hugging Face would read them all, unchanged, as we did."""
    tables = found.metadata.tables
    paths = (each.named_as or "" for some in found.attached.values() for each in some)
    if len({extension(each.path) for each in tables}) != 1 or any(map(ABSOLUTE_PATH.match, paths)):
        return []
    names, files = names_by_path(found.tree), []
    for table, examples in zip(tables, read_examples(found.metadata, names), strict=True):
        if (name := names.get(table.path)) is None or not _leads_to_images(table, name, examples):
            return []
        try:
            columns, header, rows = _split(found.tree.read(found.tree.by_name[name]), extension(name))
        except (*PARSE_ERRORS, csv.Error, TypeError):
            return []
        if len(rows) != len(examples) or not all(n in columns and _HUB_COLUMN.fullmatch(n) for n in table.naming):
            return []
        files.append(MetadataFile(name, examples, header, rows))
    # Where only some archives have metadata, the images' names in the export may differ from theirs in the input.
    described = {_archive_of(found.tree.by_name[each.name]) for each in files}
    if any(_archive_of(each) not in described for each in found.tree.by_name.values() if each.is_image):
        return []
    return files if any(each.images for file in files for each in file.examples) else []


def _archive_of(file: TreeFile) -> str | None:
    return file.member.file if file.member else None


def _leads_to_images(table: MetadataTable, name: str, examples: list[Example]) -> bool:
    """Whether its paths are those of its images in the export, and it lies in the folder of their split."""
    folder = folder_of(name)
    values = (value for column in table.naming for some in texts_by_row(table.rows, column) for value in some)
    relative = (value.replace("\\", "/") for value in values if not ABSOLUTE_PATH.match(value))
    named = {unicodedata.normalize("NFC", join(folder, value)) for value in relative}
    return all(
        unicodedata.normalize("NFC", image) in named
        and name_in_export(image) == image
        and name.startswith(hub_split_folder(image))
        for each in examples
        for image in each.images
    )


def _split(data: bytes, format: str) -> tuple[Container[str], bytes, list[bytes] | pa.Table]:
    """The names of the columns, the header and the rows, by the plain rules of the format."""
    if format == "parquet":
        table = pq.ParquetFile(pa.BufferReader(data)).read()
        return table.column_names, b"", table
    if format == "jsonl":
        lines = [line for line in io.BytesIO(data) if line.strip()]
        return {name for line in lines for name in json.loads(line.decode("utf-8-sig"))}, b"", lines
    (columns, header), *rows = _csv_rows(data.decode())
    return [each.removeprefix("\ufeff").strip('"') for each in columns], header, [text for _, text in rows]


def _csv_rows(text: str) -> Iterator[tuple[list[str], bytes]]:
    lines, done = io.StringIO(text, newline="").readlines(), 0
    reader = csv.reader(lines)
    for cells in reader:
        own, done = lines[done : reader.line_num], reader.line_num
        if cells:
            yield cells, "".join(own).encode()
