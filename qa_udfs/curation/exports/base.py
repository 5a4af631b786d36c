"""What every export is given, and what it must do. An output appears whole or not at all."""

import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame, SparkSession

from qa_udfs.curation.exports.registry import EXPORT_FORMATS
from qa_udfs.errors import OutputError
from qa_udfs.storage import files, outputs
from qa_udfs.tables.formats.detect import table_format
from qa_udfs.tables.scores import Scores

SHARD_SIZE = 5000


@dataclass(frozen=True)
class ExportRequest:
    rows: DataFrame
    scores: Scores  # the table that `rows` were taken from
    total: int = 0  # the number of rows, for the formats that hold images
    order: Sequence[Column] = ()  # for the formats that have one
    shard_size: int = SHARD_SIZE
    link: bool = False


@dataclass(frozen=True)
class Export(ABC):
    location: str
    format: str  # a key of EXPORT_FORMATS
    overwrite: bool = False

    @staticmethod
    def recognises(names: list[str]) -> bool:
        """Whether a folder that holds `names` is such an export. Tables are recognised by `table_format`."""
        return False

    def check(self, spark: SparkSession | None = None) -> None:
        """Raise if writing would destroy something. Only a catalog table needs `spark` to tell."""
        if self.has_earlier_export() and not self.overwrite:
            raise OutputError(f"{self.location} exists; add --overwrite to replace it")

    def has_earlier_export(self) -> bool:
        """Whether an earlier export is there. Raises if something is there that --overwrite must not remove."""
        return format_of_folder(self.location) is not None

    @abstractmethod
    def write(self, request: ExportRequest) -> None: ...

    @contextmanager
    def staging(self) -> Iterator[str]:
        """Yield a folder beside the output to write in, which is deleted afterwards."""
        staged = f"{self.location.rpartition('/')[0]}/_qa_udfs-{uuid.uuid4().hex}"
        try:
            yield staged
        finally:
            files.remove(staged)

    def replace_with(self, finished: dict[str, str]) -> None:
        """Empty the output folder, and move each finished file into it under its name."""
        files.make_folder(self.location)
        outputs.clear(self.location)
        for name, file in finished.items():
            files.publish(file, f"{self.location}/{name}")


def format_of_folder(location: str) -> str | None:
    """The format of the export that a folder holds, or None if it is empty. Raises if it holds anything else."""
    names = [] if files.info(location).is_file else outputs.entries(location)
    recognised = (format for format, each in EXPORT_FORMATS.items() if names and each.load().recognises(names))
    return next(recognised, None) or table_format(location)
