"""Decode a photo, or say why not."""

import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from PIL import ExifTags, Image, ImageFile, UnidentifiedImageError

from qa_udfs.errors import InputError
from qa_udfs.imaging.flatten import to_grey_or_rgb
from qa_udfs.imaging.formats import describe_non_image, sniff_format
from qa_udfs.imaging.jpeg.decoding import decode_jpeg, reduction
from qa_udfs.imaging.photo import Photo, prepare, turn_upright
from qa_udfs.imaging.status import ANALYSIS_SIZE, DEFAULT_LIMITS, Header, Limits, PhotoError, Status

# Pillow is only ever asked for the plugin that the signature names, so it cannot reach Ghostscript.
_PLUGINS = {
    **{name: name.upper() for name in ("jpeg", "png", "webp", "gif", "bmp", "tiff", "avif", "jpeg2000", "ppm")},
    "heic": "HEIF",
}
# Above this many pixels, box-reduce inside Pillow first, to avoid full-size copies.
_COPY_LIMIT = 50_000_000
_pillow_settings = threading.Lock()


def decode(data: bytes | None, *, size: int = ANALYSIS_SIZE, limits: Limits = DEFAULT_LIMITS) -> Photo:
    """The first frame of `data`, upright, on white, and at most `size` pixels on the short side.

    Raises PhotoError for anything that is not a whole photo within `limits`.
    """
    if not data:
        raise PhotoError(Status.EMPTY, "the image is null" if data is None else "the image has no bytes")
    limits.check_bytes(len(data))
    format = _decodable_format(data)
    header = Header(format)
    try:
        with _strict_pillow(), Image.open(io.BytesIO(data), formats=[_PLUGINS[format]]) as image:
            _refuse_raw_preview(image)
            # A PNG may keep its EXIF behind the pixels, so asking for it would decode them.
            turned = format != "png" and _orientation(image) >= 5
            width, height = image.size[::-1] if turned else image.size
            limits.check_size(width, height, format)
            header = Header(format, width, height)
            pixels = _read_pixels(image, data, size)
            orientation = _orientation(image)
            if format == "png" and orientation >= 5:
                header = Header(format, height, width)
            return prepare(turn_upright(pixels, orientation), header, size, data)
    except PhotoError:
        raise
    except MemoryError:
        raise PhotoError(Status.TOO_LARGE, "not enough memory to decode it", header) from None
    except UnidentifiedImageError:
        raise PhotoError(Status.CORRUPT, f"the {format} header is damaged or cut short", header) from None
    except Exception as error:  # decoders raise every kind of exception on damaged bytes
        raise PhotoError(Status.CORRUPT, str(error).strip() or type(error).__name__, header) from error


def from_array(pixels: np.ndarray, *, size: int = ANALYSIS_SIZE, limits: Limits = DEFAULT_LIMITS) -> Photo:
    """A photo from uint8 pixels of shape (height, width) or (height, width, 1, 3 or 4)."""
    if pixels.dtype != np.uint8 or pixels.ndim < 2 or pixels.shape[2:] not in ((), (1,), (3,), (4,)):
        raise InputError(f"expected a uint8 grey or RGB array, got {pixels.dtype} of shape {pixels.shape}")
    height, width = pixels.shape[:2]
    limits.check_size(width, height, None)
    if pixels.shape[2:] == (4,):
        pixels = np.asarray(to_grey_or_rgb(Image.fromarray(pixels)))
    return prepare(pixels[..., 0] if pixels.shape[2:] == (1,) else pixels, Header(None, width, height), size)


def _decodable_format(data: bytes) -> str:
    format = sniff_format(data)
    if format is None:
        raise PhotoError(Status.UNSUPPORTED, describe_non_image(data))
    if format not in _PLUGINS:
        raise PhotoError(Status.UNSUPPORTED, f"{format} files cannot be decoded", Header(format))
    if format == "heic" and not _register_heic():
        hint = "HEIC needs the heic extra: pip install pillow-heif"
        raise PhotoError(Status.UNSUPPORTED, hint, Header(format))
    return format


@cache
def _register_heic() -> bool:
    try:
        import pillow_heif
    except ImportError:
        return False
    pillow_heif.register_heif_opener(decode_threads=1)
    return True


@contextmanager
def _strict_pillow() -> Iterator[None]:
    """Replace Pillow's size guard with our limits, and undo a host program's LOAD_TRUNCATED_IMAGES."""
    with _pillow_settings, warnings.catch_warnings(action="ignore"):
        saved = Image.MAX_IMAGE_PIXELS, ImageFile.LOAD_TRUNCATED_IMAGES
        Image.MAX_IMAGE_PIXELS, ImageFile.LOAD_TRUNCATED_IMAGES = None, False
        try:
            yield
        finally:
            Image.MAX_IMAGE_PIXELS, ImageFile.LOAD_TRUNCATED_IMAGES = saved


def _refuse_raw_preview(image: Image.Image) -> None:
    """NEF, ARW and DNG files are TIFFs whose first image is only a thumbnail."""
    tags = getattr(image, "tag_v2", {})
    is_preview = tags.get(ExifTags.Base.NewSubfileType, 0) & 1 and ExifTags.Base.SubIFDs in tags
    if is_preview or ExifTags.Base.DNGVersion in tags:
        raise PhotoError(Status.UNSUPPORTED, "camera raw files cannot be decoded", Header("camera raw"))


def _orientation(image: Image.Image) -> int:
    if image.format == "TIFF":  # Pillow turns these itself
        return 1
    try:
        orientation = image.getexif().get(ExifTags.Base.Orientation, 1)
    except Exception:  # damaged metadata does not make a damaged photo
        return 1
    return int(orientation) if orientation in range(1, 9) else 1


def _read_pixels(image: Image.Image, data: bytes, size: int) -> np.ndarray:
    if image.format in ("JPEG", "MPO"):
        width, height = image.size
        pixels = decode_jpeg(data, width, height, size)
        if pixels is not None and image.mode != "CMYK":  # Pillow knows Adobe's inverted inks
            return pixels
        factor = reduction(width, height, size)
        image.draft(None, (width // factor, height // factor))
    image.load()
    flat = to_grey_or_rgb(image)
    if flat.width * flat.height > _COPY_LIMIT:
        flat = flat.reduce(max(1, min(flat.size) // (4 * size)))
    return np.asarray(flat)
