"""Images that a table holds in another form than a file's bytes: base64, data URIs, and Spark's decoded pixels."""

import base64
import io
import re
from collections.abc import Iterable
from typing import Any
from urllib.parse import unquote_to_bytes

from qa_udfs.imaging.formats import sniff_format
from qa_udfs.imaging.status import PhotoError, Status

# This is longer than any path, so a prefix of this length tells a path from an image.
PREFIX_LENGTH = 4200

_DATA_URI = re.compile(r"(?i)\s*data:[-\w.+]*/?[-\w.+]*((?:;[^,;]*)*),")
_BASE64 = re.compile(r"\s*(?:b['\"])?([-\w+/\s]{40,})=*['\"]?\s*", re.ASCII)  # str(b64encode(...)) leaves b'...'
# The struct of Spark's `image` source has the pixels, the URI of the file that they came from, and their shape.
SPARK_IMAGE_FIELDS = ("data", "origin", "width", "height", "nChannels")
_PILLOW_MODES = {1: ("L", "L"), 3: ("RGB", "BGR"), 4: ("RGBA", "BGRA")}  # by the number of channels


def is_encoded(text: str) -> bool:
    """Whether `text` is an image itself, and not the path of one."""
    if _DATA_URI.match(text):
        return True
    if not (match := _BASE64.fullmatch(text[:PREFIX_LENGTH])):
        return False
    format = sniff_format(_decode(match[1][:200]))
    # JPEG XL's signature is two bytes, which spell /wo, as in /work.
    return format is not None and (format != "jpeg xl" or len(text) >= PREFIX_LENGTH)


def is_image(value: str | bytes | None) -> bool:
    """Whether `value` starts like an image, as bytes or in base64."""
    return is_encoded(value) if isinstance(value, str) else bool(value and sniff_format(image_bytes(value)))


def image_bytes(value: str | bytes) -> bytes:
    """`value`, decoded if it is base64 or a data URI. Invalid base64 gives bytes that are no image."""
    if not isinstance(value, str):
        text = bytes(value[:PREFIX_LENGTH])
        is_text = text[:16].isascii() and text.isascii() and is_encoded(text.decode())
        return image_bytes(bytes(value).decode("ascii", "ignore")) if is_text else bytes(value)
    if match := _DATA_URI.match(value):
        data = unquote_to_bytes(value[match.end() :])
        return _decode(data.decode("ascii", "ignore")) if "base64" in match[1].lower() else data
    return _decode(re.sub(r"^\s*b['\"]", "", value))


def _decode(text: str) -> bytes:
    digits = re.sub(r"[^-\w+/]+", "", text, flags=re.ASCII)
    return base64.urlsafe_b64decode(digits[: -1 if len(digits) % 4 == 1 else None] + "==")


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
