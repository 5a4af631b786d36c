"""How much real detail a photo holds."""

import numpy as np

from qa_udfs.imaging.photo import Photo


def real_detail(photo: Photo, box: np.ndarray) -> float:
    """The log2 of the pixels within `box`."""
    return float(np.log2(photo.header.width * photo.header.height * np.diff(box).prod()))
