"""NSS-GS and NSS-TS: Gao, Gao, Tao and Li, "Universal Blind Image Quality Assessment Metrics Via Natural
Scene Statistics and Multiple Kernel Learning", IEEE TNNLS, 2013."""

import math
from collections.abc import Iterator

import numpy as np

from qa_udfs.compiled import kernel
from qa_udfs.features.histograms import entropy, quantize, shares
from qa_udfs.features.planes import Plane, Vector, mirrored
from qa_udfs.features.wavelet import LEVELS, lifted_magnitude, log_magnitudes, subbands
from qa_udfs.imaging.photo import Photo

BINS = 128
# Bin edges are fixed, so that images can be compared, and even in log(1 + |c| / KNEE), so that
# both the peak and the tails are resolved. The last edge doubles with each scale, like the gain.
KNEE = 1.0
FINEST_RANGE = 256.0
# 16 x 16 joint bins are as many as the smallest subband used can fill.
DEPENDENCY_BINS = 16
ENTROPY_FLOOR = 1e-3


def nss(photo: Photo) -> Vector:
    """Wavelet statistics of the luma, 1,654 values (equation 9).

    Twelve histograms of 128 bins, 102 mutual informations, 8 mean log energies and 8 log entropies.
    Scales run from fine to coarse, and subbands horizontal, vertical, diagonal.
    """
    scales = subbands(photo)
    companded = [[_compand(band, level) for band in details] for level, details in enumerate(scales)]
    histograms = np.array([[shares(_bin(band, BINS), BINS) for band in bands] for bands in companded])
    dependency = list(_local_dependency([[_bin(band, DEPENDENCY_BINS) for band in bands] for bands in companded]))
    energies, entropies = [], []
    for magnitudes, histogram in zip(log_magnitudes(photo), histograms, strict=True):
        horizontal, vertical, diagonal = (2 * magnitude for magnitude in magnitudes)
        energies += [(horizontal + vertical) / 2, diagonal]
        entropies += [entropy(histogram[:2].mean(axis=0)), entropy(histogram[2])]
    return np.concatenate([histograms.ravel(), dependency, energies, np.log2(np.add(entropies, ENTROPY_FLOOR))])


def _compand(band: Plane, level: int) -> Plane:
    """Coefficients on a signed logarithmic scale whose range is [-1, 1]."""
    logarithms = lifted_magnitude(band.ravel(), 0.0, KNEE)
    np.log(logarithms, out=logarithms)
    _scale_with_signs(logarithms, band.ravel(), math.log(KNEE), 1 / math.log1p(FINEST_RANGE * 2**level / KNEE))
    return logarithms.reshape(band.shape)


def _bin(companded: Plane, bins: int) -> Plane:
    # Zero lies in the middle of a bin, so that rounding does not split flat regions in two.
    return quantize(companded.ravel(), bins / 2, bins / 2 + 0.5, bins).reshape(companded.shape)


def _local_dependency(codes: list[list[Plane]]) -> Iterator[float]:
    """Equation 3, for each subband of the two middle scales and each of its 17 neighbours."""
    for level in range(1, LEVELS - 1):
        height, width = codes[level][0].shape
        elders = [band.repeat(2, axis=0).repeat(2, axis=1)[:height, :width] for band in codes[level + 1]]
        for orientation, band in enumerate(codes[level]):
            others = [other for other in range(3) if other != orientation]
            around, children = mirrored(band, 1), mirrored(codes[level - 1][orientation], 1)[1:, 1:]
            neighbours = [
                *(around[y:, x:] for y in range(3) for x in range(3) if (y, x) != (1, 1)),
                *(codes[level][cousin] for cousin in others),
                elders[orientation],
                *(elders[aunt] for aunt in others),
                *(children[y::2, x::2] for y in range(2) for x in range(2)),
            ]
            joint = np.zeros((len(neighbours), DEPENDENCY_BINS**2))
            for counts, other in zip(joint, neighbours, strict=True):
                _count_pairs(band, other, counts)
            joint /= band.size
            yield from _mutual_information(joint.reshape(-1, DEPENDENCY_BINS, DEPENDENCY_BINS))


def _mutual_information(joint: np.ndarray) -> Vector:
    independent = joint.sum(axis=1, keepdims=True) * joint.sum(axis=2, keepdims=True)
    ratio = np.divide(joint, independent, out=np.ones_like(joint), where=joint > 0)
    return (joint * np.log(ratio)).sum(axis=(1, 2))


@kernel
def _scale_with_signs(logarithms: np.ndarray, signs: np.ndarray, zero: float, gain: float) -> None:
    start, factor = np.float32(zero), np.float32(gain)
    for i in range(logarithms.size):
        logarithms[i] = math.copysign((logarithms[i] - start) * factor, signs[i])


@kernel
def _count_pairs(band: Plane, other: Plane, joint: np.ndarray) -> None:
    """How often each code of `band` lies over each code of `other`, which may be larger and strided."""
    # Neighbouring pixels often share a pair; two tables keep their increments from queueing.
    counts = np.zeros((2, DEPENDENCY_BINS**2), np.int32)
    for y in range(band.shape[0]):
        for x in range(band.shape[1]):
            counts[x & 1, np.uint8(band[y, x] * DEPENDENCY_BINS + other[y, x])] += 1
    for pair in range(joint.size):
        joint[pair] = counts[0, pair] + counts[1, pair]
