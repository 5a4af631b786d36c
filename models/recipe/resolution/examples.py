"""Crisp images, made soft by a known factor, and then made noisy and compressed as real files are."""

from typing import NamedTuple

import cv2
import numpy as np
import simplejpeg
from PIL import Image

from models.recipe.photos import pick
from qa_udfs.features.planes import at_least
from qa_udfs.features.spectra import TILE

_PILLOW = {f"Pillow {each.name.lower()}": each for each in Image.Resampling if each.name != "BOX"}
_OPENCV = {
    "OpenCV linear": cv2.INTER_LINEAR,
    "OpenCV cubic": cv2.INTER_CUBIC,
    "OpenCV Lanczos": cv2.INTER_LANCZOS4,
    "OpenCV area": cv2.INTER_AREA,
}
FILTERS = (*_PILLOW, *_OPENCV)
SIDES = (160, 260, 384, 384, 512, 512, 768, 768, 1100)  # of the examples, whatever their factor
# The factor of enlargement that halves the contrast at the same frequency as a Gaussian blur of one pixel does.
FACTOR_PER_SIGMA = 2.0


class Example(NamedTuple):
    luma: np.ndarray
    factor: float


def enlarged(pixels: np.ndarray, factor: float, filter: str) -> np.ndarray:
    size = round(pixels.shape[1] * factor), round(pixels.shape[0] * factor)
    if filter in _OPENCV:
        return cv2.resize(pixels, size, interpolation=_OPENCV[filter])
    return np.asarray(Image.fromarray(pixels).resize(size, _PILLOW[filter]))


def compressed(luma: np.ndarray, quality: int | np.integer) -> np.ndarray:
    data = simplejpeg.encode_jpeg(np.ascontiguousarray(luma)[..., None], int(quality), "GRAY")
    return simplejpeg.decode_jpeg(data, "GRAY")[..., 0]


def crisp(rng: np.random.Generator, luma: np.ndarray, least_shrink: float) -> np.ndarray:
    """Shrunk, so that whatever softness `luma` has is less than a pixel."""
    size = np.maximum(np.array(luma.shape[::-1]) / (least_shrink * rng.uniform(1, 1.4)), 1).astype(int)
    filter = pick(rng, [Image.Resampling.LANCZOS] * 2 + [Image.Resampling.BICUBIC, Image.Resampling.BOX])
    return np.asarray(Image.fromarray(luma).resize(size.tolist(), filter))


def example(rng: np.random.Generator, luma: np.ndarray) -> Example:
    """From a crisp image. Blur and enlargement combine as the widths of Gaussians do."""
    enlargement = 1 if rng.random() < 0.35 else float(np.exp(rng.uniform(np.log(1.15), np.log(6.5))))
    blur = float(np.exp(rng.uniform(np.log(0.4), np.log(7 / enlargement)))) if rng.random() < 0.3 else 0
    luma = _part(rng, luma, max(48, int(pick(rng, SIDES) / enlargement)))
    if rng.random() < 0.3:
        luma = cv2.convertScaleAbs(luma, alpha=rng.uniform(0.25, 1), beta=rng.uniform(0, 30))
    if blur:
        luma = _blurred(rng, luma, blur)
    elif rng.random() < 0.2:
        luma = _with_soft_background(rng, luma)
    if rng.random() < 0.15:
        luma = _sharpened(luma, rng.uniform(0.2, 1), rng.uniform(0.6, 1.2))
    if enlargement > 1:
        luma = _noisy(rng, luma, 4) if rng.random() < 0.15 else luma
        luma = compressed(luma, rng.integers(65, 98)) if rng.random() < 0.5 else luma
        luma = enlarged(luma, enlargement, pick(rng, FILTERS))
        luma = _sharpened(luma, rng.uniform(0.3, 1.2), rng.uniform(0.8, 2)) if rng.random() < 0.08 else luma
    if rng.random() < (0.6 if blur else 0.25):
        luma = _noisy(rng, luma, 25)
    if rng.random() < 0.15:
        luma = _under_plain_band(rng, luma)
    if rng.random() < 0.88:
        luma = compressed(luma, rng.integers(70, 99) if rng.random() < 0.8 else rng.integers(10, 70))
    return Example(luma, enlargement * float(np.hypot(1, FACTOR_PER_SIGMA * max(0, blur**2 - 0.1) ** 0.5)))


