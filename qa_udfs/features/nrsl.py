"""NRSL: Li, Lin, Xu and Fang, "Blind Image Quality Assessment Using Statistical Structural and
Luminance Features", IEEE Transactions on Multimedia, 2016."""

import numpy as np

from qa_udfs.compiled import kernel
from qa_udfs.features.histograms import few_shares, quantize, shares
from qa_udfs.features.lbp import lbp_codes
from qa_udfs.features.planes import Plane, Vector, centred, gaussian, pyramid

SCALES = 3
BINS = 10
WINDOW_RADIUS, WINDOW_SIGMA = 3, 7 / 6
STABILIZER = np.float32((0.01 * 255) ** 2)
# A fixed range carries over to other collections better than each image's own.
MAGNITUDE_RANGE = 2.0

# Equation 14: a code with at most two transitions is named by its ones; all others share bin 9.
_UNIFORM_BIN = np.array(
    [code.bit_count() if (code ^ (code >> 1 | (code & 1) << 7)).bit_count() <= 2 else 9 for code in range(256)]
)


def nrsl(luma: Plane) -> Vector:
    """Structure and luminance histograms of uint8 `luma` at three scales, 60 values."""
    histograms = []
    for scale in pyramid(centred(luma), levels=SCALES):
        normalized = normalize_contrast(scale)
        histograms += [uniform_lbp_histogram(normalized), magnitude_histogram(normalized)]
    return np.concatenate(histograms)


def normalize_contrast(plane: Plane) -> Plane:
    """Equations 1 to 4."""
    mean = gaussian(plane, WINDOW_SIGMA, radius=WINDOW_RADIUS)
    power = gaussian(plane * plane, WINDOW_SIGMA, radius=WINDOW_RADIUS)
    _divide_by_contrast(plane.ravel(), mean.ravel(), power.ravel())
    return power


def uniform_lbp_histogram(normalized: Plane) -> Vector:
    return np.bincount(_UNIFORM_BIN, weights=shares(lbp_codes(normalized), 256))


def magnitude_histogram(normalized: Plane) -> Vector:
    return few_shares(quantize(np.abs(normalized).ravel(), BINS / MAGNITUDE_RANGE, 0.0, BINS), BINS)


@kernel
def _divide_by_contrast(pixels: np.ndarray, mean: np.ndarray, power: np.ndarray) -> None:
    """Overwrites `power` with the result."""
    for i in range(pixels.size):
        deviation = np.sqrt(max(power[i] - mean[i] * mean[i], np.float32(0)))
        power[i] = (pixels[i] - mean[i]) / (deviation + STABILIZER)
