"""A frozen network's view of one square of a photo, and plain measurements of the whole."""

from functools import cache

import cv2
import numpy as np

from qa_udfs.features.appearance import composition, fine_structure
from qa_udfs.features.backbone.network import IntegerNetwork, Network
from qa_udfs.features.backbone.weights import load_weights
from qa_udfs.features.border import unpadded
from qa_udfs.features.measures import DETAIL_SIDE, TILE, centre, measure, tiles
from qa_udfs.features.planes import Vector, at_least
from qa_udfs.imaging.jpeg_quality import jpeg_quality
from qa_udfs.imaging.photo import Photo

# Unscaled pixels show blur and noise, and raters weigh the middle most: this crop ranks photos
# better than the whole frame does, at a fixed cost. The last block adds time and no accuracy.
CROP, BLOCKS = 320, 15
# In integers, this crop costs less than one of 224 in floating point, and ranks photos better.
FAST_CROP, FAST_BLOCKS = 240, 14
# In integers, this crop costs under half as much as CROP in floating point. One of 256 ranks photos clearly worse.
V3_CROP = 288
# A smaller picture is cut to a multiple of this, so that ONNX Runtime, which keeps a plan for each shape, meets few.
_SHAPE_STEP = 16
_LEAST_SIDE = 96  # below it, nearly every place of the last blocks lies at an edge
# Raters weigh the middle most, so the square leaves it only for a part with this many times its detail. It moves by
# degrees between the two, so that a slight change to a photo never makes its score jump.
LEAVES_AT, ARRIVES_AT = 1.8, 3.6
# The detail of an empty square, so that faint noise in one corner does not draw the eye.
_FLOOR = 4.0
# Of two squares with the same detail, the nearer to the middle wins, by this share for each tile.
_PULL = 0.01


def quality(photo: Photo) -> Vector:
    """Of the middle of the frame: 1,488 channel means, 43 statistics, and the 8 explanatory columns."""
    statistics, columns = measure(photo)
    return np.concatenate([*_channel_means(centre(photo.rgb, CROP), CROP, BLOCKS), statistics, columns])


def quality_v2(photo: Photo) -> Vector:
    """Of the subject, without padding: 1,488 channel means, 82 statistics, the log of width over height, `_limits`."""
    picture = unpadded(photo).photo
    crop, moved = subject(picture, CROP)
    return np.concatenate([*_channel_means(crop, CROP, BLOCKS), *_statistics(photo, crop, moved)])


def quality_v3(photo: Photo) -> Vector:
    """Laid out like `quality_v2`. The network runs in integers, and on no more pixels than a small picture has."""
    crop, moved = subject(unpadded(photo).photo, V3_CROP)
    seen = at_least(crop, _LEAST_SIDE)
    (top, height), (left, width) = ((side % _SHAPE_STEP // 2, side - side % _SHAPE_STEP) for side in seen.shape[:2])
    means = _network(None, BLOCKS, True).channel_means(seen[top : top + height, left : left + width])
    return np.concatenate([*means, *_statistics(photo, crop, moved)])


def quality_fast(photo: Photo) -> Vector:
    """Like `quality_v2`, from a smaller square: 1,296 channel means, 44 statistics, and `_limits`."""
    picture = unpadded(photo).photo
    crop, moved = subject(picture, FAST_CROP)
    means = _channel_means(crop, FAST_CROP, FAST_BLOCKS, integer=True)
    return np.concatenate([*means, measure(picture).statistics, [moved], _limits(photo)])


def _statistics(photo: Photo, crop: np.ndarray, moved: float) -> list[Vector]:
    """Those of `quality_v2`, with the values that follow them."""
    picture = unpadded(photo).photo
    height, width = picture.luma.shape
    parts = measure(picture).statistics, [moved], composition(picture), fine_structure(crop), [np.log(width / height)]
    return [*map(np.asarray, parts), _limits(photo)]


def _limits(photo: Photo) -> Vector:
    """What bounds a picture's quality however it looks once resized: its JPEG quality (or 100), and its side."""
    return np.array([jpeg_quality(photo.data or b"") or 100, unpadded(photo).side])


def _channel_means(crop: np.ndarray, side: int, blocks: int, *, integer: bool = False) -> list[Vector]:
    return _network(side, blocks, integer).channel_means(at_least(crop, side))


@cache
def _network(side: int | None, blocks: int, integer: bool) -> Network:
    return (IntegerNetwork if integer else Network)(load_weights(), side=side, blocks=blocks)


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
