"""Open files for reading. On an object store, where each read is a request, a file is fetched in large ranges."""

import errno
import gzip
import io
import os
from typing import BinaryIO, cast

from qa_udfs.storage.locations import is_local, open_binary
from qa_udfs.storage.retries import with_retries

# The first range is small, in case only one image is wanted. Ranges grow while the reads are sequential.
_FIRST_RANGE, _LARGEST_RANGE = 2**20, 16 * 2**20


def open_ranged(location: str) -> BinaryIO:
    """Open a file so that many small reads are cheap."""
    return open_binary(location) if is_local(location) else cast(BinaryIO, _RangedFile(location))


def open_unzipped(location: str) -> BinaryIO:
    """Like `open_ranged`, but a gzipped file is decompressed as it is read."""
    file = open_ranged(location)
    return cast(BinaryIO, gzip.GzipFile(fileobj=file)) if is_gzipped(file) else file


def is_gzipped(file: BinaryIO) -> bool:
    """`file` must be at its start, and is left there."""
    head = file.read(2)
    file.seek(0)
    return head == b"\x1f\x8b"


def read_head(location: str, length: int) -> bytes:
    """The first `length` bytes of a file, or no bytes if it cannot be read."""

    def read() -> bytes:
        with open_binary(location) as file:
            return file.read(length)

    try:
        return with_retries(location, read)
    except (OSError, ValueError):
        return b""


class _RangedFile(io.BufferedIOBase):
    def __init__(self, location: str) -> None:
        if "//" in location.partition("://")[2]:
            raise OSError("Arrow cannot open a key that holds //; copy it to a key without")
        self._location = location
        self._file = with_retries(location, lambda: open_binary(location))
        self._size = self._file.seek(0, os.SEEK_END)
        self._position, self._start, self._buffer, self._range = 0, 0, b"", _FIRST_RANGE

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}[whence]
        if position < 0:
            raise OSError(errno.EINVAL, "a seek before the start of the file")
        self._position = position
        return position

    def read(self, size: int | None = -1) -> bytes:
        end = self._size if size is None or size < 0 else min(self._position + size, self._size)
        if end <= self._position:
            return b""
        if self._position < self._start or end > self._start + len(self._buffer):
            self._fetch(end)
        data = self._buffer[self._position - self._start : end - self._start]
        self._position += len(data)
        return data

    def read1(self, size: int = -1) -> bytes:
        return self.read(size if size >= 0 else _FIRST_RANGE)

    def peek(self, size: int = 0) -> bytes:
        """Without it, `readline` would read a byte at a time."""
        data = self.read(512)
        self._position -= len(data)
        return data

    def _fetch(self, end: int) -> None:
        is_sequential = (
            self._buffer and self._start <= self._position <= self._start + len(self._buffer) + _LARGEST_RANGE // 2
        )
        self._range = min(4 * self._range, _LARGEST_RANGE) if is_sequential else _FIRST_RANGE
        kept = self._buffer[self._position - self._start :] if is_sequential else b""
        first = self._position + len(kept)
        length = min(max(end - first, self._range), self._size - first)

        def request() -> bytes:
            self._file.seek(first)
            if len(data := self._file.read(length)) < length:
                raise OSError("the store sent fewer bytes than were asked for")
            return data

        self._start, self._buffer = self._position, kept + with_retries(self._location, request)
