"""SOS: Xue, Mou and Zhang, "Learn to Evaluate Image Perceptual Quality Blindly from Statistics of
Self-similarity".

Each function compares a photo's luma with four shifted and four smoothed copies of itself, and gives
the mean, the deviation and a 10-bin histogram of each similarity map: 8 x 12 values.
"""

from collections.abc import Iterator

import cv2
import numpy as np

from qa_udfs.compiled import kernel
from qa_udfs.features.histograms import few_shares, quantize
from qa_udfs.features.planes import Plane, Vector, centred_luma, gaussian, mirrored, once_a_photo
from qa_udfs.imaging.photo import Photo

SHIFTS = ((0, 1), (1, 0), (1, 1), (-1, 1))
SMOOTHING = (0.5, 1.0, 2.0, 4.0)
SHIFT_SCALE = SMOOTHING[0]
BINS = 10
# rNSE takes values such as 3/10 exactly; they belong to the upper bin however they round.
BIN_NUDGE = 1e-4
SSIM_C1, SSIM_C2 = np.float32((0.01 * 255) ** 2), np.float32((0.03 * 255) ** 2)
EDGE_WINDOW = 7
# The jump in the Laplacian of Gaussian that makes a zero crossing an edge, at scale 1. It falls
# with the square of the scale, as the response does.
EDGE_THRESHOLD = 0.5

_SQRT_HALF_BITS = np.float32(0.5**0.5).view(np.int32)
_TENTH_OF_LOG_2 = np.float32(np.log(2) / 10)


def sos_mse(photo: Photo) -> Vector:
    return _describe(mse_maps(photo))


def sos_ssim(photo: Photo) -> Vector:
    return _describe(ssim_maps(photo))


def sos_rnse(photo: Photo) -> Vector:
    return _describe(rnse_maps(photo))


def mse_maps(photo: Photo) -> Iterator[Plane]:
    """log(1 + squared difference) / 10 (equation 11), which is 0 where the two are alike."""
    plane = centred_luma(photo)
    pairs = [*(_overlap(plane, shift) for shift in SHIFTS), *((plane, copy) for copy in _smoothed(photo).values())]
    for first, second in pairs:
        yield _log_error(cv2.subtract(first, second).ravel()).reshape(first.shape)


def ssim_maps(photo: Photo) -> Iterator[Plane]:
    """SSIM (equations 3 to 6)."""
    plane = centred_luma(photo)
    for shift in SHIFTS:
        first, second = map(np.ascontiguousarray, _overlap(plane, shift))
        yield _ssim_map(first, second, gaussian(first, SHIFT_SCALE), gaussian(second, SHIFT_SCALE), SHIFT_SCALE)
    for scale, copy in _smoothed(photo).items():  # a smoothed copy is the local mean
        yield _ssim_map(plane, copy, copy, _smoothed_twice(photo)[scale], scale)


def rnse_maps(photo: Photo) -> Iterator[Plane]:
    """The share of edge points that do not move (equation 8)."""
    edges = {scale: _edges(copy, scale) for scale, copy in _smoothed(photo).items()}
    for shift in SHIFTS:
        yield _unmoved_share(*_overlap(edges[SHIFT_SCALE], shift))
    for scale, twice in _smoothed_twice(photo).items():
        yield _unmoved_share(edges[scale], _edges(twice, scale))


def _describe(maps: Iterator[Plane]) -> Vector:
    """Equations 9 and 10, and the histogram."""
    parts = []
    for similarity in maps:
        values = similarity.ravel()
        parts += [_mean_and_deviation(values), few_shares(quantize(values, float(BINS), BIN_NUDGE, BINS), BINS)]
    return np.concatenate(parts)


@once_a_photo
def _smoothed(photo: Photo) -> dict[float, Plane]:
    return {scale: gaussian(centred_luma(photo), scale) for scale in SMOOTHING}


@once_a_photo
def _smoothed_twice(photo: Photo) -> dict[float, Plane]:
    """Each smoothed copy through the window of its own scale."""
    return {scale: gaussian(copy, scale) for scale, copy in _smoothed(photo).items()}


def _overlap(plane: Plane, shift: tuple[int, int]) -> tuple[Plane, Plane]:
    """`plane` and its shifted copy, where both exist."""
    down, right = shift
    height, width = plane.shape
    top, bottom = max(0, -down), height - max(0, down)
    return plane[top:bottom, : width - right], plane[top + down : bottom + down, right:]


def _ssim_map(first: Plane, second: Plane, first_mean: Plane, second_mean: Plane, scale: float) -> Plane:
    # The two variances appear only as a sum, so one filter serves both squares.
    powers, product = _powers_and_product(first, second)
    return _ssim(first_mean, second_mean, gaussian(powers, scale), gaussian(product, scale))


