"""What every export is given, and what it must do. An output appears whole or not at all."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from importlib.metadata import distributions
from pkgutil import resolve_name
from typing import Any

from pyspark.sql import Column, DataFrame, SparkSession

from qa_udfs.curation.exports.registry import EXPORT_FORMATS, SHARD_SIZE
from qa_udfs.errors import OutputError
from qa_udfs.storage.locations import Location
from qa_udfs.storage.outputs import Output, Staged
from qa_udfs.storage.ownership import Ownership, OwnFiles, entries
from qa_udfs.storage.replacement import Replacement
from qa_udfs.tables.destination import discard_run_files
from qa_udfs.tables.formats.detect import output_ownership, table_format
from qa_udfs.tables.scores import Scores


@dataclass(frozen=True)
class ExportRequest:
    rows: DataFrame
    scores: Scores  # the table that `rows` were taken from
    total: int  # the number of rows. Nothing is replaced unless as many were written
    shard_size: int = SHARD_SIZE
    link: bool = False
    with_bytes: bool = False
    order: Sequence[Column] = ()  # for the formats that have one
    resize: int | None = None  # the short side that larger images are shrunk to
    is_split: bool = False  # whether the column `split` was just assigned, so that the images must be arranged by it
    new_classes: Mapping[str, str] = field(default_factory=dict)  # by `path`, for the rows that were relabelled
    recipe: Mapping[str, Any] = field(default_factory=dict)  # the options that made the export, as JSON values

    @property
    def provenance(self) -> dict[str, Any]:
        """What an export records of how it was made. The version is unknown if the package is not installed."""
        version = next((each.version for each in distributions(name="qa-udfs")), None)
        return {"version": version, "options": dict(self.recipe)}


@dataclass(frozen=True)
class Export(ABC):
    """A format says how to `stage` its files. One that is neither a table nor a single file also has `own_files`."""

    location: Location
    format: str  # a key of EXPORT_FORMATS
    overwrite: bool = False

    @abstractmethod
    def stage(self, request: ExportRequest, replacement: Replacement) -> Staged:
        """Write the export's files into `replacement.new`, and count the rows in them."""

    @staticmethod
    def recognises(location: Location, names: list[str]) -> bool:
        """Whether a folder with `names` in it holds such an export. Tables are recognised by `table_format`."""
        return False

    @staticmethod
    def own_files(location: Location) -> OwnFiles | None:
        """Which files of a folder that it `recognises` belong to the export."""
        return None

    def check(self, spark: SparkSession | None = None) -> str | None:
        """The format of the result that this export would replace, if there is one. Raises if it must not.

        Only a catalog table needs `spark` to tell.
        """
        if (earlier := self.earlier_format(spark)) and not self.overwrite:
            raise OutputError(f"{self.location} exists; add --overwrite to replace it")
        return earlier

    @contextmanager
    def writing(self, request: ExportRequest) -> Iterator[Staged]:
        """Stage the export. It takes the output's place if the block succeeds."""
        with self.output().locked() as locked:
            earlier = self.check()  # another run may have come first
            stage, ownership = partial(self.stage, request), partial(self.ownership, earlier)
            has_classes = "folder" in (earlier, self.format)
            with locked.replacing(stage, request.total, ownership, has_classes=has_classes) as staged:
                yield staged
            discard_run_files(locked.work)

    def output(self) -> Output:
        return Output.of_folder(self.location)

    def earlier_format(self, spark: SparkSession | None) -> str | None:
        return format_of_folder(self.location)

    def ownership(self, earlier: str | None) -> Ownership:
        is_own = export_class(earlier).own_files(self.location) if earlier in EXPORT_FORMATS else None
        return output_ownership(self.location, earlier, self.format, is_own)


def export_class(format: str) -> type[Export]:
    return resolve_name(f"qa_udfs.curation.exports.{EXPORT_FORMATS[format].writer}")


def format_of_folder(location: Location) -> str | None:
    """The format of the export that a folder holds, or None if it is empty. Raises if it holds only other files."""
    Output.of_folder(location).recover()
    names = [] if location.is_file() else entries(location)
    known = (format for format in EXPORT_FORMATS if names and export_class(format).recognises(location, names))
    return next(known, None) or table_format(location)
