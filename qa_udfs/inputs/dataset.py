"""An INPUT whose format is known, and the options that say how to read it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from qa_udfs.inputs.file_kinds import FileKind
from qa_udfs.inputs.folder.contents import FolderContents
from qa_udfs.inputs.folder.listing import Entry
from qa_udfs.inputs.folder.skipping import SkipRules
from qa_udfs.storage.locations import Location

READING = "reading"  # in a table's record: the remembered options and the annotations found, which a rerun may change


@dataclass(frozen=True)
class InputOptions:
    format: str | None = None  # a key of INPUT_FORMATS; it is detected if None
    image_col: str | None = None
    key_col: str | None = None
    exclude: tuple[str, ...] = ()
    include_hidden: bool = False
    root: str | None = None  # the folder that a list's relative paths or bare ids lie under
    companions: tuple[str, ...] = ()  # folders, relative to INPUT
    guess_companions: bool | None = None  # None if the user did not say
    named_splits: bool | None = None  # whether a folder named like a split is one. If None, those beside it decide

    @property
    def skips(self) -> SkipRules:
        return SkipRules(tuple(self.exclude), self.include_hidden)

    @property
    def remembered(self) -> dict[str, Any]:
        """The options that a table records. Exports follow them all, and reruns those that `recalling` takes."""
        given = {"root": self.root, "companions": [*self.companions] or None, "guess_companions": self.guess_companions}
        given |= {"exclude": [*self.exclude] or None, "include_hidden": self.include_hidden or None}
        given |= {"named_splits": self.named_splits}
        return {name: value for name, value in given.items() if value is not None}

    def recalling(self, record: Mapping[str, Any]) -> "InputOptions":
        """These options, and those in a table's `record` that they do not replace."""
        stored = record.get(READING, {})
        named_splits = stored.get("named_splits") if self.named_splits is None else self.named_splits
        options = replace(self, root=self.root or stored.get("root"), named_splits=named_splits)
        if self.companions or self.guess_companions is not None:
            return options
        return replace(
            options, companions=tuple(stored.get("companions", ())), guess_companions=stored.get("guess_companions")
        )


@dataclass(frozen=True)
class Dataset:
    location: Location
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
