"""The CDF 9/7 wavelet transform (`bior4.4`), with mirrored borders and half-size subbands.

This is JPEG 2000's grid: coefficient (y, x) has its parent at (y // 2, x // 2).
"""

from typing import NamedTuple

import numpy as np
import pywt

from qa_udfs.compiled import kernel
from qa_udfs.features.planes import Plane, centred_luma, once_a_photo
from qa_udfs.imaging.photo import Photo

LEVELS = 4
# Below the rounding noise of 8-bit pixels, so it changes only regions that are truly flat.
LOG_FLOOR = 0.1

# Both filters are symmetric; these are their taps from the centre outwards.
_FILTERS = pywt.Wavelet("bior4.4")
_L0, _L1, _L2, _L3, _L4 = np.array(_FILTERS.dec_lo[5:], np.float32)
_H0, _H1, _H2, _H3 = np.array(_FILTERS.dec_hi[4:8], np.float32)


class Details(NamedTuple):
    horizontal: Plane
    vertical: Plane
    diagonal: Plane


@once_a_photo
def subbands(photo: Photo) -> list[Details]:
    return decompose(centred_luma(photo))


@once_a_photo
def log_magnitudes(photo: Photo) -> list[list[float]]:
    """`mean_log_magnitude` of each of the `subbands`."""
    return [[mean_log_magnitude(band) for band in details] for details in subbands(photo)]


def decompose(plane: Plane) -> list[Details]:
    """Detail subbands of a float32 plane at four scales, finest first."""
    approximation, scales = plane, []
    for _ in range(LEVELS):
        bands = _split(approximation)
        approximation = bands[0]
        scales.append(Details(horizontal=bands[2], vertical=bands[1], diagonal=bands[3]))
    return scales


@kernel
def _split(plane: Plane) -> np.ndarray:
    height, width = plane.shape
    bands = np.empty((4, (height + 1) // 2, (width + 1) // 2), np.float32)
    low, high = np.empty(width + 9, np.float32), np.empty(width + 9, np.float32)
    even, odd = np.empty(bands.shape[2] + 4, np.float32), np.empty(bands.shape[2] + 4, np.float32)
    for y in range(bands.shape[1]):
        _filter_columns(plane, 2 * y, low[4:], high[4:])
        _filter_row(low, even, odd, bands[0, y], bands[1, y])
        _filter_row(high, even, odd, bands[2, y], bands[3, y])
    return bands


@kernel
def _mirror(index: int, length: int) -> int:
    index %= 2 * length - 2
    return min(index, 2 * length - 2 - index)


@kernel
def _filter_columns(plane: Plane, y: int, low: np.ndarray, high: np.ndarray) -> None:
    n, width = plane.shape
    a, b, c = plane[_mirror(y - 4, n)], plane[_mirror(y - 3, n)], plane[_mirror(y - 2, n)]
    d, e, f = plane[_mirror(y - 1, n)], plane[y], plane[_mirror(y + 1, n)]
    g, h, i = plane[_mirror(y + 2, n)], plane[_mirror(y + 3, n)], plane[_mirror(y + 4, n)]
    for x in range(width):
        low[x] = _L0 * e[x] + _L1 * (d[x] + f[x]) + _L2 * (c[x] + g[x]) + _L3 * (b[x] + h[x]) + _L4 * (a[x] + i[x])
    for x in range(width):
        high[x] = _H0 * f[x] + _H1 * (e[x] + g[x]) + _H2 * (d[x] + h[x]) + _H3 * (c[x] + i[x])


@kernel
def _filter_row(row: np.ndarray, even: np.ndarray, odd: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    """`row` holds its samples from index 4, with room for the mirrored margins."""
    width = row.size - 9
    for k in range(4):
        row[k] = row[4 + _mirror(k - 4, width)]
    for k in range(5):
        row[4 + width + k] = row[4 + _mirror(width + k, width)]
    for x in range(even.size):
        even[x], odd[x] = row[2 * x], row[2 * x + 1]
    for x in range(low.size):
        low[x] = (
            _L0 * even[x + 2]
            + _L1 * (odd[x + 1] + odd[x + 2])
            + _L2 * (even[x + 1] + even[x + 3])
            + _L3 * (odd[x] + odd[x + 3])
            + _L4 * (even[x] + even[x + 4])
        )
        high[x] = (
            _H0 * odd[x + 2]
            + _H1 * (even[x + 2] + even[x + 3])
            + _H2 * (odd[x + 1] + odd[x + 3])
            + _H3 * (even[x + 1] + even[x + 4])
        )


def mean_log_magnitude(band: Plane, centre: float = 0.0) -> float:
    """The mean of log2(|band - centre| + LOG_FLOOR)."""
    magnitude = lifted_magnitude(band.ravel(), centre, LOG_FLOOR)
    return float(np.log(magnitude, out=magnitude).mean() / np.log(2))


@kernel
def lifted_magnitude(values: np.ndarray, centre: float, floor: float) -> np.ndarray:
    """|values - centre| + floor, which has a finite logarithm in flat regions too."""
    lifted, middle, lift = np.empty_like(values), np.float32(centre), np.float32(floor)
    for i in range(values.size):
        lifted[i] = abs(values[i] - middle) + lift
    return lifted
