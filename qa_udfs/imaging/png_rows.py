"""Undo PNG's row filters in place. With libdeflate before it, this takes far less time than libpng."""

import numpy as np

from qa_udfs.compiled import kernel
from qa_udfs.imaging.raster import DamageError

_NONE, _SUB, _UP, _AVERAGE, _PAETH = range(5)


def unfilter(rows: np.ndarray, height: int, pixel_bytes: int) -> np.ndarray:
    """`rows` is flat, with a filter's number before each row. Gives the part of it that then holds the samples."""
    if rows[:: len(rows) // height].max() > _PAETH:
        raise DamageError("the PNG data is damaged: unknown row filter")
    # The length of a tuple is a constant to the compiler, which makes one loop for each size of pixel.
    _unfilter(rows, height, (0,) * pixel_bytes)
    return rows[: len(rows) - height]


@kernel
def _unfilter(rows: np.ndarray, height: int, pixel: tuple[int, ...]) -> None:
    step, length = len(pixel), len(rows) // height - 1
    above, row = np.zeros(step + length, np.uint8), np.zeros(step + length, np.uint8)  # with a pixel of zeros first
    for number in range(height):
        kind, filtered = rows[number * (length + 1)], rows[number * (length + 1) + 1 :]
        out, up = row[step:], above[step:]
        if kind == _NONE:
            for at in range(length):
                out[at] = filtered[at]
        elif kind == _SUB:
            for at in range(length):
                row[at + step] = filtered[at] + row[at]
        elif kind == _UP:
            for at in range(length):
                out[at] = filtered[at] + up[at]
        elif kind == _AVERAGE:
            for at in range(length):
                row[at + step] = filtered[at] + ((row[at] + up[at]) >> 1)
        else:
            for at in range(length):
                left, top, corner = np.int64(row[at]), np.int64(up[at]), np.int64(above[at])
                # Paeth's choice by masks: a branch here is mispredicted for every other sample of a photo.
                low, high, limit = min(left, top), max(left, top), 3 * corner - left - top
                nearest = low ^ ((low ^ corner) & ((limit - high) >> 63))
                row[at + step] = filtered[at] + (high ^ ((high ^ nearest) & ((low - limit) >> 63)))
        target = rows[number * length :]
        for at in range(length):
            target[at] = out[at]
        above, row = row, above
