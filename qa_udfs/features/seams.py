"""How much the straightest upright line through a frame looks like the join between two pictures."""

import cv2
import numpy as np

from qa_udfs.features.planes import Plane

_MARGIN = 0.15  # of the frame on each side, where a line is likelier to be a border
_BESIDE = 3  # pixels from a line to those that it is compared with
_FLAT = 1.0  # the mean step, in grey levels, of a side that is padding and no picture


def seam_strength(rgb: np.ndarray) -> float:
    """The largest share of a column's length along which its step stands out from those beside it.

    Rows are left to the network, since scenes are full of level lines.
    """
    luma = cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY)
    steps = cv2.absdiff(luma[:, 2:], luma[:, :-2])
    beside = cv2.addWeighted(steps[:, : -2 * _BESIDE], 0.8, steps[:, 2 * _BESIDE :], 0.8, 3)
    shares = _column_means(cv2.compare(steps[:, _BESIDE:-_BESIDE], beside, cv2.CMP_GT)) / 255
    # The typical step to the left of each column and to its right, which its own edge hardly moves.
    sums, count = np.minimum(_column_means(steps)[_BESIDE:-_BESIDE], 4).cumsum(), np.arange(1, len(shares) + 1)
    lesser_side = np.minimum(sums / count, (sums[-1] - sums) / count[::-1])
    margin = int(_MARGIN * len(shares))
    return float((shares * (lesser_side > _FLAT))[margin:-margin].max())


def _column_means(plane: Plane) -> np.ndarray:
    return cv2.reduce(plane, 0, cv2.REDUCE_SUM, dtype=cv2.CV_32S)[0] / len(plane)
