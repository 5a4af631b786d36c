"""The quality setting that a JPEG was saved at, worked back from its quantisation tables."""

import re
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from qa_udfs.imaging.photo import Photo

# The luminance table of ITU-T T.81 Annex K, in the zigzag order of a file. libjpeg scales it by the quality.
_ANNEX_K = np.array(
    "16 11 12 14 12 10 16 14 13 14 18 17 16 19 24 40 26 24 22 22 24 49 35 37 29 40 58 51 61 60 57 51 56 55 64 72 92"
    " 78 64 68 87 69 55 56 80 109 81 87 95 98 103 104 103 62 77 113 121 112 100 120 92 101 103 99".split(),
    dtype=int,
)
_PERCENT = np.array([5000 // quality if quality < 50 else 200 - 2 * quality for quality in range(1, 101)])
_SCALED = np.maximum((_PERCENT[:, None] * _ANNEX_K + 50) // 100, 1)
_LOG_STEPS = {1: np.log(np.minimum(_SCALED, 255)), 2: np.log(_SCALED)}  # by the bytes in a table's entry

_MARKER = re.compile(rb"\xff([\xc0-\xcf\xda-\xfe])")
_TABLES, _SCAN = 0xDB, 0xDA
_LOSSY_FRAMES = {0xC0, 0xC1, 0xC2, 0xC9, 0xCA}


def jpeg_quality(data: bytes) -> int | None:
    """1-100: exact for libjpeg's tables, and the nearest for an encoder with its own. None without a table."""
    tables, luminance = {}, None
    for marker, body in _header_segments(data) if data.startswith(b"\xff\xd8") else ():
        if marker in _LOSSY_FRAMES and len(body) > 8:
            luminance = body[8]
        while marker == _TABLES and len(body) > 64:
            width = 2 if body[0] >> 4 else 1
            tables[body[0] & 15], body = body[1 : 1 + 64 * width], body[1 + 64 * width :]
    table = tables.get(luminance, b"") if luminance is not None else b""
    return _nearest_quality(table) if len(table) in (64, 128) else None


@lru_cache(1024)  # a collection has few different tables, and several columns ask about each photo's
def _nearest_quality(table: bytes) -> int:
    width = len(table) // 64
    steps = np.log(np.maximum(np.frombuffer(table, f">u{width}"), 1), dtype=np.float64)
    return int(np.square(_LOG_STEPS[width] - steps).sum(axis=1).argmin()) + 1


def photo_jpeg_quality(photo: Photo) -> int | None:
    """The quality of the file that `photo` was decoded from."""
    return jpeg_quality(photo.data or b"")


def _header_segments(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Each is stepped over whole, so that the tables of an embedded thumbnail are never seen."""
    position = 2
    while (found := _MARKER.search(data, position)) and found[1][0] != _SCAN:
        position = found.end() + max(int.from_bytes(data[found.end() : found.end() + 2]), 2)
        yield found[1][0], data[found.end() + 2 : position]
