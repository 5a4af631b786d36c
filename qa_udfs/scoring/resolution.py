"""The `resolution` model: the short side that an image's real detail fills."""

from collections.abc import Callable
from itertools import pairwise

import cv2
import numpy as np

from qa_udfs.features.planes import Plane, at_least, pyramid
from qa_udfs.features.spectra import TILE, tile_spectra
from qa_udfs.imaging.photo import Photo
from qa_udfs.learners.samples import Arrays

LAYERS = 4
# A tile shows enlargements up to this factor well. An image that is softer is halved, and looked at again.
LARGEST_FACTOR = 5.0
# Any image is halved while that leaves this short side. A smaller scale counts only if it shows this factor.
SMALLEST_CHECKED, CLEARLY_SOFT = 700, 2.0
# Crisp photos measure up to the first factor, and count as their full size. From the second, a factor stands as it is.
CRISP, SOFT = 1.2, 1.5


def detector(arrays: Arrays) -> Callable[[Photo], tuple[int]]:
    effective_side(arrays, np.zeros((TILE, TILE), np.uint8))  # a damaged model fails here, not on a photo

    def detect(photo: Photo) -> tuple[int]:
        pixels = photo.finest
        side = effective_side(arrays, pixels if pixels.ndim == 2 else cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY))
        # The preview in a raw file may be larger than the size that the file states.
        return (min(side, photo.header.width or side, photo.header.height or side),)

    return detect


def effective_side(arrays: Arrays, luma: Plane) -> int:
    """Real detail shows at every scale. Grain and specks show only at the finest, so a soft half scale overrules it."""
    side, factor = min(luma.shape), 1.0
    planes = pyramid(at_least(luma, TILE), levels=max(1, (side // TILE).bit_length()) + 1)
    for halvings, (plane, half) in enumerate(pairwise(planes)):
        seen = _factor(arrays, plane, half)
        if not halvings or seen >= CLEARLY_SOFT:
            factor = max(factor, seen * 2**halvings)
        if seen <= LARGEST_FACTOR and min(plane.shape) < 2 * SMALLEST_CHECKED:
            break
    return max(1, round(side / float(np.interp(factor, [CRISP, SOFT, max(side, 2)], [1, SOFT, max(side, 2)]))))


def _factor(arrays: Arrays, luma: Plane, half: Plane) -> float:
    """How many times too large `luma` is for its detail, by a perceptron on its spectra."""
    values = (tile_spectra(luma, half) - arrays["centre"]) / arrays["spread"]
    for layer in range(LAYERS):
        values = arrays[f"{layer}.weights"] @ (np.maximum(values, 0) if layer else values) + arrays[f"{layer}.biases"]
    return float(np.exp(values.item()))
