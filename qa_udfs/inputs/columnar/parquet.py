"""Stream one column of a Parquet file by row number.

Spark would load a whole row group of photos into the JVM's heap. This reads a page at a time.
"""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import accumulate
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from qa_udfs.inputs.columnar.schemas import find_column

_BATCH_BYTES = 8 * 2**20
_BATCH_ROWS = 64


class ParquetCursor:
    def __init__(self, file: BinaryIO, column: str) -> None:
        self._file = pq.ParquetFile(file, buffer_size=2**20, pre_buffer=False)
        self._column = find_column(self._file.schema_arrow.names, column)
        metadata = self._file.metadata
        self._starts = [0, *accumulate(metadata.row_group(i).num_rows for i in range(metadata.num_row_groups))]
        self._group = -1
        self._batches: Iterator[pa.RecordBatch] = iter(())
        self._values = pa.array([])
        self._first = 0  # the row number of self._values[0]

    def value(self, row: int) -> Any:
        """Reading on from the last row is cheap; going back restarts the row group."""
        if self._column is None:  # a file from before the column was added
            return None
        group = bisect_right(self._starts, row) - 1
        if group != self._group or row < self._first:
            self._start(group)
        try:
            while row >= self._first + len(self._values):
                self._first += len(self._values)
                self._values = next(self._batches).column(0)
        except Exception as error:
            self._group = -1
            raise ValueError(f"the table's file is damaged: {error}") from error
        return self._values[row - self._first].as_py()

    def _start(self, group: int) -> None:
        metadata = self._file.metadata.row_group(group)
        rows = min(_BATCH_ROWS, 1 + _BATCH_BYTES * metadata.num_rows // max(metadata.total_byte_size, 1))
        self._batches = self._file.iter_batches(rows, [group], [self._column], use_threads=False)
        self._group, self._first, self._values = group, self._starts[group], pa.array([])
