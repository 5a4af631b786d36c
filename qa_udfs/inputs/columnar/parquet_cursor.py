"""Fetch the images of a Parquet column by row number, without reading a large row group from its start."""

from bisect import bisect_right
from collections.abc import Iterator
from itertools import accumulate
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from qa_udfs.inputs.columnar.base import Cursor, Values
from qa_udfs.inputs.columnar.parquet_pages import Page, WithoutPages, data_pages
from qa_udfs.inputs.columnar.schemas import find_column

FAR_BYTES = 16 * 2**20  # reading through less than this is as quick as looking for a page
_IMAGE_BATCH = 8 * 2**20, 64  # the most bytes and the most rows


def open_parquet(file: Any, **options: Any) -> pq.ParquetFile:
    """Nothing is read ahead, since that would fetch the images between the columns that are wanted."""
    return pq.ParquetFile(file, buffer_size=2**20, pre_buffer=False, **options)


def batch_rows(rows: int, size: int, most_bytes: int, most_rows: int) -> int:
    return min(most_rows, 1 + most_bytes * rows // max(size, 1))


def parquet_values(file: BinaryIO, column: str) -> Values:
    """The fields of a struct have pages of their own, and so each gets its own cursor."""
    parquet = open_parquet(file)
    name, paths = find_column(parquet.schema_arrow.names, column), parquet.reader.column_paths
    leaves = [number for number, path in enumerate(paths) if path[0] == name]
    if not leaves:
        return lambda _: None
    is_flat = all(len(paths[each]) <= 2 and not parquet.schema.column(each).max_repetition_level for each in leaves)
    parts = [_Leaves(file, parquet, some, is_flat) for some in ([[each] for each in leaves] if is_flat else [leaves])]
    first, *others = (Cursor(each.read_from, each.start_before).value for each in parts)

    def value(row: int) -> Any:
        found = first(row)
        for other in others if found else ():
            found |= other(row)
        return found

    return value


class _Leaves:
    """Some of a file's plain columns, which make one value together. A single one may be `paged`."""

    def __init__(self, file: BinaryIO, parquet: pq.ParquetFile, leaves: list[int], paged: bool) -> None:
        self._file, self._parquet, self._leaves, self._paged = file, parquet, leaves, paged
        self._groups = [parquet.metadata.row_group(number) for number in range(parquet.num_row_groups)]
        self._starts = [0, *accumulate(group.num_rows for group in self._groups)]
        self._sizes = [sum(group.column(each).total_uncompressed_size for each in leaves) for group in self._groups]
        self._pages: dict[int, tuple[list[Page], Iterator[Page]]] = {}  # of each group: those found, and the rest

    def start_before(self, row: int, position: int) -> int:
        number = bisect_right(self._starts, row, hi=len(self._groups)) - 1
        first = self._starts[number]
        start = position if first <= position <= row else first
        if not self._paged or (row - start) * self._sizes[number] <= FAR_BYTES * self._groups[number].num_rows:
            return start
        return max(start, first + self._page_of(number, row - first).first_row)

    def read_from(self, start: int) -> Iterator[pa.Array]:
        for number in range(bisect_right(self._starts, start) - 1, len(self._groups)):
            group, parquet, skipped = self._groups[number], self._parquet, max(start - self._starts[number], 0)
            if skipped:
                chunk, page = group.column(self._leaves[0]), self._page_of(number, skipped)
                shortened = WithoutPages(self._file, chunk, self._pages[number][0][0], page)
                parquet = open_parquet(shortened, metadata=parquet.metadata)
            size, left = batch_rows(group.num_rows, self._sizes[number], *_IMAGE_BATCH), group.num_rows - skipped
            batches = parquet.reader.iter_batches(size, [number], self._leaves, use_threads=False)
            while left > 0:
                if not (batch := next(batches, None)):
                    raise ValueError("it ends too soon")
                yield batch.column(0)
                left -= len(batch)

    def _page_of(self, number: int, row: int) -> Page:
        """`row` counts from the start of the row group `number`."""
        chunk = self._groups[number].column(self._leaves[0])
        found, rest = self._pages.setdefault(number, ([], data_pages(self._file, chunk)))
        while not (found and found[-1].first_row >= row) and (page := next(rest, None)):
            found.append(page)
        return found[bisect_right(found, row, key=lambda each: each.first_row) - 1] if found else Page(0, 0)
