"""What every export is given, and what it must do. An output appears whole or not at all."""

import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import ClassVar

from pyspark.sql import Column, DataFrame, SparkSession

from qa_udfs.errors import OutputError
from qa_udfs.storage import files, outputs
from qa_udfs.tables.formats.detect import table_format
from qa_udfs.tables.scores import Scores

SHARD_SIZE = 5000


@dataclass(frozen=True)
class ExportRequest:
    rows: DataFrame
    order: Sequence[Column] = ()  # for the formats that have one
    # The rest is for the formats that hold photos.
    scores: Scores | None = None  # the table that `rows` were taken from
    total: int = 0  # how many they are
    shard_size: int = SHARD_SIZE
    link: bool = False


@dataclass(frozen=True)
class Export(ABC):
    location: str
    overwrite: bool = False

    format: ClassVar[str]
    is_table: ClassVar[bool] = False  # whether it keeps every column with its type
    needs_delta: ClassVar[bool] = False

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
        """A place beside the output to write in, which is gone afterwards."""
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


# Tells a tree of photos that we wrote, which --overwrite may remove, from anyone else's.
TREE_MARKER = ".qa-udfs"


def format_of_folder(location: str) -> str | None:
    """Which export the folder holds; None if it holds nothing. Raises if it holds anything else."""
    if not files.info(location).is_file and (held := outputs.entries(location)):
        if TREE_MARKER in held:
            return "folder"
        if all(name.startswith("shard-") and name.endswith(".tar") for name in held):
            return "webdataset"
    return table_format(location)
