"""Read any part of a gzip file at a cost that does not grow with the file.

indexed_gzip cannot do the reading too. It refuses the good bytes just before damage, holds the windows of all seek
points in memory, and unpacks from the last point again at every read.
"""

import gzip
import io
import os
import zlib
from collections import OrderedDict
from collections.abc import Generator, Iterator
from contextlib import suppress
from itertools import count
from typing import BinaryIO, cast

from qa_udfs.storage import seek_points
from qa_udfs.storage.locations import Location
from qa_udfs.storage.seek_points import SeekPoint, Version

_PAGE_BYTES, _PAGES_KEPT = 2**20, 64  # of unpacked bytes. Samples whose files lie far apart return to recent pages
_READ_BYTES, _TRAILER_BYTES = 2**16, 8
_WITH_HEADER = 16 + zlib.MAX_WBITS
# A deflate block that holds no data, as the values of its fields and their widths in bits (RFC 1951, section 3.2.7).
_EMPTY_BLOCK = (
    *((0, 1), (2, 2), (0, 5), (0, 5), (15, 4)),  # not the last; dynamic codes; 257 literals, 1 distance, 19 lengths
    *((int(place in (2, 17)), 3) for place in range(19)),  # one bit each for "a run of zeros" and for "length 1"
    *((1, 1), (127, 7), (1, 1), (107, 7), (0, 2)),  # 138 and 118 unused literals; the end and the distance have 1
    (0, 1),  # the end
)


def is_gzipped(file: BinaryIO) -> bool:
    """`file` must be at its start, and is left there."""
    head = file.read(2)
    file.seek(0)
    return head == b"\x1f\x8b"


def open_unzipped(location: Location) -> BinaryIO:
    """Open a file to read it from start to end. If it is gzipped, it is decompressed as it is read."""
    file = location.open_ranged()
    return cast(BinaryIO, gzip.GzipFile(fileobj=file)) if is_gzipped(file) else file


class SeekableGzip(io.BufferedIOBase):
    """The unpacked bytes of `file`. They end where the file is damaged."""

    def __init__(self, file: BinaryIO, version: Version) -> None:
        self._file, self._version, self._size = file, version, file.seek(0, os.SEEK_END)
        self._points: seek_points.SeekPoints | None = None
        self._has_asked_cache = self._has_searched = False
        self._pages: OrderedDict[int, bytes] = OrderedDict()
        self._stream: Iterator[tuple[int, bytes]] | None = None
        self._position = self._next_page = 0  # the latter is the one that `_stream` gives next

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._position}[whence]
        return self._position

    def read(self, size: int | None = -1) -> bytes:
        assert size is not None
        parts = []
        while size > 0:
            number, start = divmod(self._position, _PAGE_BYTES)
            if not (part := self._page(number)[start : start + size]):
                break
            parts.append(part)
            self._position, size = self._position + len(part), size - len(part)
        return b"".join(parts)

    def _page(self, wanted: int) -> bytes:
        if wanted not in self._pages:
            stream, self._stream = self._stream_before(wanted), None  # one that raises cannot go on
            for number, page in stream:
                self._pages[number], self._next_page = page, number + 1
                if len(self._pages) > _PAGES_KEPT:
                    self._pages.popitem(last=False)
                if number == wanted:
                    self._stream = stream
                    break
        self._pages.setdefault(wanted, b"")
        self._pages.move_to_end(wanted)
        return self._pages[wanted]

    def _stream_before(self, page: int) -> Iterator[tuple[int, bytes]]:
        """The running stream or a new one, whichever has less to unpack before `page`."""
        running = self._stream if self._next_page <= page else None
        offset, reached = page * _PAGE_BYTES, self._next_page * _PAGE_BYTES if running else 0
        if offset - reached > seek_points.SPACING and not self._has_asked_cache:
            self._points, self._has_asked_cache = seek_points.load_kept(self._version, self._size), True
        if seek_points.is_far(offset - reached) and not (self._points or self._has_searched):
            self._points, self._has_searched = seek_points.find_now(self._version, self._size), True
        if self._points and (start := self._points.start_before(offset)) > reached:
            return _as_pages(_unpacked(self._file, self._points.before(offset)), start)
        return running or _as_pages(_unpacked(self._file, None), 0)


def _as_pages(pieces: Iterator[bytes], start: int) -> Iterator[tuple[int, bytes]]:
    """The numbered pages in `pieces`, which begin at the offset `start`. Only the last may be short."""
    numbers, held, unwanted = count(-(-start // _PAGE_BYTES)), bytearray(), -start % _PAGE_BYTES
    with suppress(zlib.error):
        for piece in pieces:
            held += piece[unwanted:]
            unwanted = max(unwanted - len(piece), 0)
            while len(held) >= _PAGE_BYTES:
                yield next(numbers), bytes(held[:_PAGE_BYTES])
                del held[:_PAGE_BYTES]
    yield next(numbers), bytes(held)


def _unpacked(file: BinaryIO, point: SeekPoint | None) -> Iterator[bytes]:
    """The output from `point`, or from the start, through all the gzip members that follow."""
    file.seek(point.packed - bool(point.bits) if point else 0)
    if point:
        data = _lead_in(file.read(1)[0], point.bits) if point.bits else b""
        data = yield from _member(file, zlib.decompressobj(-zlib.MAX_WBITS, point.window), data)
        data = (data + file.read(_TRAILER_BYTES))[_TRAILER_BYTES:]
    else:
        data = b""
    while data := data or file.read(_READ_BYTES):
        if data := data.lstrip(b"\0"):  # members may be padded
            data = yield from _member(file, zlib.decompressobj(_WITH_HEADER), data)


def _member(file: BinaryIO, inflater: "zlib._Decompress", data: bytes) -> Generator[bytes, None, bytes]:
    """The output of one member, whose input is `data` and then `file`. It returns what it read beyond the end."""
    while not inflater.eof and (data := data or file.read(_READ_BYTES)):
        before = inflater.copy()
        try:
            yield inflater.decompress(data, _PAGE_BYTES)
        except zlib.error:  # it has dropped the good output of this call too
            yield from (before.decompress(data[at : at + 1]) for at in range(len(data)))
            raise
        data = inflater.unconsumed_tail
    rest = inflater.unused_data
    yield b"" if inflater.eof else inflater.flush()
    return rest


def _lead_in(shared: int, bits: int) -> bytes:
    """Input that ends with the highest `bits` of the byte `shared`.

    Python's zlib cannot start within a byte, so empty blocks take the place of the other bits. One has an odd length,
    and so some number of them ends at any bit.
    """
    value = length = 0
    while (length + bits) % 8:
        for field, width in _EMPTY_BLOCK:
            value, length = value | field << length, length + width
    return (value | shared >> 8 - bits << length).to_bytes((length + bits) // 8, "little")
