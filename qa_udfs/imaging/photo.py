"""A decoded photo at its analysis size."""

import io
from dataclasses import dataclass, field
from functools import cached_property

import cv2
import numpy as np
from PIL import Image

from qa_udfs.imaging.status import FULL_SCALE, Header

# Long side and WebP quality, from the best down to one that always fits in a kilobyte.
_THUMBNAIL_STEPS = ((320, 75), (320, 50), (256, 50), (192, 45), (128, 40), (64, 30), (24, 20))
_THUMBNAIL_EFFORT = 1  # of 6: under half the time of the default, for a fifth more bytes


@dataclass(frozen=True)
class Photo:
    """Upright uint8 pixels of shape (height, width, 3), and the header of the original."""

    rgb: np.ndarray
    header: Header
    # The upright grey or RGB pixels that `rgb` was shrunk from, so that a part can be cut out at full detail.
    unshrunk: np.ndarray | None = None
    data: bytes | None = field(default=None, repr=False)  # the file that it was decoded from

    @cached_property
    def luma(self) -> np.ndarray:
        """Rec. 601 luma, rounded to uint8."""
        return cv2.cvtColor(self.rgb, cv2.COLOR_RGB2GRAY)

    @property
    def finest(self) -> np.ndarray:
        """The grey or RGB pixels with the most detail."""
        return self.rgb if self.unshrunk is None else self.unshrunk

    @property
    def has_full_scale(self) -> bool:
        """Whether `unshrunk` is just what decoding at FULL_SCALE gives, so that the file need not be decoded again."""
        is_whole = self.unshrunk is not None and self.unshrunk.shape[:2] == (self.header.height, self.header.width)
        return is_whole and self.header.format not in ("jpeg", "camera raw")


def shrink(pixels: np.ndarray, short_side: int) -> np.ndarray:
    """Area-filter `pixels` down to `short_side`. Smaller images pass through."""
    height, width = pixels.shape[:2]
    scale = short_side / min(height, width)
    if scale >= 1:
        return pixels
    return cv2.resize(pixels, (round(width * scale), round(height * scale)), interpolation=cv2.INTER_AREA)


def turn_upright(pixels: np.ndarray, orientation: int) -> np.ndarray:
    """Apply an EXIF orientation, 1 to 8."""
    if orientation >= 5:
        pixels = cv2.transpose(pixels)
    flip_code = {2: 1, 3: -1, 4: 0, 6: 1, 7: -1, 8: 0}.get(orientation)
    return pixels if flip_code is None else cv2.flip(pixels, flip_code)


def prepare(pixels: np.ndarray, header: Header, size: int, data: bytes | None = None) -> Photo:
    """Upright grey or RGB `pixels` as a photo no larger than the analysis `size`."""
    pixels = np.ascontiguousarray(pixels)
    small = shrink(pixels, size)
    if small.ndim == 2 and size == FULL_SCALE:  # a view, since three copies of a large plane would go unused
        small = np.broadcast_to(small[..., None], (*small.shape, 3))
    return Photo(cv2.cvtColor(small, cv2.COLOR_GRAY2RGB) if small.ndim == 2 else small, header, pixels, data)


def thumbnail(photo: Photo, max_bytes: int) -> bytes:
    """The photo as WebP, as large as fits in `max_bytes`."""
    height, width = photo.luma.shape
    for side, quality in _THUMBNAIL_STEPS:
        scale = min(1, side / max(height, width))
        size = max(1, round(width * scale)), max(1, round(height * scale))
        file, small = io.BytesIO(), cv2.resize(photo.rgb, size, interpolation=cv2.INTER_AREA)
        Image.fromarray(small).save(file, "WEBP", quality=quality, method=_THUMBNAIL_EFFORT)
        if file.tell() <= max_bytes:
            break
    return file.getvalue()


def preview(photo: Photo) -> bytes:
    """The photo as a JPEG that is fine enough to judge its quality by."""
    file = io.BytesIO()
    Image.fromarray(photo.rgb).save(file, "JPEG", quality=95, subsampling=0)
    return file.getvalue()
