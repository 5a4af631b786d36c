"""Shrink samples of any depth: with a filter for photos, and by nearest neighbour for masks."""

import math
from dataclasses import replace
from functools import lru_cache

import cv2
import numpy as np

from qa_udfs.imaging.colour import conversion_for
from qa_udfs.imaging.flatten import flatten
from qa_udfs.imaging.raster import Raster
from qa_udfs.imaging.status import FULL_SCALE

Size = tuple[int, int]  # width and height
# A quick reduction, such as JPEG's own, leaves the filter this many times the wanted size. Pillow's thumbnails leave 2,
# which lets over a tenth of the contrast of the finest stripes through as aliasing.
REDUCING_GAP = 2.5
_LOBES = 3
_BLOCK = 4  # new rows in one product. More would multiply more zeros, and fewer would take more calls


def shrunk_size(size: Size, short_side: int) -> Size:
    scale = min(1, short_side / min(size))
    return round(size[0] * scale), round(size[1] * scale)


def turned_size(size: Size, orientation: int) -> Size:
    """The upright size for a stored one, and the reverse."""
    return (size[1], size[0]) if orientation >= 5 else size


def flips(orientation: int) -> tuple[bool, bool]:
    """Whether an EXIF orientation mirrors x, and y. Those from 5 on swap the axes first."""
    return orientation in (2, 3, 6, 7), orientation in (3, 4, 7, 8)


def upright_view(samples: np.ndarray, orientation: int) -> np.ndarray:
    across, down = (-1 if each else 1 for each in flips(orientation))
    return (samples.swapaxes(0, 1) if orientation >= 5 else samples)[::down, ::across]


def nearest(samples: np.ndarray, size: Size) -> np.ndarray:
    """Each new pixel takes the value that lies under its centre."""
    rows, columns = ((2 * np.arange(new) + 1) * samples.shape[axis] // (2 * new) for axis, new in enumerate(size[::-1]))
    return np.ascontiguousarray(samples[rows][:, columns])


def is_srgb(raster: Raster) -> bool:
    return not raster.cmyk and not (raster.profile and conversion_for(raster.profile, raster.colours))


def shrunk_photo(raster: Raster, whole: Size, size: Size, *, keep_depth: bool) -> np.ndarray:
    """Upright sRGB or grey samples of `size`, with any alpha. `whole` is the upright size of the file's picture.

    They have 8 bits, unless they are to `keep_depth` and their values need no conversion.
    """
    samples, stored = np.atleast_3d(raster.samples), turned_size(whole, raster.orientation)
    height, width, bands = samples.shape
    # The last row and column of a reduced JPEG reach beyond the picture.
    factor = next((each for each in (2, 4, 8) if (-(-stored[0] // each), -(-stored[1] // each)) == (width, height)), 0)
    extent = (stored[0] / factor, stored[1] / factor) if factor else (width, height)
    is_straight = bands > raster.colours and not raster.premultiplied
    if (wanted := turned_size(size, raster.orientation)) != (width, height):
        samples = _lanczos(samples, wanted, extent, is_straight)
    is_full = raster.white is None or raster.white == 2 ** (8 * samples.itemsize) - 1
    if not (keep_depth and is_full and is_srgb(raster)) or raster.premultiplied or raster.white_is_zero:
        samples = flatten(replace(raster, samples=samples), FULL_SCALE, keep_alpha=True)
    return np.ascontiguousarray(upright_view(samples, raster.orientation))


def _lanczos(samples: np.ndarray, size: Size, extent: tuple[float, float], has_alpha: bool) -> np.ndarray:
    """Pillow's LANCZOS as products of small matrices, which are faster, and serve every depth.

    `extent` is the width and height that the picture fills. If it `has_alpha`, the colours are weighted by the last
    band, so that hidden ones do not bleed into the edges.
    """
    (width, height), is_float = size, samples.dtype.kind == "f"
    rows = _filtered_rows(
        np.nan_to_num(samples, posinf=0, neginf=0) if is_float else samples, extent[1], height, has_alpha
    )
    columns = _filtered_rows(cv2.transpose(rows).reshape(samples.shape[1], -1), extent[0], width, False)
    values = cv2.transpose(columns.reshape(-1, height)).reshape(height, width, -1)
    if has_alpha:
        np.divide(values[..., :-1], values[..., -1:], out=values[..., :-1], where=values[..., -1:] > 0)
    if samples.dtype == np.uint8:
        return np.rint(values.clip(0, 255, out=values), out=values).astype(np.uint8)
    # The filter overshoots, and a deep image's range is known only from its samples.
    values = values.astype(float).clip(np.fmin.reduce(samples, axis=None), np.fmax.reduce(samples, axis=None))
    return (values if is_float else np.rint(values)).astype(samples.dtype)


def _filtered_rows(samples: np.ndarray, extent: float, count: int, has_alpha: bool) -> np.ndarray:
    """`count` flat rows of floats. Only a few old rows are floats at any time."""
    starts, weights = _weights(len(samples), extent, count)
    rows = np.empty((len(starts), _BLOCK, samples[0].size), np.float32)
    for start, own, result in zip(starts, weights, rows, strict=True):
        part = samples[start : start + own.shape[1]].astype(np.float32, order="C", copy=has_alpha)
        if has_alpha:
            part[..., :-1] *= part[..., -1:]
        np.matmul(own, part.reshape(len(part), -1), out=result)
    return rows.reshape(-1, rows.shape[2])[:count]


@lru_cache(maxsize=64)
def _weights(length: int, extent: float, new_length: int) -> tuple[list[int], np.ndarray]:
    """For each block of new rows, the first old row that it takes, and a matrix from those rows to its own."""
    scale = extent / new_length
    reach, blocks = _LOBES * max(scale, 1), -(-new_length // _BLOCK)
    centres = (np.arange(blocks * _BLOCK).clip(max=new_length - 1).reshape(blocks, _BLOCK, 1) + 0.5) * scale
    span = min(length, math.ceil((_BLOCK - 1) * scale + 2 * reach) + 2)
    starts = np.floor(centres[:, :1] - reach).clip(0, length - span).astype(int)
    distances = ((starts + np.arange(span) + 0.5 - centres) * (_LOBES / reach)).astype(np.float32)
    weights = np.sinc(distances) * np.sinc(distances / _LOBES) * (np.abs(distances) < _LOBES)
    return starts.ravel().tolist(), weights / weights.sum(axis=2, keepdims=True)
