"""Reading through Pillow, whatever a host program has set it to."""

import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from PIL import Image, ImageFile

from qa_udfs.imaging.orientation import orientation_of
from qa_udfs.imaging.raster import Raster, Request, failure_is_damage

_AS_THEY_ARE = ("L", "RGB", "RGBA", "LA", "CMYK", "F", "I", "I;16", "I;16L", "I;16B", "I;16N")
_BAND_PIXELS = 4_000_000
_settings = threading.RLock()


@contextmanager
def pillow_image(data: bytes, plugin: str) -> Iterator[Image.Image]:
    """Opened by that plugin alone, so that Pillow cannot reach Ghostscript, and with the plugin's own errors.

    Our limits replace Pillow's size guard, and LOAD_TRUNCATED_IMAGES is off.
    """
    with _settings, warnings.catch_warnings(action="ignore"):
        if plugin not in Image.OPEN:
            Image.init()
        saved = Image.MAX_IMAGE_PIXELS, ImageFile.LOAD_TRUNCATED_IMAGES
        Image.MAX_IMAGE_PIXELS, ImageFile.LOAD_TRUNCATED_IMAGES = None, False
        try:
            with Image.OPEN[plugin][0](io.BytesIO(data), "") as image:
                yield image
        finally:
            Image.MAX_IMAGE_PIXELS, ImageFile.LOAD_TRUNCATED_IMAGES = saved


def raster_of(image: Image.Image, request: Request) -> Raster:
    """The current frame of an open image."""
    is_upright = image.format == "TIFF"  # Pillow turns these itself
    orientation = 1 if is_upright else orientation_of(image.info.get("exif"), image.info.get("xmp"))
    request.admit(*image.size, orientation)
    with failure_is_damage():
        image.load()
    request.admit(*image.size, orientation)  # decoding can change it
    return Raster(_samples(image), orientation, image.info.get("icc_profile"), cmyk=image.mode == "CMYK")


def _samples(image: Image.Image) -> np.ndarray:
    """Band by band, because Pillow makes two more copies of what it hands to NumPy."""
    mode = image.mode
    if mode not in _AS_THEY_ARE or "transparency" in image.info:
        mode = "RGBA" if image.has_transparency_data else "RGB"

    def copy(part: Image.Image) -> np.ndarray:
        values = np.asarray(part if part.mode == mode else part.convert(mode))
        return values.astype(np.uint16) if mode.startswith("I;16") else values

    rows = max(1, _BAND_PIXELS // image.width)
    if rows >= image.height:
        return copy(image)
    first = copy(image.crop((0, 0, image.width, 1)))
    samples = np.empty((image.height, *first.shape[1:]), first.dtype)
    for top in range(0, image.height, rows):
        samples[top : top + rows] = copy(image.crop((0, top, image.width, min(top + rows, image.height))))
    return samples
