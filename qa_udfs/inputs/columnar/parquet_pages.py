"""Start reading a Parquet column at a page in the middle of its row group, which pyarrow cannot do.

Each page's header gives its length and its number of values, so the pages before a row can be passed over without
reading them. pyarrow is then shown a file from which they are cut out.
"""

import io
import os
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import pyarrow.parquet as pq

# The fields of Thrift's PageHeader. Both kinds of data page header begin with the number of values.
_LENGTH, _DATA_PAGES, _VALUES = 3, (5, 8), 1
# The types of Thrift's compact protocol that a page header holds.
_BOOLEANS, _INTEGERS, _BINARY, _STRUCT = (1, 2), (4, 5, 6), 8, 12


class Page(NamedTuple):
    first_row: int  # within the row group
    offset: int


def data_pages(file: BinaryIO, chunk: pq.ColumnChunkMetaData) -> Iterator[Page]:
    """Of a column that is in no list. They end early where the file is damaged."""
    offset, end = _span(chunk)
    row = 0
    while offset < end:
        file.seek(offset)
        try:
            header = _struct(file)
            following = file.tell() + header[_LENGTH]
            values = [header[each][_VALUES] for each in _DATA_PAGES if each in header]
        except (ValueError, LookupError, TypeError, RecursionError):
            return
        if not offset < following <= end:
            return
        if values:
            yield Page(row, offset)
        row, offset = row + sum(values), following


class WithoutPages(io.RawIOBase):
    """`file`, in which the column `chunk` lacks the pages from `first` to just before `kept`, and so ends early."""

    def __init__(self, file: BinaryIO, chunk: pq.ColumnChunkMetaData, first: Page, kept: Page) -> None:
        self._file, self._cut, self._skipped = file, first.offset, kept.offset - first.offset
        self._position, self._end, self._size = 0, _span(chunk)[1], file.seek(0, os.SEEK_END)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}[whence]
        return self._position

    def read(self, size: int = -1) -> bytes:
        start, end = self._position, self._end if size < 0 else self._position + size
        before = self._range(start, min(end, self._cut))  # the dictionary, which later pages may need
        data = before + self._range(max(start, self._cut) + self._skipped, min(end + self._skipped, self._end))
        self._position += len(data)
        return data

    def _range(self, start: int, end: int) -> bytes:
        if end <= start:
            return b""
        self._file.seek(start)
        return self._file.read(end - start)


def _span(chunk: pq.ColumnChunkMetaData) -> tuple[int, int]:
    start = min(filter(None, (chunk.dictionary_page_offset, chunk.data_page_offset)), default=0)
    return start, start + chunk.total_compressed_size


def _struct(file: BinaryIO) -> dict[int, Any]:
    """Its whole numbers and structs, by their field's number."""
    fields, number = dict[int, Any](), 0
    while head := file.read(1)[0]:
        kind, number = head & 15, number + (head >> 4) if head >> 4 else _integer(file)
        if kind in _INTEGERS:
            fields[number] = _integer(file)
        elif kind == _STRUCT:
            fields[number] = _struct(file)
        elif kind == _BINARY:
            file.seek(_unsigned(file), os.SEEK_CUR)
        elif kind not in _BOOLEANS:
            raise ValueError(f"a page header has a field of the type {kind}")
    return fields


def _integer(file: BinaryIO) -> int:
    zigzag = _unsigned(file)
    return zigzag >> 1 ^ -(zigzag & 1)


def _unsigned(file: BinaryIO) -> int:
    value = 0
    for shift in range(0, 63, 7):
        value |= ((byte := file.read(1)[0]) & 127) << shift
        if byte < 128:
            return value
    raise ValueError("a page header has an endless number")
