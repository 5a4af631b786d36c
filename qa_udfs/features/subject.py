"""Choose the square of a photo that the network sees."""

import cv2
import numpy as np

from qa_udfs.features.measures import DETAIL_SIDE, TILE, tiles
from qa_udfs.imaging.photo import Photo

# Raters weigh the middle most, so the square leaves it only for a part with this many times its detail. It moves by
# degrees between the two, so that a slight change to a photo never makes its score jump.
LEAVES_AT, ARRIVES_AT = 1.8, 3.6
# The detail of an empty square, so that faint noise in one corner does not draw the eye.
_FLOOR = 4.0
# Of two squares with the same detail, the nearer to the middle wins, by this share for each tile.
_PULL = 0.01


def subject(photo: Photo, side: int) -> tuple[np.ndarray, float]:
    """A view of at most `side` x `side` pixels, and how far it has left the middle for the sharpest part, 0-1."""
    energy = np.square(tiles(photo).laplacian)
    down, across = (min(side // TILE, length) for length in energy.shape)
    sums = cv2.integral(energy, sdepth=cv2.CV_64F)
    detail = (sums[down:, across:] - sums[:-down, across:] - sums[down:, :-across] + sums[:-down, :-across]) / (
        down * across
    ) + _FLOOR
    rows, columns = (np.arange(count) - (count - 1) / 2 for count in detail.shape)
    distance = np.hypot(rows[:, None], columns)
    row, column = np.unravel_index(np.argmax(detail * (1 - _PULL * distance)), detail.shape)
    advantage = detail[row, column] / detail[distance == distance.min()].mean()
    moved = float(np.clip(np.log(advantage / LEAVES_AT) / np.log(ARRIVES_AT / LEAVES_AT), 0, 1))
    height, width = photo.luma.shape
    top = _start(height, side, moved * rows[row] / max(rows[-1], 0.5))
    left = _start(width, side, moved * columns[column] / max(columns[-1], 0.5))
    return photo.rgb[top : top + side, left : left + side], moved


def _start(length: int, side: int, place: float) -> int:
    """`place` runs from -1 to 1 across the part whose detail was measured."""
    return max(0, (length - side) // 2 + int(place * max(0, min(length, DETAIL_SIDE) - side) / 2))
