"""`quality`: a frozen network's view of the middle of a photo, and plain measurements of the whole."""

from functools import cache

import numpy as np

from qa_udfs.features.backbone.network import Network
from qa_udfs.features.backbone.weights import load_weights
from qa_udfs.features.measures import centre, measure
from qa_udfs.features.planes import Vector, at_least
from qa_udfs.imaging.photo import Photo

# Unscaled pixels show blur and noise, and raters weigh the middle most: this crop ranks photos
# better than the whole frame does, at a fixed cost. The last block adds time and no accuracy.
CROP = 320
BLOCKS = 15


def quality(photo: Photo) -> Vector:
    """1,488 channel means, 43 statistics, and the 8 explanatory columns."""
    crop = at_least(centre(photo.rgb, CROP), CROP)
    statistics, columns = measure(photo)
    return np.concatenate([*_network().channel_means(crop), statistics, list(columns.values())])


@cache
def _network() -> Network:
    return Network(load_weights(), side=CROP, blocks=BLOCKS)
