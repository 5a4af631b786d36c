"""SRNSS: He, Tao, Li and Gao, "Sparse Representation for Blind Image Quality Assessment", CVPR 2012."""

import numpy as np

from qa_udfs.features.histograms import entropy, quantize, shares
from qa_udfs.features.planes import Plane, Vector
from qa_udfs.features.wavelet import log_magnitudes, mean_log_magnitude, subbands
from qa_udfs.imaging.photo import Photo

# Bins one grey level wide around zero; the end bins take the tails.
ENTROPY_BINS = 255


def srnss(photo: Photo) -> Vector:
    """Magnitude, spread and entropy of eight wavelet subbands of the luma, 24 values.

    Scales run from fine to coarse. In each, the horizontal and vertical subbands are averaged
    and come before the diagonal one (equation 4).
    """
    rows = []
    for details, magnitudes in zip(subbands(photo), log_magnitudes(photo), strict=True):
        horizontal, vertical, diagonal = map(_describe, details, magnitudes)
        rows += [(horizontal + vertical) / 2, diagonal]
    return np.array(rows).T.ravel()


def _describe(band: Plane, magnitude: float) -> Vector:
    """Equations 1 to 3."""
    spread = mean_log_magnitude(band, magnitude)
    codes = quantize(band.ravel(), 1.0, ENTROPY_BINS / 2, ENTROPY_BINS)
    return np.array([magnitude, spread, entropy(shares(codes, ENTROPY_BINS))])
