"""Read an image folder's metadata.jsonl, .csv or .parquet, as Hugging Face's imagefolder does."""

import posixpath
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from qa_udfs.errors import InputError
from qa_udfs.imaging.status import Limits
from qa_udfs.inputs.address import Address
from qa_udfs.inputs.columnar.schemas import concat_batches, is_list
from qa_udfs.inputs.columnar.table_files import READ_ERRORS, open_table_file
from qa_udfs.inputs.lists.reading import as_table, encoding_notes, open_list
from qa_udfs.inputs.lists.resolving import PATH_NAMES, unicode_spellings
from qa_udfs.inputs.reader import Reader
from qa_udfs.storage.locations import LocalPath, Location

MetadataFile = tuple[str, Address | None]  # its path, and its address if it is in an archive

_NAMES_FILES = re.compile(r"(?i)(.*_)?file_names?")
_FILLER = "_qa_udfs_filler"


class MetadataTable(NamedTuple):
    """Every line of one metadata file."""

    path: str
    rows: pa.Table
    naming: list[str]  # the columns that name each line's images
    images: list[list[str]]  # the paths of each line's images

    @property
    def has_pairs(self) -> bool:
        return len(self.naming) > 1 or any(len(each) > 1 for each in self.images)


@dataclass
class Metadata:
    """The rows of all metadata files. `columns` has one row for each image in `paths`."""

    paths: list[str] = field(default_factory=list)
    tables: list[MetadataTable] = field(default_factory=list)
    columns: pa.Table = field(default_factory=lambda: pa.table({}))
    archives: list[str] = field(default_factory=list)  # those with metadata inside
    notes: list[str] = field(default_factory=list)


def read_metadata(files: list[MetadataFile]) -> Metadata:
    """Combine the metadata files. One that cannot be used is left out, with a note."""
    metadata, seen, parts = Metadata(), set[str](), []
    for path, at in files:
        try:
            with _unpacked(path, at) as location:
                table = _read(location, metadata.notes)
        except (InputError, *READ_ERRORS) as error:
            reason = str(error).removeprefix(f"{path}: ")
            metadata.notes.append(f"The columns of {path} are left out: {reason}")
            continue
        naming = _naming_columns(table)
        if not naming:
            if len(table):
                metadata.notes.append(f"The columns of {path} are left out: it has no file_name column.")
            continue
        metadata.archives += [at.location] if at else []
        lines = zip(*(texts_by_row(table, column) for column in naming), strict=True)
        images = [[_resolve(path, name, at.location if at else None) for name in chain(*line)] for line in lines]
        metadata.tables.append(whole := MetadataTable(path, table, naming, images))
        rows, repeated = [], 0
        for row, photos in enumerate(images):
            repeated += bool(photos) and seen.issuperset(photos)
            for photo in (each for each in photos if each not in seen):
                spellings = set(unicode_spellings(photo)) - seen
                seen |= spellings
                metadata.paths += spellings
                rows += [row] * len(spellings)
        if repeated:
            metadata.notes.append(
                f"{repeated:,} rows of {path} name a photo again. The table has only the first row for each, and"
                " --where judges that. To give each a row, score this file as a list."
            )
        described = table if whole.has_pairs else table.drop_columns(naming)
        # The extra column keeps the count of rows where there is no other.
        parts += described.append_column(_FILLER, pa.nulls(len(table))).take(pa.array(rows, pa.int64())).to_batches()
    if parts:
        metadata.columns = concat_batches(parts).drop_columns(_FILLER)
    return metadata


@contextmanager
def _unpacked(path: str, at: Address | None) -> Iterator[Location]:
    if at is None:
        yield Location(path)
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, re.split("[/#]", path)[-1])
        copy.write_bytes(Reader(Limits()).read_at(at) or b"")
        yield LocalPath(str(copy))


def _read(location: Location, notes: list[str]) -> pa.Table:
    if location.endswith(".parquet"):
        return concat_batches(list(open_table_file(location).batches()))
    file = open_list(location)
    notes += encoding_notes([file])
    return as_table(file.records(), typed=file.typed, text_columns=PATH_NAMES)


def text_columns(table: pa.Table) -> list[str]:
    return [f.name for f in table.schema if (f.type.value_type if is_list(f.type) else f.type) == pa.string()]


def texts_by_row(table: pa.Table, column: str) -> Iterator[list[str]]:
    """The texts in each row of one of the `text_columns`, which may hold lists."""
    return (list(filter(None, each if isinstance(each, list) else [each])) for each in table[column].to_pylist())


def _naming_columns(table: pa.Table) -> list[str]:
    texts = text_columns(table)
    if "file_name" in texts:
        return ["file_name"]
    others = [name for wanted in PATH_NAMES for name in texts if name.lower() == wanted]
    return [name for name in texts if _NAMES_FILES.fullmatch(name)] or others[:1]


def _resolve(metadata_path: str, name: str, archive: str | None) -> str:
    name = name.replace("\\", "/")
    if name.startswith("/") or not Location(name).is_local:
        return name
    if archive:
        member = metadata_path[len(archive) + 1 :]
        folder = posixpath.dirname(member)
        return f"{archive}#{'./' * member.startswith('./')}{posixpath.normpath(posixpath.join(folder, name))}"
    scheme, separator, folder = metadata_path.rpartition("/")[0].rpartition("://")
    return scheme + separator + posixpath.normpath(f"{folder}/{name}")
