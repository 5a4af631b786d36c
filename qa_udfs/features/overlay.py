"""What the `overlay` model sees: the whole frame as its network takes it, and the strongest seam in that frame."""

from collections.abc import Sequence
from functools import cache

import cv2
import numpy as np

from qa_udfs.features.planes import line_sums

CELL = 16  # pixels
# Width and height. A photo is stretched to the nearest of these, so every photo costs about the same.
SHAPES = ((400, 272), (336, 320), (272, 400))
_MARGIN = 0.15  # of the frame on each side, where a line is likelier to be a border
_BESIDE = 3  # pixels from a line to those that it is compared with
_FLAT = 1.0  # the mean step, in grey levels, of a side that is padding and no picture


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


def seam_strength(rgb: np.ndarray) -> float:
    """How much the straightest upright line looks like the join between two pictures.

    It is the largest share of a column's length along which its step stands out from those beside it. Rows are left to
    the network, since scenes are full of level lines.
    """
    luma = cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY)
    steps = cv2.absdiff(luma[:, 2:], luma[:, :-2])
    beside = cv2.addWeighted(steps[:, : -2 * _BESIDE], 0.8, steps[:, 2 * _BESIDE :], 0.8, 3)
    shares = line_sums(cv2.compare(steps[:, _BESIDE:-_BESIDE], beside, cv2.CMP_GT), 0) / len(luma) / 255
    # The typical step to the left of each column and to its right, which its own edge hardly moves.
    sums = np.minimum(line_sums(steps, 0)[_BESIDE:-_BESIDE] / len(luma), 4).cumsum()
    count = np.arange(1, len(shares) + 1)
    lesser_side = np.minimum(sums / count, (sums[-1] - sums) / count[::-1])
    margin = int(_MARGIN * len(shares))
    return float((shares * (lesser_side > _FLAT))[margin:-margin].max())
