"""Fetch the values of one column of a table's file by row number."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import pyarrow as pa


class Cursor:
    """Reading forwards is cheap. Going back starts the row group again, or the file if it has no groups."""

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
