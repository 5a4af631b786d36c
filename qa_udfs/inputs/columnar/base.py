"""What the module of a columnar format must provide."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, BinaryIO

import pyarrow as pa

from qa_udfs.inputs.columnar.schemas import find_column
from qa_udfs.storage.locations import Location

Values = Callable[[int], Any]  # from a row's number to its value in a column. Raises ValueError if the file is damaged


def _from_the_top(row: int, position: int) -> int:
    return position if 0 <= position <= row else 0


class Cursor:
    """Fetches a column's values by row number. It is quickest if they come in ascending order."""

    def __init__(
        self,
        read_from: Callable[[int], Iterable[Sequence[Any]]],
        start_before: Callable[[int, int], int] = _from_the_top,
    ) -> None:
        """`read_from` gives the values in batches, from any row that `start_before` has named.

        That takes the wanted row and the next one to be read, or -1, and says from where to read on.
        """
        self._read_from, self._start_before = read_from, start_before
        self._first = -1  # the row of self._batch[0]
        self._batch: Sequence[Any] = ()

    def value(self, row: int) -> Any:
        try:
            position = self._first + len(self._batch)
            if not self._first <= row < position:
                if (start := self._start_before(row, position)) != position:
                    self._batches, self._first, self._batch = iter(self._read_from(start)), start, ()
                while row >= self._first + len(self._batch):
                    self._first += len(self._batch)
                    self._batch = next(self._batches)
        except Exception as error:
            self._first, self._batch = -1, ()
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

    def values(self, file: BinaryIO, column: str) -> Values:
        """Those of `column`, which are null if the file lacks it. It takes over the open `file`."""
        file.close()
        return Cursor(lambda _: (column_values(batch, column) for batch in self.batches())).value


def column_values(batch: pa.RecordBatch | pa.Table, column: str) -> pa.Array:
    """The values of a table's `column` in one of its batches, or nulls if the batch lacks it."""
    name = find_column(batch.schema.names, column)
    return pa.nulls(batch.num_rows) if name is None else batch.column(batch.schema.names.index(name))
