"""Any raster to 8-bit sRGB or grey, on white."""

import cv2
import numpy as np
from PIL import Image

from qa_udfs.imaging.colour import Conversion, conversion_for
from qa_udfs.imaging.depth import Levels, alpha_levels, levels_of
from qa_udfs.imaging.raster import Raster

# Above this many pixels, a box filter reduces each band of rows, to avoid full-size copies.
_COPY_LIMIT = 50_000_000
_BAND_PIXELS = 1_000_000


def flatten(raster: Raster, size: int, *, keep_alpha: bool = False) -> np.ndarray:
    """uint8 of shape (height, width) or (height, width, 3), still in the stored orientation.

    With `keep_alpha`, any alpha is one more band, and the colours are not blended on white.
    """
    samples = np.atleast_3d(raster.samples)
    height, width, bands = samples.shape
    colours, keep_alpha = raster.colours, keep_alpha and bands > raster.colours
    conversion = conversion_for(raster.profile, colours) if raster.profile else None
    levels = levels_of(samples, colours, raster.white, tagged=bool(raster.profile))
    factor = max(1, min(height, width) // (4 * size)) if height * width > _COPY_LIMIT else 1
    if bands == colours and not (levels or conversion or raster.cmyk or raster.white_is_zero or factor > 1):
        return samples if colours == 3 else samples[..., 0]

    opacity = alpha_levels(samples[..., colours], levels) if levels and bands > colours else None
    depth = min(colours, 3) + keep_alpha
    flat = np.empty((-(-height // factor), -(-width // factor), *([depth] if depth > 1 else [])), np.uint8)
    rows = factor * max(1, _BAND_PIXELS // (width * factor))
    for top in range(0, height, rows):
        colour, alpha = _split(samples[top : top + rows], colours)
        if opacity and alpha is not None:
            alpha = opacity.to_8_bits(alpha)
        band = _shown(colour, alpha, raster, levels, conversion)
        if alpha is not None:
            band = np.dstack([band, alpha]) if keep_alpha else on_white(band, alpha)
        flat[top // factor : (top + rows) // factor] = Image.fromarray(band).reduce(factor) if factor > 1 else band
    return flat


def on_white(colour: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """Blend uint8 grey or RGB on white, rounded to the nearest level."""
    if alpha.min() == 255:
        return colour
    weights = alpha if colour.ndim == 2 else cv2.cvtColor(alpha, cv2.COLOR_GRAY2RGB)
    return np.invert(cv2.multiply(~colour, weights, scale=1 / 255))


def _split(samples: np.ndarray, colours: int) -> tuple[np.ndarray, np.ndarray | None]:
    if samples.dtype == np.uint8 and (colours, samples.shape[2]) == (3, 4):  # several times faster than NumPy
        return cv2.cvtColor(samples, cv2.COLOR_RGBA2RGB), cv2.extractChannel(samples, 3)
    colour = np.ascontiguousarray(samples[..., :colours] if colours > 1 else samples[..., 0])
    return colour, np.ascontiguousarray(samples[..., colours]) if samples.shape[2] > colours else None


def _shown(
    colour: np.ndarray, alpha: np.ndarray | None, raster: Raster, levels: Levels | None, conversion: Conversion | None
) -> np.ndarray:
    if levels and conversion and not (raster.cmyk or raster.premultiplied or raster.white_is_zero):
        colour = conversion.from_16_bits(levels.to_16_bits(colour))  # 8 bits of linear light would band the shadows
    else:
        colour = levels.to_8_bits(colour) if levels else colour
        if raster.white_is_zero:
            colour = ~colour
        if raster.premultiplied and alpha is not None:
            divisor = np.maximum(alpha if colour.ndim == 2 else alpha[..., None], 1)
            colour = np.minimum(colour * np.uint16(255) // divisor, 255).astype(np.uint8)
        if conversion:
            colour = conversion.from_8_bits(colour)
        elif raster.cmyk:
            colour = np.asarray(Image.frombytes("CMYK", colour.shape[1::-1], colour.tobytes()).convert("RGB"))
    return colour