def _edges(smooth: Plane, scale: float) -> Plane:
    return _zero_crossings(cv2.Laplacian(smooth, cv2.CV_32F), EDGE_THRESHOLD / scale**2)


def _unmoved_share(first: Plane, second: Plane) -> Plane:
    return _dice(mirrored(first & second, EDGE_WINDOW // 2), mirrored(first + second, EDGE_WINDOW // 2))


@kernel
def _mean_and_deviation(values: np.ndarray) -> Vector:
    total = squares = 0.0
    for i in range(values.size):
        value = np.float64(values[i])
        total += value
        squares += value * value
    mean = total / values.size
    return np.array([mean, np.sqrt(max(squares / values.size - mean * mean, 0.0))])


@kernel
def _log_error(differences: np.ndarray) -> np.ndarray:
    """log(1 + d * d) / 10 in place. libm's log does not vectorise; this one is good to 1e-7."""
    one = np.float32(1)
    for i in range(differences.size):
        bits = np.float32(differences[i] * differences[i] + one).view(np.int32)
        exponent = np.int32(bits - _SQRT_HALF_BITS) >> 23
        mantissa = np.int32(bits - (exponent << 23)).view(np.float32)  # in [0.707, 1.414)
        s = (mantissa - one) / (mantissa + one)
        z = s * s
        atanh = s * (one + z * (np.float32(1 / 3) + z * (np.float32(1 / 5) + z * np.float32(1 / 7))))
        differences[i] = np.float32(0.2) * atanh + np.float32(np.int32(exponent)) * _TENTH_OF_LOG_2
    return differences


@kernel
def _powers_and_product(first: Plane, second: Plane) -> tuple[Plane, Plane]:
    powers, product = np.empty_like(first), np.empty_like(first)
    a, b, sums, products = first.ravel(), second.ravel(), powers.ravel(), product.ravel()
    for i in range(a.size):
        sums[i], products[i] = a[i] * a[i] + b[i] * b[i], a[i] * b[i]
    return powers, product


@kernel
def _ssim(mean_a: Plane, mean_b: Plane, powers: Plane, product: Plane) -> Plane:
    """From local moments of centred pixels. Overwrites `product` with the result."""
    two, middle = np.float32(2), np.float32(128)
    means_a, means_b, sums, out = mean_a.ravel(), mean_b.ravel(), powers.ravel(), product.ravel()
    for i in range(out.size):
        a, b = means_a[i], means_b[i]
        structure = (two * (out[i] - a * b) + SSIM_C2, sums[i] - (a * a + b * b) + SSIM_C2)
        a, b = a + middle, b + middle
        out[i] = (two * a * b + SSIM_C1) * structure[0] / ((a * a + b * b + SSIM_C1) * structure[1])
    return product


@kernel
def _zero_crossings(response: Plane, threshold: float) -> Plane:
    """1 where the sign changes towards the next pixel right or down, by more than `threshold`."""
    height, width = response.shape
    edges = np.empty((height - 1, width - 1), np.uint8)
    jump = np.float32(threshold)
    # A response of exactly zero is common on flat ground; rounding must not give it a sign.
    zero = np.float32(threshold / 100)
    for y in range(height - 1):
        row, below, out = response[y], response[y + 1], edges[y]
        for x in range(width - 1):
            here, right, down = row[x], row[x + 1], below[x]
            out[x] = (((here > zero) != (right > zero)) & (abs(here - right) > jump)) | (
                ((here > zero) != (down > zero)) & (abs(here - down) > jump)
            )
    return edges


@kernel
def _dice(both: Plane, either: Plane) -> Plane:
    """2 * both / either, each summed over the window; 1 where neither image has an edge. Both have margins."""
    height, width = both.shape[0] - EDGE_WINDOW + 1, both.shape[1] - EDGE_WINDOW + 1
    ratio = np.empty((height, width), np.float32)
    columns = np.empty(both.shape[1], np.uint8)
    shared, found = np.empty(width, np.uint8), np.empty(width, np.uint8)
    for y in range(height):
        _window_sums(both, y, columns, shared)
        _window_sums(either, y, columns, found)
        out = ratio[y]
        for x in range(width):
            share = np.float32(2) * np.float32(shared[x]) / np.float32(found[x])
            out[x] = share if found[x] else np.float32(1)
    return ratio


@kernel
def _window_sums(plane: Plane, top: int, columns: np.ndarray, sums: np.ndarray) -> None:
    """They fit in a byte, so that a SIMD register holds four times as many as of floats."""
    for x in range(columns.size):
        total = 0
        for y in range(EDGE_WINDOW):
            total += plane[np.uint64(top + y), x]
        columns[x] = total
    for x in range(sums.size):
        total = 0
        for right in range(EDGE_WINDOW):
            total += columns[x + right]
        sums[x] = total
