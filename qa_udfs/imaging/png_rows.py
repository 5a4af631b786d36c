"""Undo PNG's row filters in place. With libdeflate before it, this takes less time than libpng."""

import numpy as np

from qa_udfs.compiled import kernel
from qa_udfs.imaging.raster import DamageError

_NONE, _SUB, _UP, _AVERAGE, _PAETH = range(5)


def unfilter(rows: np.ndarray, height: int, pixel_bytes: int) -> np.ndarray:
    """`rows` is flat, with a filter's number before each row. Gives the part of it that then holds the samples."""
    if rows[:: len(rows) // height].max() > _PAETH:
        raise DamageError("the PNG data is damaged: unknown row filter")
    _unfilter(rows, height, pixel_bytes)
    return rows[: len(rows) - height]


@kernel
def _unfilter(rows: np.ndarray, height: int, step: int) -> None:
    length = len(rows) // height - 1
    # Each buffer starts with a pixel of zeros, which stands left of the row.
    previous, current = np.zeros(step + length, np.uint8), np.zeros(step + length, np.uint8)
    for number in range(height):
        kind, source = rows[number * (length + 1)], rows[number * (length + 1) + 1 :]
        left, out, corner, up = current, current[step:], previous, previous[step:]
        if kind == _NONE:
            for at in range(length):
                out[at] = source[at]
        elif kind == _SUB:
            for at in range(length):
                out[at] = source[at] + left[at]
        elif kind == _UP:
            for at in range(length):
                out[at] = source[at] + up[at]
        elif kind == _AVERAGE:
            for at in range(length):
                out[at] = source[at] + (np.int32(left[at]) + np.int32(up[at])) // 2
        else:
            for at in range(length):
                out[at] = source[at] + _paeth(np.int64(left[at]), np.int64(up[at]), np.int64(corner[at]))
        target = rows[number * length :]
        for at in range(length):
            target[at] = out[at]
        previous, current = current, previous


@kernel
def _paeth(left: int, up: int, corner: int) -> int:
    """Whichever of the three is nearest to left + up - corner, found without taking distances."""
    low, high, limit = min(left, up), max(left, up), 3 * corner - up - left
    nearest = low if high <= limit else corner
    return high if limit <= low else nearest
