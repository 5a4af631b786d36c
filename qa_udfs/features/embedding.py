"""What the whole frame shows, as a frozen network sees it."""

from functools import cache

import cv2
import numpy as np

from qa_udfs.features.backbone.integer_graph import DEVIATIONS
from qa_udfs.features.backbone.network import IntegerNetwork
from qa_udfs.features.backbone.weights import load_weights
from qa_udfs.features.planes import Vector
from qa_udfs.imaging.photo import Photo

SIDE, BLOCKS = 224, 16  # the size that the network was trained at, and all of it


def embedding(photo: Photo) -> Vector:
    """640 statistics of EfficientNet-Lite0's channels, on the frame stretched to a square.

    The means of blocks 15 and 10 tell objects and scenes. The maxima of block 7 keep an object that is too small to
    move a mean. The means and log deviations of blocks 4 and 2 tell colour, texture and blur.
    """
    outputs = _network().outputs(cv2.resize(photo.rgb, (SIDE, SIDE), interpolation=cv2.INTER_AREA))
    levels = [*(outputs[block].mean(axis=0) for block in (15, 10, 4, 2)), outputs[7].max(axis=0)]
    spreads = np.concatenate([outputs[block].std(axis=0) for block in (4, 2)])
    return np.concatenate([(np.concatenate(levels) - 128) * (DEVIATIONS / 127), np.log1p(spreads)])


@cache
def _network() -> IntegerNetwork:
    return IntegerNetwork(load_weights(), side=SIDE, blocks=BLOCKS)
