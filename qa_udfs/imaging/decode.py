"""Decode a photo, or say why not."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pkgutil import resolve_name

import numpy as np

from qa_udfs.errors import InputError
from qa_udfs.imaging.flatten import flatten, on_white
from qa_udfs.imaging.formats import describe_non_image, sniff_format
from qa_udfs.imaging.photo import Photo, prepare, turn_upright
from qa_udfs.imaging.raster import DamageError, Raster, Request, describe
from qa_udfs.imaging.status import ANALYSIS_SIZE, DEFAULT_LIMITS, Header, Limits, PhotoError, Status

# Each is imported with its libraries when a file first needs it.
_READERS = {
    "jpeg": "jpeg.decoding:read_jpeg",
    "png": "png:read_png",
    "webp": "webp:read_webp",
    "tiff": "tiff:read_tiff",
    "avif": "heif:read_avif",
    "heic": "heif:read_heic",
    "jpeg xl": "jpeg_xl:read_jpeg_xl",
    "camera raw": "camera_raw:read_camera_raw",
    "gif": "minor_formats:read_gif",
    "bmp": "minor_formats:read_bmp",
    "ppm": "minor_formats:read_ppm",
    "jpeg2000": "minor_formats:read_jpeg2000",
}


def decode(data: bytes | None, *, size: int = ANALYSIS_SIZE, limits: Limits = DEFAULT_LIMITS) -> Photo:
    """The first frame of `data`, upright, in sRGB, on white, and at most `size` pixels on the short side.

    Raises PhotoError for anything that is not a whole photo within `limits`.
    """
    with reading(data, size, limits) as (raster, request):
        pixels = turn_upright(flatten(raster, size), raster.orientation)
        return prepare(pixels, request.header, size, data)


@contextmanager
def reading(data: bytes | None, size: int, limits: Limits) -> Iterator[tuple[Raster, Request]]:
    """The first frame's samples, perhaps reduced towards `size`. Any failure, in the block too, is a PhotoError."""
    if not data:
        raise PhotoError(Status.EMPTY, "the image is null" if data is None else "the image has no bytes")
    limits.check_bytes(len(data))
    format = sniff_format(data)
    if format is None:
        raise PhotoError(Status.UNSUPPORTED, describe_non_image(data))
    if format not in _READERS:
        raise PhotoError(Status.UNSUPPORTED, f"{format} files cannot be decoded", Header(format))
    read, request = _reader(format), Request(size, limits, Header(format))
    try:
        yield read(bytes(data), request), request
    except PhotoError:
        raise
    except MemoryError:
        raise PhotoError(Status.TOO_LARGE, "not enough memory to decode it", request.header) from None
    except DamageError as error:
        raise PhotoError(Status.CORRUPT, describe(error), request.header) from error
    except Exception as error:  # users delete corrupt files, so a failure that proves no damage is ours
        raise PhotoError(Status.UNSUPPORTED, describe(error), request.header) from error


def from_array(pixels: np.ndarray, *, size: int = ANALYSIS_SIZE, limits: Limits = DEFAULT_LIMITS) -> Photo:
    """A photo from uint8 pixels of shape (height, width) or (height, width, 1, 3 or 4)."""
    if pixels.dtype != np.uint8 or pixels.ndim < 2 or pixels.shape[2:] not in ((), (1,), (3,), (4,)):
        raise InputError(f"expected a uint8 grey or RGB array, got {pixels.dtype} of shape {pixels.shape}")
    height, width = pixels.shape[:2]
    limits.check_size(width, height, None)
    if pixels.shape[2:] == (4,):
        pixels = on_white(np.ascontiguousarray(pixels[..., :3]), np.ascontiguousarray(pixels[..., 3]))
    return prepare(pixels[..., 0] if pixels.shape[2:] == (1,) else pixels, Header(None, width, height), size)


@cache
def _reader(format: str) -> Callable[[bytes, Request], Raster]:
    return resolve_name(f"qa_udfs.imaging.{_READERS[format]}")
