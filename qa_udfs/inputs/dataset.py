"""An INPUT whose format is known, and the options that say how to read it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from qa_udfs.inputs.file_kinds import FileKind
from qa_udfs.inputs.folder.contents import FolderContents
from qa_udfs.inputs.folder.listing import Entry
from qa_udfs.inputs.folder.skipping import SkipRules


@dataclass(frozen=True)
class InputOptions:
    format: str | None = None  # a key of INPUT_FORMATS; it is detected if None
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
    format: str  # a key of INPUT_FORMATS
    options: InputOptions
    contents: FolderContents | None = None  # None for a Delta table, a catalog table or a single list
    table_files: list[Entry] = field(default_factory=list)  # the columnar files or the lists that are read
    skipped: int = 0  # files that are not read
    notes: tuple[str, ...] = ()  # sentences for the run's summary
    record: Mapping[str, Any] = field(default_factory=dict)  # the record of the table that a rerun adds to

    @property
    def loose_image_count(self) -> int:
        return self.contents.counts[FileKind.PHOTO] if self.contents and self.format == "folder" else 0

    @property
    def archives(self) -> list[Entry]:
        return self.contents.archives if self.contents and self.format == "folder" else []

    @property
    def unreachable(self) -> tuple[str, ...]:
        """The files and folders that exist but could not be read, and the folders that are empty."""
        return tuple(self.contents.unreachable) if self.contents else ()

    def relative(self, file: str) -> str:
        """The path of `file` below INPUT, or its base name if it is INPUT."""
        return file[len(self.location) + 1 :] or file.rpartition("/")[2]
