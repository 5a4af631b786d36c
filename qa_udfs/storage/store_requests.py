"""Requests to an object store: retried after transient errors, and few for each file that is read."""

import errno
import io
import os
import re
import time
from collections.abc import Callable
from typing import BinaryIO, TypeVar

T = TypeVar("T")

PAUSES = (0.25, 1.0, 4.0)
# After every try has failed, the store is taken to be down for this long. Without that, each of a million
# photos would wait through the pauses.
_DOWN_SECONDS = 60
_PERMANENT = re.compile(
    r"(?i)access.?denied|forbidden|no.?such.?(key|bucket)|invalid.?(access|object)|thrift|corrupt|decompress"
)
# The first range is small, in case only one image is wanted. Ranges grow while the reads are sequential.
_FIRST_RANGE, _LARGEST_RANGE = 2**20, 16 * 2**20

_down_until: dict[str, float] = {}


def with_retries(location: str, request: Callable[[], T]) -> T:
    """The result of `request` to the store of `location`, which is tried again after each of PAUSES."""
    store = "/".join(location.split("/")[:3])
    pauses = iter(PAUSES if time.monotonic() >= _down_until.get(store, 0) else ())
    while True:
        try:
            result = request()
        except OSError as error:
            if isinstance(error, FileNotFoundError | PermissionError) or _PERMANENT.search(str(error)):
                raise
            if (pause := next(pauses, None)) is None:
                _down_until[store] = time.monotonic() + _DOWN_SECONDS
                raise
            time.sleep(pause)
        else:
            _down_until.pop(store, None)
            return result


class RangedFile(io.BufferedIOBase):
    """The object at `location`, fetched in large ranges, since each read is a request."""

    def __init__(self, location: str, open_object: Callable[[], BinaryIO]) -> None:
        if "//" in location.partition("://")[2]:
            raise OSError("Arrow cannot open a key that holds //; copy it to a key without")
        self._location = location
        self._file = with_retries(location, open_object)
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
