"""Tell a mask from a photo by its pixels."""

import io
import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np

# Larger images are judged from evenly spaced rows, in which neighbouring pixels are still neighbours.
_MOST_PIXELS = 2**18
_FLAT = 0.8  # the share of a mask's pixels that equal the one to their right, at the least
_FEW_VALUES = 40  # a photo has more, even if it is dark, and even if it is mostly a white background
_MOST_CLASSES, _NOT_EDGES = 8, 0.95  # so many values fill this share of a mask whose edges were smoothed
_MOST_REGIONS = 1024
_JPEG_RINGING = 32  # how far from black or white a JPEG leaves a two-level mask's pixels
_WHITE = 240
_SAME_PICTURE = 6  # the mean difference between the thumbnails of two files of one picture, at the most
_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM", "JPEG2000")
_DEEP_MODES = ("I", "F")  # the first letters of Pillow's modes with one band of more than 8 bits


@dataclass(frozen=True)
class Pixels:
    values: np.ndarray  # (rows, width, bands)
    size: tuple[int, int]
    thumbnail: np.ndarray  # grey
    is_deep: bool
    is_jpeg: bool

    @classmethod
    def decode(cls, data: bytes) -> "Pixels | None":
        from PIL import Image  # most datasets never come here

        try:
            with warnings.catch_warnings(action="ignore"), Image.open(io.BytesIO(data), formats=_FORMATS) as image:
                is_deep = image.mode.startswith(_DEEP_MODES)
                # A palette's indices are the classes, and its colours may all be alike.
                plain = image if is_deep or image.mode in ("P", "L", "RGBA") else image.convert("RGB")
                values = np.atleast_3d(np.asarray(plain))[:: 1 + image.width * image.height // _MOST_PIXELS]
                thumbnail = np.asarray(image.convert("F" if is_deep else "L").resize((32, 32)), float)
                return cls(values, image.size, thumbnail, is_deep, image.format == "JPEG")
        except Exception:  # each decoder has its own
            return None

    @cached_property
    def is_grey(self) -> bool:
        return bool(np.ptp(self.values[..., :3], axis=2).max() <= 4 * self.is_jpeg)

    @cached_property
    def is_flat(self) -> bool:
        """Whether it consists of regions of one value each, with no shading, texture or smoothed edges."""
        same = self._codes[:, 1:] == self._codes[:, :-1]
        if not same.size or same.mean() < _FLAT:
            return False
        # In a map of many instances, each value still fills runs of pixels. In a photo on white, most never do.
        in_runs = np.unique(self._codes[:, 3:][same[:, 2:] & same[:, 1:-1] & same[:, :-2]])
        detail = self._codes[:, 1:] != np.median(self._codes)
        is_map = len(in_runs) >= 0.8 * len(self._counts) and len(self._counts) <= _MOST_REGIONS
        return len(self._counts) <= _FEW_VALUES or (is_map and same[detail].mean() >= _FLAT)

    @property
    def is_on_white(self) -> bool:
        """As drawings and scanned pages are. A mask's background is nearly always black."""
        edges = np.concatenate([self.thumbnail[[0, -1]], self.thumbnail.T[[0, -1]]])
        return not self.is_deep and bool((edges > _WHITE).mean() > 0.75)

    def may_be_mask(self) -> bool:
        """The test for a file that is named as a mask. It allows noisy class maps, depth, mattes and JPEG."""
        if self.is_flat or len(self._counts) <= _FEW_VALUES or self.is_deep:
            return True
        commonest = np.sort(self._counts)[-_MOST_CLASSES:]
        if commonest.sum() >= _NOT_EDGES * self._codes.size and not self.is_on_white:  # a mask that was resized
            return True
        from_ends = np.minimum(self.values[..., 0], self.values[..., 0].max() - self.values[..., 0])
        has_both_ends = (self.values[..., 0] > 255 - _JPEG_RINGING).any() and self.values.min() < _JPEG_RINGING
        return self.is_grey and bool(has_both_ends) and (from_ends <= _JPEG_RINGING * self.is_jpeg).mean() >= 0.9

    def fits(self, photo: "Pixels", *, exactly: bool) -> bool:
        """Whether it has the photo's size, or at least its shape. The photo may be stored on its side."""
        (short, long), (photo_short, photo_long) = sorted(self.size), sorted(photo.size)
        if exactly:
            return (short, long) == (photo_short, photo_long)
        return abs(short / long - photo_short / photo_long) < 0.02

    def is_like(self, other: "Pixels") -> bool:
        """Whether both show the same picture."""
        return bool(np.abs(self.thumbnail - other.thumbnail).mean() <= _SAME_PICTURE)

    @cached_property
    def _codes(self) -> np.ndarray:
        """One number for each pixel."""
        return self.values @ 256.0 ** np.arange(self.values.shape[2])

    @cached_property
    def _counts(self) -> np.ndarray:
        """How many pixels have each value."""
        return np.unique(self._codes, return_counts=True)[1]
