"""The places at which unpacking a gzip file can resume, so that no reader has to start from its first byte.

indexed_gzip finds them in one pass, and they are kept in its GZIDX format. A reader loads the list of places, and then
only the 32 KB of earlier output that belong to the one it needs.
"""

import hashlib
import os
import struct
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from qa_udfs.storage.locations import Location

# Unpacked bytes between two points. They are further apart in a file that would have more than _MOST_POINTS.
SPACING, _MOST_POINTS = 8 * 2**20, 2**15
# To skip up to this many spacings is cheaper than to find and keep the points.
_WORTH_FINDING = 8
_HEADER = struct.Struct("<7sQ12xII")  # the mark, the file's size, the length of a window, the number of points
_FOLDER = "gzip"  # in the cache
_MARK = b"GZIDX\1\0"
_POINT = np.dtype([("packed", "<u8"), ("unpacked", "<u8"), ("bits", "u1"), ("has_window", "u1")])

Version = tuple[str | None, int | None, int | None]  # a file's location, size and time of change

_cache: Location | None = None


class SeekPoint(NamedTuple):
    """The start of a deflate block."""

    packed: int  # the first whole byte of the block
    bits: int  # how many bits of the byte before that belong to the block
    window: bytes  # the output just before it


class SeekPoints:
    def __init__(self, index: BinaryIO, file_size: int) -> None:
        """Raises ValueError unless `index` is whole, and was made from a file of `file_size` bytes."""
        index.seek(0)
        mark, size, self._window_bytes, count = _HEADER.unpack(index.read(_HEADER.size).ljust(_HEADER.size))
        if (mark, size) != (_MARK, file_size):
            raise ValueError("the seek points are of another file")
        self._index, self._points = index, np.frombuffer(index.read(count * _POINT.itemsize), _POINT, count)
        self._starts = np.ascontiguousarray(self._points["unpacked"], np.int64)
        self._window_ends = index.tell() + self._window_bytes * np.cumsum(self._points["has_window"], dtype=np.int64)
        if not count or self._window_ends[-1] != index.seek(0, os.SEEK_END):
            raise ValueError("the seek points are cut short")

    def start_before(self, offset: int) -> int:
        """The unpacked offset of the last point that is not after `offset`."""
        return int(self._starts[self._number(offset)])

    def before(self, offset: int) -> SeekPoint:
        packed, _, bits, has_window = self._points[number := self._number(offset)].tolist()
        self._index.seek(int(self._window_ends[number]) - self._window_bytes * has_window)
        return SeekPoint(packed, bits, self._index.read(self._window_bytes * has_window))

    def _number(self, offset: int) -> int:
        return int(np.searchsorted(self._starts, offset, side="right")) - 1


def is_far(distance: int) -> bool:
    """Whether skipping so many unpacked bytes calls for seek points."""
    return distance > _WORTH_FINDING * SPACING


@contextmanager
def kept_in(cache: Location | None) -> Iterator[None]:
    """During the block, points are kept in, and taken from, a table's folder `cache`."""
    before = cache_folder()
    adopt_cache(cache)
    try:
        yield
    finally:
        adopt_cache(before)


def cache_folder() -> Location | None:
    return _cache


def adopt_cache(cache: Location | None) -> None:
    global _cache
    _cache = cache


def place_of(version: Version, folder: str = _FOLDER) -> Location | None:
    """Where the cache keeps a file's points. Other kinds of index have their own `folder` there."""
    return _cache / folder / _name(version) if _cache else None


def keep(version: Version, folder: str = _FOLDER, find: Callable[[Version, BinaryIO], object] | None = None) -> None:
    """Find the file's points and leave them in the cache, unless they are there. `find` writes another index."""
    with suppress(OSError, ValueError):  # the cache only saves time
        if (kept := place_of(version, folder)) and not kept.exists():
            with (draft := Location(f"{kept}-{uuid.uuid4().hex}")).create() as index:
                (find or _find)(version, index)
            draft.publish(kept)


def discard_others(versions: Iterable[Version], folder: str = _FOLDER) -> None:
    """Delete the cached points of all files but these."""
    if _cache:
        for stale in (_cache / folder).children().keys() - set(map(_name, versions)):
            (_cache / folder / stale).remove()


def load_kept(version: Version, file_size: int) -> SeekPoints | None:
    with suppress(OSError, ValueError):
        return SeekPoints(kept.open_ranged(), file_size) if (kept := place_of(version)) else None
    return None


def find_now(version: Version, file_size: int) -> SeekPoints | None:
    """The points of a file that the cache lacks. The processes of an executor share them, and Spark deletes them."""
    from filelock import FileLock

    with suppress(OSError, ValueError), tempfile.TemporaryDirectory() as own:
        path = Path(os.environ.get("SPARK_LOCAL_DIRS", "").partition(",")[0] or own, f"qa-udfs-{_name(version)}")
        with FileLock(path.with_suffix(".lock")):
            with suppress(OSError, ValueError):
                return SeekPoints(path.open("rb"), file_size)
            with path.open("wb") as index:
                _find(version, index)
            return SeekPoints(path.open("rb"), file_size)
    return None


def _find(version: Version, index: BinaryIO) -> None:
    from indexed_gzip import IndexedGzipFile, ZranError

    with Location(version[0] or "").open_ranged() as file:
        spacing = max(SPACING, file.seek(0, os.SEEK_END) // _MOST_POINTS)
        file.seek(0)
        with IndexedGzipFile(file, spacing=spacing, readbuf_size=2**20, skip_crc_check=True) as unpacked:
            with suppress(ZranError):  # the points before any damage are still good
                unpacked.build_full_index()
            unpacked.export_index(fileobj=index)


def _name(version: Version) -> str:
    return hashlib.sha256(repr(tuple(version)).encode()).hexdigest()
