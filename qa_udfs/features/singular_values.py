"""Sums of singular values of many 8x8 blocks.

LAPACK spends microseconds on each block. One-sided Jacobi rotations have no branches, so LANES
blocks go through them side by side, one in each SIMD lane.
"""

import numpy as np

from qa_udfs.compiled import kernel
from qa_udfs.features.planes import Plane

SIDE = 8
LANES = 64
# The error falls quadratically; the tests hold five sweeps to LAPACK's values.
SWEEPS = 5
# Keeps 0 / 0 out of a rotation, and vanishing columns out of slow subnormal arithmetic.
_TINY = np.float32(1e-6)


@kernel
def block_spectra(plane: Plane) -> tuple[np.ndarray, np.ndarray]:
    """The mean singular value and the variance of each whole 8x8 block of a float32 plane."""
    across = plane.shape[1] // SIDE
    count = plane.shape[0] // SIDE * across
    padded = (count + LANES - 1) // LANES * LANES
    means, variances = np.zeros(padded, np.float32), np.zeros(padded, np.float32)
    columns = np.zeros((SIDE, SIDE * LANES), np.float32)  # [column, row * LANES + block]
    turns = np.empty(2 * LANES, np.float32)
    for first in range(0, count, LANES):
        for lane in range(min(LANES, count - first)):
            top, left = (first + lane) // across * SIDE, (first + lane) % across * SIDE
            for y in range(SIDE):
                row = plane[top + y, left:]
                for x in range(SIDE):
                    columns[x, np.uint64(y * LANES + lane)] = row[x]
        _block_variances(columns, variances[first:])
        for _ in range(SWEEPS):
            for p in range(SIDE - 1):
                for q in range(p + 1, SIDE):
                    _rotate(columns[p], columns[q], turns)
        for p in range(SIDE):
            _add_length(columns[p], means[first:])
    return means[:count], variances[:count]


@kernel
def _block_variances(columns: np.ndarray, variances: np.ndarray) -> None:
    pixels = columns.reshape(SIDE * SIDE, LANES)
    means, share = np.zeros(LANES, np.float32), np.float32(1 / SIDE**2)
    for i in range(SIDE * SIDE):
        for lane in range(LANES):
            means[lane] += pixels[i, lane] * share
    for i in range(SIDE * SIDE):
        for lane in range(LANES):
            deviation = pixels[i, lane] - means[lane]
            variances[lane] += deviation * deviation * share


@kernel
def _rotate(p: np.ndarray, q: np.ndarray, turns: np.ndarray) -> None:
    """Make two columns of every block orthogonal. `turns` is room for two numbers a lane.

    In one loop the CPU would wait for each lane's square roots; three short ones keep many in flight.
    """
    for lane in range(LANES):
        gap = dot = np.float32(0)
        for y in range(SIDE):
            a, b = p[y * LANES + lane], q[y * LANES + lane]
            gap += b * b - a * a
            dot += a * b
        turns[lane], turns[LANES + lane] = gap, dot
    for lane in range(LANES):
        gap, dot = turns[lane], turns[LANES + lane]
        dot = dot + dot if abs(dot) > _TINY else np.float32(0)
        reach = abs(gap) + _TINY
        reach += np.sqrt(reach * reach + dot * dot)
        norm = np.float32(1) / np.sqrt(reach * reach + dot * dot)
        turns[lane], turns[LANES + lane] = reach * norm, (dot if gap >= 0 else -dot) * norm
    for lane in range(LANES):
        cosine, sine = turns[lane], turns[LANES + lane]
        for y in range(SIDE):
            a, b = p[y * LANES + lane], q[y * LANES + lane]
            p[y * LANES + lane] = cosine * a - sine * b
            q[y * LANES + lane] = sine * a + cosine * b


@kernel
def _add_length(column: np.ndarray, means: np.ndarray) -> None:
    for lane in range(LANES):
        squares = np.float32(0)
        for y in range(SIDE):
            squares += column[y * LANES + lane] * column[y * LANES + lane]
        means[lane] += np.sqrt(squares) * np.float32(1 / SIDE)
