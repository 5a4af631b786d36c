"""Cheap, plain measurements of a photo: why it is poor, where the network only says that it is."""

from typing import NamedTuple

import cv2
import numpy as np

from qa_udfs.features.planes import Plane, Vector, at_least, line_sums, once_a_photo
from qa_udfs.imaging.photo import Photo

TILE = 16
# Detail is measured on at most this many central pixels a side, and tone on a thinned-out copy
# of the whole, so that a panorama costs no more than a photo.
DETAIL_SIDE = 1024
TONE_PIXELS = 100_000
DARK, BRIGHT = 5, 250
JPEG_GRID = 8
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.9, 0.98)

# Immerkaer's mask cancels smooth image structure. On Gaussian noise of deviation 1 its mean
# absolute response is 6 * sqrt(2 / pi).
_SECOND_DIFFERENCE = np.array([1, -2, 1], np.float32)
_NOISE_GAIN = 6 * np.sqrt(2 / np.pi)


class Measures(NamedTuple):
    statistics: Vector  # the 43 that models learn from
    columns: tuple[float, ...]  # the explanatory columns, in the order of the registry's MEASURES


class Tiles(NamedTuple):
    """Means over each tile of a plane."""

    laplacian: Plane
    coarse: Plane  # the Laplacian at half size
    residual: Plane  # what Immerkaer's mask leaves
    level: Plane


@once_a_photo
def measure(photo: Photo) -> Measures:
    laplacian, coarse, residual, level = tiles(photo)

    # Sharpness looks at the best tiles, so that a soft background does not count against a photo;
    # noise at the quietest that are not clipped, so that texture does not pass for it.
    sharpness = np.quantile(laplacian, 0.9)
    unclipped = (level > DARK) & (level < BRIGHT)
    noise = np.quantile(residual[unclipped] if unclipped.any() else residual, 0.25) / _NOISE_GAIN
    blockiness = _blockiness(_detailed_part(photo))
    tones, (brightness, contrast, colorfulness, clipped_dark, clipped_bright) = _tone(photo)

    per_tile = np.log(np.stack([laplacian, coarse, residual]).reshape(3, -1) + 0.5)
    spreads = np.quantile([*per_tile, per_tile[0] - per_tile[1], per_tile[2] - per_tile[0]], QUANTILES, axis=1)
    overall = [*np.log([noise + 0.1, blockiness, colorfulness + 5]), brightness, contrast]
    return Measures(
        np.concatenate([spreads.ravel(), tones, overall, np.sqrt([clipped_dark, clipped_bright])]),
        (float(sharpness), float(noise), blockiness, brightness, contrast, colorfulness, clipped_dark, clipped_bright),
    )


def explanations(photo: Photo) -> tuple[float, ...]:
    """The explanatory columns, as a table stores them."""
    return tuple(round(float(np.float32(value)), 4) for value in measure(photo).columns)


@once_a_photo
def tiles(photo: Photo) -> Tiles:
    """Of the central DETAIL_SIDE pixels."""
    luma = _detailed_part(photo)
    half = cv2.pyrDown(luma)
    grid = luma.shape[0] // TILE, luma.shape[1] // TILE
    return Tiles(
        _tile_means(np.abs(cv2.Laplacian(luma, cv2.CV_16S)), grid, TILE),
        _tile_means(np.abs(cv2.Laplacian(half, cv2.CV_16S)), grid, TILE // 2),
        _tile_means(np.abs(cv2.sepFilter2D(luma, cv2.CV_16S, _SECOND_DIFFERENCE, _SECOND_DIFFERENCE)), grid, TILE),
        _tile_means(half, grid, TILE // 2),
    )


def centre(pixels: np.ndarray, side: int) -> np.ndarray:
    """A view of the central `side` x `side` pixels, or as many as there are."""
    top, left = max(0, (pixels.shape[0] - side) // 2), max(0, (pixels.shape[1] - side) // 2)
    return pixels[top : top + side, left : left + side]


def _detailed_part(photo: Photo) -> Plane:
    return at_least(centre(photo.luma, DETAIL_SIDE), 2 * TILE)


def _tile_means(plane: Plane, grid: tuple[int, int], tile: int) -> Plane:
    """Exact, for whole numbers of up to 11 bits."""
    down, across = grid
    rows = plane[: down * tile, : across * tile].reshape(down, tile, -1).sum(axis=1, dtype=np.int16)
    return (rows.astype(np.float32).reshape(down, across, tile) @ np.ones(tile, np.float32)) / tile**2


def _blockiness(luma: Plane) -> float:
    """The mean step across the strongest 8-pixel grid, over the mean step elsewhere."""
    ratios = []
    for axis, steps in enumerate((cv2.absdiff(luma[:, 1:], luma[:, :-1]), cv2.absdiff(luma[1:], luma[:-1]))):
        # Steps are capped so that one strong edge cannot pass for a grid.
        profile = line_sums(cv2.threshold(steps, 16, 0, cv2.THRESH_TRUNC)[1], axis)
        profile = profile[: profile.size // JPEG_GRID * JPEG_GRID] / steps.shape[axis]
        phases = np.sort(profile.reshape(-1, JPEG_GRID).mean(axis=0)) + 0.1
        ratios.append(phases[-1] / phases[:-1].mean())
    return float(np.mean(ratios))


def _tone(photo: Photo) -> tuple[Vector, tuple[float, float, float, float, float]]:
    height, width = photo.luma.shape
    step = int(np.ceil(np.sqrt(height * width / TONE_PIXELS)))
    size = (max(1, width // step), max(1, height // step))
    rgb = cv2.resize(photo.rgb, size, interpolation=cv2.INTER_NEAREST)
    counts = cv2.calcHist([cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY)], [0], None, [256], [0, 256]).ravel()
    shares, levels = counts.astype(np.float64) / (size[0] * size[1]), np.arange(256)
    brightness = float(shares @ levels)
    contrast = float(np.sqrt(shares @ (levels - brightness) ** 2))

    # Hasler and Suesstrunk, "Measuring colourfulness in natural images", 2003.
    red, green, blue = (channel.astype(np.float32) for channel in cv2.split(rgb))
    means, deviations = np.squeeze([cv2.meanStdDev(red - green), cv2.meanStdDev((red + green) / 2 - blue)]).T
    colorfulness = float(np.hypot(*deviations) + 0.3 * np.hypot(*means))

    tones = np.sqrt(np.interp(QUANTILES, np.cumsum(shares), levels))
    return tones, (brightness, contrast, colorfulness, shares[: DARK + 1].sum(), shares[BRIGHT:].sum())
