"""Fetch one column of a table's file by row number. Reading on is cheap, and going back starts again."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Protocol

import pyarrow as pa

from qa_udfs.inputs.columnar.parquet import ParquetCursor
from qa_udfs.inputs.columnar.schemas import find_column
from qa_udfs.inputs.file_kinds import FileKind, kind_by_name
from qa_udfs.storage.ranges import open_ranged


class Cursor(Protocol):
    def value(self, row: int) -> Any: ...


def open_cursor(location: str, column: str, size: int) -> Cursor:
    """`size` is that of the file which the row numbers were taken from."""
    file = open_ranged(location)
    if file.seek(0, os.SEEK_END) != size:
        raise ValueError("the table's file has changed since it was listed")
    file.seek(0)
    if file.read(4) == b"PAR1":
        return ParquetCursor(file, column)
    file.close()
    return _Stream(partial(_arrow_runs if kind_by_name(location) is FileKind.ARROW else _list_runs, location, column))


class _Stream:
    """Over a file that gives runs of values, one after another."""

    _run: Any

    def __init__(self, start: Callable[[], Iterator[Any]]) -> None:
        self._start = start
        self._restart()

    def value(self, row: int) -> Any:
        if row < self._first:
            self._restart()
        try:
            while row >= self._first + len(self._run):
                self._first += len(self._run)
                self._run = next(self._runs)
        except (StopIteration, OSError, ValueError, pa.ArrowException) as error:
            self._restart()
            raise ValueError(f"the table's file is damaged: {error or 'it ends too soon'}") from error
        value = self._run[row - self._first]
        return value.as_py() if isinstance(value, pa.Scalar) else value

    def _restart(self) -> None:
        self._runs, self._first = self._start(), 0
        self._run = []


def _arrow_runs(location: str, column: str) -> Iterator[pa.Array]:
    from qa_udfs.inputs.columnar.table_files import open_arrow

    with open_arrow(location) as (schema, batches):
        name = find_column(schema.names, column)
        for batch in batches:
            yield pa.nulls(batch.num_rows) if name is None else batch.column(schema.names.index(name))


def _list_runs(location: str, column: str) -> Iterator[list[Any]]:
    from qa_udfs.inputs.lists.reading import open_list

    return ([record.get(column)] for record in open_list(location, column).records())
