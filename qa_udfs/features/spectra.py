"""The power spectra of an image's most detailed tiles and of its quietest, at the scale of its own pixels.

Enlarging and blurring empty the fine bands. Noise and JPEG blocks fill them again, but evenly, so the quiet tiles show
how much of that power is not detail.
"""

import cv2
import numpy as np
import scipy.fft

from qa_udfs.features.planes import Plane, Vector, at_least, halved, line_sums

TILE = 64  # a multiple of JPEG's 8, so that its blocks fall alike in every tile
# Tiles are ranked by their detail. Each group is a span of that ranking: its first and last share, and its tiles.
_GROUPS = ((0, 0.03, 16), (0.03, 0.2, 16), (0.75, 0.9, 8))
_FEWEST_TILES = 4
_BAND_STARTS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 19, 22, 25, 28, 31)  # in cycles a tile
_FAINT = 1e-2  # less power than rounding to 8 bits leaves

_TAPER = np.hanning(TILE + 2)[1:-1].astype(np.float32)
_WINDOW = np.outer(_TAPER, _TAPER) / np.square(_TAPER).sum()


def _band_means() -> np.ndarray:
    """A matrix from a tile's powers to their mean in each band: first near the axes, then near the diagonals."""
    down, across = np.meshgrid(np.abs(np.fft.fftfreq(TILE, 1 / TILE)), np.arange(TILE // 2 + 1), indexing="ij")
    higher, lower = np.maximum(down, across).ravel(), np.minimum(down, across).ravel()
    band = np.searchsorted(_BAND_STARTS, higher, side="right") - 1
    members = band[:, None] == np.arange(len(_BAND_STARTS))
    is_diagonal = (2 * lower > higher)[:, None]
    members = np.hstack([members & ~is_diagonal, members & is_diagonal])
    return (members / members.sum(axis=0)).astype(np.float32)


_BAND_MEANS = _band_means()


def tile_spectra(luma: Plane, half: Plane | None = None) -> Vector:
    """Logs of mean band powers, for the sharpest tiles and for each group; and the `_periodicity` of the first two.

    `half` is `halved(luma)`, if the caller has it and `luma` holds a whole tile.
    """
    luma = at_least(luma, TILE)
    down, across = (side // TILE for side in luma.shape)
    grid = luma[: down * TILE, : across * TILE]
    half = halved(grid) if half is None else half[: down * TILE // 2, : across * TILE // 2]
    ranking = np.argsort(-_detail(half).ravel(), kind="stable")
    groups = [np.divmod(_spread_over(ranking, *group), across) for group in _GROUPS]
    tiles = [grid.reshape(down, TILE, across, TILE)[rows, :, columns].astype(np.float32) for rows, columns in groups]
    busiest, busy, quiet = map(_band_powers, tiles)
    detailed = np.vstack([busiest, busy])
    # The tiles in which middle frequencies stand highest over low ones, and over the noise.
    sharpness = (detailed - quiet.mean(axis=0))[:, 6:12].sum(axis=1) / (detailed[:, 1:5].sum(axis=1) + 100)
    sharpest = detailed[np.argsort(-sharpness, kind="stable")[: max(2, len(detailed) // 4)]]
    levels = [np.log(each.mean(axis=0) + _FAINT) for each in (busiest, busy, sharpest, quiet)]
    return np.concatenate([*(each - each[3] for each in levels), [each[3] for each in levels], _periodicity(tiles[:2])])


def _detail(half: Plane) -> np.ndarray:
    """Each tile's mean absolute Laplacian at half scale, where noise counts for less."""
    bands = (half[top : top + TILE // 2] for top in range(0, len(half), TILE // 2))
    columns = [line_sums(cv2.convertScaleAbs(cv2.Laplacian(band, cv2.CV_16S)), 0) for band in bands]
    return np.vstack(columns).reshape(len(columns), -1, TILE // 2).sum(axis=2)


def _spread_over(ranking: np.ndarray, first: float, last: float, most: int) -> np.ndarray:
    start = int(first * len(ranking))
    span = ranking[start : max(start + _FEWEST_TILES, int(last * len(ranking)))]
    return span[:: -(-len(span) // most)]


def _band_powers(tiles: np.ndarray) -> np.ndarray:
    waves = scipy.fft.rfft2((tiles - tiles.mean(axis=(1, 2), keepdims=True)) * _WINDOW)
    return (np.square(waves.real) + np.square(waves.imag)).reshape(len(tiles), -1) @ _BAND_MEANS


def _periodicity(groups: list[np.ndarray]) -> Vector:
    """The spectrum of how much each column differs from its neighbours, and each row from its.

    Enlarging by a factor f leaves a peak at 1 / f cycles a pixel. It is all that gives away repeated pixels, whose
    edges are as sharp as any.
    """
    tiles = np.vstack(groups)
    bends = np.abs(np.diff(np.vstack([tiles, tiles.transpose(0, 2, 1)]), axis=2)).mean(axis=1)
    relative = bends / (bends.mean(axis=1, keepdims=True) + 0.5)
    waves = scipy.fft.rfft((relative - relative.mean(axis=1, keepdims=True)) * _TAPER[:-1], TILE)
    return np.log(np.square(np.abs(waves[:, 4:])).mean(axis=0) + _FAINT)