def featureless(rng: np.random.Generator) -> Example:
    """A flat frame or a gradient, perhaps noisy and compressed. No factor is too large for it."""
    side, levels = pick(rng, (TILE, *SIDES[:5])), rng.uniform(0, 255) + pick(rng, [0, 20]) * rng.normal(size=(2, 2))
    luma = cv2.resize(levels.clip(0, 255).astype(np.uint8), (side, side))
    luma = _noisy(rng, luma, 40) if rng.random() < 0.8 else luma
    return Example(compressed(luma, rng.integers(20, 99)) if rng.random() < 0.6 else luma, np.inf)


def _part(rng: np.random.Generator, luma: np.ndarray, side: int) -> np.ndarray:
    """A square near the middle, where the subject is likeliest to be. A smaller image is mirrored to fill it."""
    luma = at_least(luma, side)
    top, left = (int((length - side) * rng.uniform(0.3, 0.7)) for length in luma.shape)
    return np.ascontiguousarray(luma[top : top + side, left : left + side])


def _blurred(rng: np.random.Generator, luma: np.ndarray, sigma: float) -> np.ndarray:
    """By a Gaussian, or by the disc of a lens that is out of focus, of the same spread."""
    if sigma < 1 or rng.random() < 0.6:
        return cv2.GaussianBlur(luma, (0, 0), sigma)
    offsets = np.arange(-int(2 * sigma) - 1, int(2 * sigma) + 2)
    disc = np.clip(2 * sigma + 0.5 - np.hypot(offsets, offsets[:, None]), 0, 1)
    return cv2.filter2D(luma, -1, disc / disc.sum())


def _with_soft_background(rng: np.random.Generator, luma: np.ndarray) -> np.ndarray:
    """An ellipse of 2% to 30% of the frame stays sharp, about a place that has detail."""
    detail = cv2.blur(cv2.convertScaleAbs(cv2.Laplacian(luma, cv2.CV_16S)), (31, 31))
    centre = pick(rng, np.argwhere(detail[::8, ::8] >= np.quantile(detail[::8, ::8], 0.75)))[::-1] * 8
    radii = np.sqrt(np.exp(rng.uniform(np.log(0.02), np.log(0.3))) * luma.size / np.pi) * rng.uniform(0.7, 1.4, 2)
    mask = cv2.ellipse(np.zeros(luma.shape, np.float32), centre.tolist(), radii.astype(int).tolist(), 0, 0, 360, 1, -1)
    mask = cv2.blur(mask, (7, 7))
    return cv2.blendLinear(luma, _blurred(rng, luma, rng.uniform(1.5, 8)), mask, 1 - mask)


def _under_plain_band(rng: np.random.Generator, luma: np.ndarray) -> np.ndarray:
    """Like padding, the band has no noise and a sharp edge, and neither says anything of the picture."""
    height = int(len(luma) * rng.uniform(0.1, 0.6))
    return cv2.copyMakeBorder(luma, height, 0, 0, 0, cv2.BORDER_CONSTANT, value=pick(rng, [0, 255]))


def _sharpened(luma: np.ndarray, amount: float, sigma: float) -> np.ndarray:
    return cv2.addWeighted(luma, 1 + amount, cv2.GaussianBlur(luma, (0, 0), sigma), -amount, 0)


def _noisy(rng: np.random.Generator, luma: np.ndarray, most: float) -> np.ndarray:
    """White noise, or the softer grain that demosaicing and a camera's denoiser leave. It may vary with brightness."""
    noise: np.ndarray = rng.standard_normal(luma.shape, np.float32)
    if rng.random() < 0.65:
        noise = cv2.GaussianBlur(noise, (0, 0), rng.uniform(0.4, 1.2))
    strength = np.exp(rng.uniform(0, np.log(most))) / noise[:64].std()
    by_level = np.interp(np.arange(256), np.linspace(0, 255, 5), pick(rng, [np.ones(5), rng.uniform(0.1, 1.3, 5)]))
    return cv2.add(luma, noise * cv2.LUT(luma, (strength * by_level).astype(np.float32)), dtype=cv2.CV_8U)
