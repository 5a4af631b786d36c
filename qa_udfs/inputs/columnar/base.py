"""What the module of a columnar format must provide."""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, BinaryIO

import pyarrow as pa

from qa_udfs.inputs.columnar.schemas import find_column
from qa_udfs.storage.locations import Location


class Cursor:
    """Fetches a column's values by row number. Going back starts the row group again, or a file that has none."""

    def __init__(self, read_group: Callable[[int], Iterable[Sequence[Any]]], starts: Sequence[int] = (0,)) -> None:
        """`starts` has the first row of each group, and `read_group` gives a group's values in batches."""
        self._read_group, self._starts = read_group, starts
        self._group, self._first = -1, 0  # the latter is the row of self._batch[0]
        self._batch: Sequence[Any] = ()

    def value(self, row: int) -> Any:
        """Raises ValueError if the file is damaged."""
        group = bisect_right(self._starts, row) - 1
        try:
            if group != self._group or row < self._first:
                self._batches = iter(self._read_group(group))
                self._group, self._first, self._batch = group, self._starts[group], ()
            while row >= self._first + len(self._batch):
                self._first += len(self._batch)
                self._batch = next(self._batches)
        except Exception as error:
            self._group = -1
            raise ValueError(f"the table's file is damaged: {str(error) or 'it ends too soon'}") from error
        value = self._batch[row - self._first]
        return value.as_py() if isinstance(value, pa.Scalar) else value


class ColumnarFile(ABC):
    """One file of a table. A format may override the last two methods, if it can read less than whole batches."""

    def __init__(self, location: Location) -> None:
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
