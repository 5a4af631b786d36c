"""What the module of a columnar format must provide."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import BinaryIO

import pyarrow as pa

from qa_udfs.inputs.columnar.schemas import find_column
from qa_udfs.inputs.cursor import Cursor


class ColumnarFile(ABC):
    """One file of a table. A format may override the last two methods, if it can read less than whole batches."""

    def __init__(self, location: str) -> None:
        self.location = location

    @abstractmethod
    def describe(self) -> tuple[pa.Schema, int | None]:
        """The schema, and the number of rows if the file records it."""

    @abstractmethod
    def batches(self, without: str | None = None) -> Iterator[pa.RecordBatch]:
        """All rows. Of the image column `without`, only the paths and the length of each list need to be read."""

    def first_batches(self, columns: Sequence[str]) -> Iterator[pa.RecordBatch]:
        """Batches with at least `columns`, for a caller that stops after a few rows."""
        return self.batches()

    def cursor(self, file: BinaryIO, column: str) -> Cursor:
        """A cursor over `column`, which gives nulls if the file lacks it. It takes over the open `file`."""
        file.close()
        return Cursor(lambda _: (column_values(batch, column) for batch in self.batches()))


def column_values(batch: pa.RecordBatch | pa.Table, column: str) -> pa.Array:
    """The values of a table's `column` in one of its batches, or nulls if the batch lacks it."""
    name = find_column(batch.schema.names, column)
    return pa.nulls(batch.num_rows) if name is None else batch.column(batch.schema.names.index(name))
