"""The perceptual hashes that other tools use, written from their descriptions. Each gives packed bits."""

import cv2
import numpy as np
from PIL import Image
from scipy.fft import dctn


def phash(luma: np.ndarray) -> np.ndarray:
    """As ImageHash computes it for CleanVision: the 8 x 8 lowest waves of 32 x 32 pixels, against their median."""
    small = Image.fromarray(luma).resize((32, 32), Image.Resampling.LANCZOS)
    waves = dctn(np.asarray(small, float))[:8, :8]
    return np.packbits(waves > np.median(waves))


def pdq(luma: np.ndarray) -> np.ndarray:
    """Meta's PDQ: a tent filter, 64 x 64 samples, and the waves 1 to 16 of each axis against their median."""
    window = tuple(-(-side // 128) for side in luma.shape[::-1])
    blurred = cv2.blur(cv2.blur(luma.astype(np.float32), window), window)
    down, across = (((np.arange(64) + 0.5) * side / 64).astype(int) for side in luma.shape)
    waves = dctn(blurred[np.ix_(down, across)])[1:17, 1:17]
    return np.packbits(waves > np.median(waves))
