"""A frozen network's view of one square of a photo, and plain measurements of the whole."""

from functools import cache

import numpy as np

from qa_udfs.features.appearance import composition, fine_structure
from qa_udfs.features.backbone.network import IntegerNetwork, Network
from qa_udfs.features.backbone.weights import load_weights
from qa_udfs.features.border import unpadded
from qa_udfs.features.measures import centre, measure
from qa_udfs.features.planes import Vector, at_least
from qa_udfs.features.subject import subject
from qa_udfs.imaging.jpeg_quality import jpeg_quality
from qa_udfs.imaging.photo import Photo

# Unscaled pixels show blur and noise, and raters weigh the middle most: this crop ranks photos
# better than the whole frame does, at a fixed cost. The last block adds time and no accuracy.
CROP, BLOCKS = 320, 15
# In integers, this crop costs less than one of 224 in floating point, and ranks photos better.
FAST_CROP, FAST_BLOCKS = 240, 14


def quality(photo: Photo) -> Vector:
    """Of the middle of the frame: 1,488 channel means, 43 statistics, and the 8 explanatory columns."""
    statistics, columns = measure(photo)
    return np.concatenate([*_channel_means(centre(photo.rgb, CROP), CROP, BLOCKS), statistics, list(columns.values())])


def quality_v2(photo: Photo) -> Vector:
    """Of the subject, without padding: 1,488 channel means, 82 statistics, the log of width over height, `_limits`."""
    picture = unpadded(photo).photo
    crop, moved = subject(picture, CROP)
    height, width = picture.luma.shape
    statistics = [measure(picture).statistics, [moved], composition(picture), fine_structure(crop)]
    return np.concatenate([*_channel_means(crop, CROP, BLOCKS), *statistics, [np.log(width / height)], _limits(photo)])


def quality_fast(photo: Photo) -> Vector:
    """Like `quality_v2`, from a smaller square: 1,296 channel means, 44 statistics, and `_limits`."""
    picture = unpadded(photo).photo
    crop, moved = subject(picture, FAST_CROP)
    means = _channel_means(crop, FAST_CROP, FAST_BLOCKS, integer=True)
    return np.concatenate([*means, measure(picture).statistics, [moved], _limits(photo)])


def _limits(photo: Photo) -> Vector:
    """What bounds a picture's quality however it looks once resized: its JPEG quality (or 100), and its side."""
    return np.array([jpeg_quality(photo.data or b"") or 100, unpadded(photo).side])


def _channel_means(crop: np.ndarray, side: int, blocks: int, *, integer: bool = False) -> list[Vector]:
    return _network(side, blocks, integer).channel_means(at_least(crop, side))


@cache
def _network(side: int, blocks: int, integer: bool) -> Network:
    return (IntegerNetwork if integer else Network)(load_weights(), side=side, blocks=blocks)
