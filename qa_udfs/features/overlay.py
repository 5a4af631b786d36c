"""The whole frame, as the `overlay` network takes it."""

from collections.abc import Sequence
from functools import cache

import cv2
import numpy as np

CELL = 16  # pixels
# Width and height. A photo is stretched to the nearest of these, so every photo costs about the same.
SHAPES = ((400, 272), (336, 320), (272, 400))


def whole_frame(rgb: np.ndarray, shapes: Sequence[tuple[int, int]] = SHAPES) -> np.ndarray:
    """Down to half the size, linear interpolation skips no pixel, and takes a fraction of the area filter's time."""
    width, height = min(shapes, key=lambda shape: abs(np.log(shape[0] / shape[1] * rgb.shape[0] / rgb.shape[1])))
    is_near = rgb.shape[1] <= 2 * width and rgb.shape[0] <= 2 * height
    return cv2.resize(rgb, (width, height), interpolation=cv2.INTER_LINEAR if is_near else cv2.INTER_AREA)


@cache
def positions(down: int, across: int) -> np.ndarray:
    """Of shape (1, 3, down, across): each cell's nearness to a side, to the top or bottom, and its height."""
    x, y = np.meshgrid(np.linspace(-1, 1, across), np.linspace(-1, 1, down))
    return np.array([[x**4, y**4, y]], np.float32)
