"""The struct of Spark's `image` data source, which holds decoded pixels in place of a file."""

import io
from collections.abc import Iterable
from typing import Any

from qa_udfs.imaging.status import PhotoError, Status

# The pixels, the URI of the file that they came from, and their shape.
SPARK_IMAGE_FIELDS = ("data", "origin", "width", "height", "nChannels")
_PILLOW_MODES = {1: ("L", "L"), 3: ("RGB", "BGR"), 4: ("RGBA", "BGRA")}  # by the number of channels


def is_spark_image(field_names: Iterable[str]) -> bool:
    return set(SPARK_IMAGE_FIELDS).issubset(field_names)


def pixels_as_file(data: Any, *shape: Any) -> bytes | None:
    """The pixels as an uncompressed TIFF, whose hash no compressor's version changes. Raises PhotoError.

    It is None where Spark could not decode the file, and so stored no pixels.
    """
    from PIL import Image

    if not data:
        return None
    width, height, channels = (int(each or 0) for each in shape)
    if channels not in _PILLOW_MODES or min(width, height) < 1 or len(data) != width * height * channels:
        reason = f"{len(data):,} bytes are not {width}x{height} pixels of {channels} 8-bit channels"
        raise PhotoError(Status.UNSUPPORTED, reason)
    mode, order = _PILLOW_MODES[channels]
    Image.frombytes(mode, (width, height), bytes(data), "raw", order).save(file := io.BytesIO(), "TIFF")
    return file.getvalue()


def file_or_pixels(data: Any, *shape: Any) -> bytes | None:
    """Like `pixels_as_file`, where no status can be given. Pixels that do not fit their shape are then no image."""
    try:
        return pixels_as_file(data, *shape)
    except PhotoError:
        return bytes(data)
