"""BOSS: Zhou, Li, Wu, Gu, Dong and Shi, "Blind Quality Index for Multiply Distorted Images Using
Biorder Structure Degradation and Nonlocal Statistics", IEEE Transactions on Multimedia, 2018."""

import math

import cv2
import numpy as np

from qa_udfs.compiled import kernel
from qa_udfs.features.block_groups import MARGIN, SIDE, group_moments
from qa_udfs.features.histograms import entropy
from qa_udfs.features.lbp import lbp_codes
from qa_udfs.features.planes import Plane, Vector, at_least, centred, mirrored, pyramid
from qa_udfs.features.singular_values import block_spectra

RESOLUTIONS = 5
# The largest stride at which blocks overlap; it also keeps them off JPEG's grid.
STRIDE = 7
# Equation 9 divides by a variance that is zero on flat blocks; one grey level is added to it.
VARIANCE_FLOOR = 1.0
# A group with less variance than this is flat. It has no shape, and counts as the most peaked.
FLAT_VARIANCE = 1e-4

_SHAPES = np.geomspace(0.1, 10, 1000)
_MOMENT_RATIOS = np.exp([2 * math.lgamma(2 / s) - math.lgamma(1 / s) - math.lgamma(3 / s) for s in _SHAPES])


def boss(luma: Plane) -> Vector:
    """Features f1 to f6 of uint8 `luma` at each of five resolutions, finest first: 30 values."""
    features: list[float] = []
    for resolution in pyramid(luma, levels=RESOLUTIONS):
        plane = centred(at_least(resolution, SIDE))
        bordered = mirrored(plane, 1)
        for structure in (_gradient_magnitude(bordered), lbp_codes(bordered).astype(np.float32)):
            features += [entropy_2d(structure), structure_energy(structure)]
        features += nonlocal_statistics(plane)
    return np.array(features)


def entropy_2d(structure: Plane) -> float:
    """Equations 3 to 5, in bits: the joint entropy of each value and the mean around it."""
    levels = cv2.convertScaleAbs(structure)
    return entropy(_seen_pairs(mirrored(levels, 1)) / levels.size) / math.log(2)


def structure_energy(structure: Plane) -> float:
    """Equations 6 to 10."""
    singular_values, variances = block_spectra(structure)
    return float(np.mean(singular_values / (variances + VARIANCE_FLOOR)))


def nonlocal_statistics(plane: Plane) -> tuple[float, float]:
    """Equations 14 to 19: the mean variance and shape of a zero-mean GGD, fitted to each group by moments."""
    magnitudes, variances = group_moments(mirrored(plane, MARGIN), STRIDE)
    ratios = np.divide(magnitudes**2, variances, out=np.zeros_like(variances), where=variances > FLAT_VARIANCE)
    return float(variances.mean()), float(np.interp(ratios, _MOMENT_RATIOS, _SHAPES).mean())


@kernel
def _gradient_magnitude(bordered: Plane) -> Plane:
    """Equations 1 and 2."""
    gradient = np.empty((bordered.shape[0] - 2, bordered.shape[1] - 2), np.float32)
    for y in range(gradient.shape[0]):
        above, row, below, out = bordered[y], bordered[y + 1], bordered[y + 2], gradient[y]
        for x in range(out.size):
            across, down = row[x + 2] - row[x], below[x + 1] - above[x + 1]
            out[x] = np.sqrt(across * across + down * down)
    return gradient


@kernel
def _seen_pairs(bordered: Plane) -> np.ndarray:
    """How often each pair of a level and the rounded mean around it occurs, without those that never do."""
    counts = np.zeros(256 * 256, np.int32)
    pairs = np.empty(bordered.shape[1] - 2, np.uint16)
    for y in range(bordered.shape[0] - 2):
        above, row, below = bordered[y], bordered[y + 1], bordered[y + 2]
        for x in range(pairs.size):
            beside = above[x] + row[x] + below[x] + above[x + 2] + row[x + 2] + below[x + 2]
            around = beside + above[x + 1] + below[x + 1]
            pairs[x] = row[x + 1] * 256 + np.uint16(around + 4) // np.uint16(9)
        for x in range(pairs.size):
            counts[pairs[x]] += 1
    seen = 0
    for pair in range(counts.size):
        count = counts[np.uint64(seen)] = counts[pair]
        seen += count > 0
    return counts[:seen]
