"""Block matching and the 3D transform of each group of similar blocks.

LANES reference blocks are worked on side by side: their search windows are copied into one array
with the block as the last axis, so that every inner loop runs over contiguous SIMD lanes.
"""

import numpy as np

from qa_udfs.compiled import kernel
from qa_udfs.features.planes import Plane

SIDE = 8
WINDOW = 20
MARGIN = (WINDOW - SIDE) // 2
OFFSETS = WINDOW - SIDE + 1
GROUP = 8  # the block and its seven nearest; Haar wants a power of two
LANES = 32
# The offset's number sits in the low byte of a sort key, under the squared distance.
_KEY_SHIFT = 8
_OWN_OFFSET = MARGIN * OFFSETS + MARGIN
# Each block's DC coefficient is left out: it measures brightness, and swamps the fit.
_KEPT = GROUP * (SIDE * SIDE - 1)


def _dct_matrix() -> np.ndarray:
    basis = np.cos(np.pi * np.outer(np.arange(SIDE), np.arange(SIDE) + 0.5) / SIDE)
    return (basis / np.linalg.norm(basis, axis=1, keepdims=True)).astype(np.float32)


def _haar_matrix() -> np.ndarray:
    basis = np.ones((1, 1))
    while len(basis) < GROUP:
        basis = np.vstack([np.kron(basis, [1, 1]), np.kron(np.eye(len(basis)), [1, -1])])
    return (basis / np.linalg.norm(basis, axis=1, keepdims=True)).astype(np.float32)


_DCT, _HAAR = _dct_matrix(), _haar_matrix()


@kernel
def group_moments(padded: Plane, stride: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean magnitude and mean square of each group's transform coefficients.

    `padded` is a float32 plane of whole numbers with a MARGIN on each side. Distances are then
    exact, and equal ones go to the offset that comes first in reading order.
    """
    across = (padded.shape[1] - WINDOW) // stride + 1
    count = ((padded.shape[0] - WINDOW) // stride + 1) * across
    size = (count + LANES - 1) // LANES * LANES
    magnitudes, squares = np.zeros(size, np.float32), np.zeros(size, np.float32)
    windows = np.zeros(WINDOW * WINDOW * LANES, np.float32)
    nearest = np.empty(GROUP * LANES, np.int32)
    group = np.empty(GROUP * SIDE * SIDE * LANES, np.float32)
    spare = np.empty_like(group)
    for first in range(0, count, LANES):
        for lane in range(min(LANES, count - first)):
            top, left = (first + lane) // across * stride, (first + lane) % across * stride
            for y in range(WINDOW):
                row = padded[top + y, left:]
                for x in range(WINDOW):
                    windows[(y * WINDOW + x) * LANES + lane] = row[x]
        _match(windows, nearest)
        _stack(windows, nearest, group)
        # Each pass transforms the first axis and moves it to the end: three passes restore the order.
        _transform_axis(group, _HAAR, spare)
        _transform_axis(spare, _DCT, group)
        _transform_axis(group, _DCT, spare)
        _add_moments(spare, magnitudes[first:], squares[first:])
    return magnitudes[:count], squares[:count]


@kernel
def _match(windows: np.ndarray, nearest: np.ndarray) -> None:
    """Fill `nearest` with each block's own key, then the keys of its best matches (equation 13)."""
    nearest[:LANES] = _OWN_OFFSET
    nearest[LANES:] = np.iinfo(np.int32).max
    distances = np.empty(LANES, np.float32)
    block = windows[(MARGIN * WINDOW + MARGIN) * LANES :]
    for offset in range(OFFSETS * OFFSETS):
        if offset == _OWN_OFFSET:
            continue
        other = windows[(offset // OFFSETS * WINDOW + offset % OFFSETS) * LANES :]
        distances[:] = 0
        for y in range(SIDE):
            for lane in range(LANES):
                total = distances[lane]
                for x in range(SIDE):
                    at = (y * WINDOW + x) * LANES + lane
                    difference = block[at] - other[at]
                    total += difference * difference
                distances[lane] = total
        for lane in range(LANES):
            key = np.int32(np.int32(distances[lane]) << _KEY_SHIFT | offset)
            for rank in range(1, GROUP):
                held = nearest[rank * LANES + lane]
                nearest[rank * LANES + lane] = min(held, key)
                key = max(held, key)


@kernel
def _stack(windows: np.ndarray, nearest: np.ndarray, group: np.ndarray) -> None:
    for rank in range(GROUP):
        for lane in range(LANES):
            offset = nearest[rank * LANES + lane] & ((1 << _KEY_SHIFT) - 1)
            start = (offset // OFFSETS * WINDOW + offset % OFFSETS) * LANES + lane
            for y in range(SIDE):
                for x in range(SIDE):
                    pixel = windows[np.uint64(start + (y * WINDOW + x) * LANES)]
                    group[((rank * SIDE + y) * SIDE + x) * LANES + lane] = pixel


@kernel
def _transform_axis(source: np.ndarray, basis: np.ndarray, target: np.ndarray) -> None:
    for rest in range(SIDE * SIDE):
        for k in range(SIDE):
            for lane in range(LANES):
                total = np.float32(0)
                for i in range(SIDE):
                    total += basis[k, i] * source[(i * SIDE * SIDE + rest) * LANES + lane]
                target[(rest * SIDE + k) * LANES + lane] = total


@kernel
def _add_moments(coefficients: np.ndarray, magnitudes: np.ndarray, squares: np.ndarray) -> None:
    share = np.float32(1 / _KEPT)
    for i in range(GROUP * SIDE * SIDE):
        if i % (SIDE * SIDE):
            for lane in range(LANES):
                value = coefficients[i * LANES + lane]
                magnitudes[lane] += abs(value) * share
                squares[lane] += value * value * share
