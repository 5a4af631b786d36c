"""Look for the seams that a JPEG shows when damage has pushed its blocks along.

One runs across the picture where the damage is. Another runs down from there, where the right edge meets the left.
"""

import numpy as np

from qa_udfs.imaging.jpeg.segments import Frame
from qa_udfs.imaging.pillow import pillow_image

# A seam is a line between units that jumps along this much more of its length than the typical line does.
_EXCESS = 0.2
_FEWEST_LINES = 4


def count_seams(data: bytes, frame: Frame) -> int:
    """How many of the two there are. An edge in the picture can pass for one, so this is never evidence alone."""
    if frame.precision != 8:
        return 0
    with pillow_image(data, "JPEG") as image:
        image.draft("L", None)
        luma = np.asarray(image.convert("L"))
    across, down = frame.sampling if len(frame.components) > 1 else (1, 1)
    lower_part = luma[-max(len(luma) // 3, 128) :]
    return (_excess(luma, 8 * down) > _EXCESS) + (_excess(lower_part.T, 8 * across) > _EXCESS)


def _excess(luma: np.ndarray, step: int) -> float:
    """Among the lines above every `step`th row."""
    lines = np.arange(step, len(luma) - 1, step)
    if len(lines) < _FEWEST_LINES:
        return 0
    before, jump, after = np.abs(np.diff([luma[lines + offset].astype(np.int16) for offset in range(-2, 2)], axis=0))
    shares = (jump > 2 * np.maximum(before, after) + 4).mean(axis=1)
    return float(shares.max() - np.median(shares))
