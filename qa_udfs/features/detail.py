"""How much real detail an image holds, on a scale that ranks copies of one picture.

Shrinking a picture raises the fine detail of each pixel, and enlarging lowers it by far more. So the number of
pixels times their fine detail, each to a fitted power, peaks at the size that the picture was made at.
"""

from typing import NamedTuple

import cv2
import numpy as np

from qa_udfs.imaging.full_scale import StoredJpeg
from qa_udfs.imaging.photo import Photo

_BLOCK = 8  # JPEG's own blocks, so that their edges never pass for detail
_MOST_BLOCKS = 1536
_AT_ONCE = 512  # blocks, so that their waves stay in the cache
_COSINES = cv2.dct(np.eye(_BLOCK, dtype=np.float32), flags=cv2.DCT_ROWS)
_TO_WAVES = np.kron(_COSINES, _COSINES)
_RING = np.maximum(*np.indices((_BLOCK, _BLOCK), np.float32)).ravel()
# These three were chosen together, on 231 images and their halved, enlarged and recompressed copies.
_WEIGHTS = _RING**3
_NOISE = 4  # of a coefficient; rounding and a good JPEG add no more
_PIXELS_POWER = 0.575
# Mean power in the broad, middle and finest waves of a block.
_OCTAVES = np.stack([np.isin(_RING, rings) for rings in ((1, 2), (3, 4), (6, 7))], axis=1)
_OCTAVES = (_OCTAVES / _OCTAVES.sum(axis=0)).astype(np.float32)
# The busiest strips are left out, since they may hold a caption.
_STRIPS, _COUNTED_STRIPS = 16, 13
# A JPEG that was decoded at a reduced scale is decoded again in full, from the top, for about this many bytes,
# or for this share of them if that is more.
_FULL_SCALE_BYTES, _FULL_SCALE_SHARE = 60_000, 0.05
_FAINT = 1e-2


class _Blocks(NamedTuple):
    """A sample of blocks, from the top down."""

    energy: np.ndarray
    bottom: np.ndarray  # as a share of the height

    @property
    def typical(self) -> float:
        count = min(_STRIPS, len(self.energy))
        sizes = len(self.energy) // count + (np.arange(count) < len(self.energy) % count)
        strips = np.add.reduceat(self.energy, sizes.cumsum() - sizes) / sizes
        return float(np.sort(strips)[:_COUNTED_STRIPS].mean())


def real_detail(photo: Photo, box: np.ndarray) -> float:
    """In factors of two, within `box`: (top, bottom) and (left, right) as shares of the frame."""
    pixels = photo.luma if photo.finest is photo.rgb else photo.finest
    seen = pixels.shape[0] * pixels.shape[1]
    whole = (photo.header.width or 0) * (photo.header.height or 0) or seen
    jpeg = StoredJpeg.of(photo.data) if whole > 2 * seen else None
    energy = _full_scale_energy(jpeg, pixels, box) if jpeg else None
    if energy is None:
        # What was never seen may or may not be real; half credit lets the larger of two such images win.
        energy, whole = _blocks(pixels, box).typical, np.sqrt(seen * whole)
    return float(_PIXELS_POWER * np.log2(whole * np.diff(box).prod()) + np.log2(energy + _FAINT) / 2)


def _full_scale_energy(jpeg: StoredJpeg, pixels: np.ndarray, box: np.ndarray) -> float | None:
    """Measured on the top rows, and scaled by how those compare with the rest in the reduced `pixels`."""
    box = jpeg.box_as_stored(box)
    share = max(_FULL_SCALE_SHARE, _FULL_SCALE_BYTES / len(jpeg.data))
    if share >= 1:
        luma = jpeg.top_rows(jpeg.height)
        return None if luma is None else _blocks(luma, box).typical
    pixels = jpeg.as_stored(pixels)
    reduced = _blocks(pixels, box)
    work = np.sqrt(reduced.energy + _FAINT).cumsum()  # about as the file's bytes are spent
    bottom = reduced.bottom[np.searchsorted(work, share * work[-1])]
    luma = jpeg.top_rows(max(_BLOCK, round(bottom * jpeg.height)))
    if luma is None:
        return None
    box = np.array([(box[0, 0] / bottom, 1), box[1]])
    full, small = (_blocks(each, box).energy.mean() + _FAINT for each in (luma, pixels[: round(bottom * len(pixels))]))
    return float(reduced.typical * full / small)


def _blocks(pixels: np.ndarray, box: np.ndarray) -> _Blocks:
    """Whole blocks within `box` of grey or RGB `pixels`."""
    spans = box * np.array(pixels.shape[:2])[:, None] / _BLOCK
    (top, left), (bottom, right) = np.ceil(spans[:, 0]).astype(int), (spans[:, 1] + 1e-6).astype(int)
    down, across = bottom - top, right - left
    if min(down, across) < 1:
        return _Blocks(np.zeros(1), np.ones(1))
    count = min(down * across, _MOST_BLOCKS)
    rows, columns = np.divmod(np.arange(count), across)
    if count < down * across:  # steps of the golden ratio keep an even sample from falling into a few columns
        rows, columns = np.arange(count) * down // count, (np.arange(count) * 0.6180339887 % 1 * across).astype(int)
    inside = pixels[_BLOCK * top : _BLOCK * bottom, _BLOCK * left : _BLOCK * right]
    # Each block's line of pixels moves as one item, which is several times as fast.
    lines = inside.reshape(down, _BLOCK, across, -1)
    blocks = lines.view(f"V{lines.shape[3]}")[rows, :, columns].view(np.uint8).reshape(count, _BLOCK**2, -1)
    luma = cv2.cvtColor(blocks, cv2.COLOR_RGB2GRAY) if pixels.ndim == 3 else blocks[..., 0]
    powers, energy = np.empty((count, 3), np.float32), np.empty(count, np.float32)
    for first in range(0, count, _AT_ONCE):
        some = slice(first, first + _AT_ONCE)
        waves = np.abs(luma[some].astype(np.float32) @ _TO_WAVES)
        powers[some] = np.square(waves) @ _OCTAVES
        clear = cv2.threshold(waves - _NOISE, 0, 0, cv2.THRESH_TOZERO)[1]
        energy[some] = np.square(clear, out=clear) @ _WEIGHTS
    return _Blocks(_noise_discount(powers) * energy, _BLOCK * (top + rows + 1) / len(pixels))


def _noise_discount(powers: np.ndarray) -> float:
    """1, or far less if even the quietest blocks hold white noise, so that a copy gains nothing by added noise.

    Texture is not white: its finest waves have a small part of the power of its middle ones.
    """
    broad, quarter = powers[:, 0], len(powers) // 4
    quiet = (broad <= np.partition(broad, quarter)[quarter]).astype(np.float32)
    _, middle, finest = quiet @ powers / quiet.sum()
    whiteness = np.clip((finest / (middle + _FAINT) - 0.4) / 0.2, 0, 1)
    return float(max(1, finest / _NOISE**2) ** (-3 * whiteness))
