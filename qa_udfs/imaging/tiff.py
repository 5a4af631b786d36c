"""TIFF. tifffile reads any layout and depth as it is stored; Pillow's libtiff converts fax, JPEG, YCbCr and Lab."""

import io
import logging
import math
import struct
import zlib
from contextlib import suppress
from dataclasses import replace

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from qa_udfs.imaging.camera_raw import read_camera_raw
from qa_udfs.imaging.jpeg.decoding import inspected
from qa_udfs.imaging.jpeg.segments import parse_header
from qa_udfs.imaging.orientation import orientation_of
from qa_udfs.imaging.pillow import pillow_image, raster_of
from qa_udfs.imaging.raster import DamageError, Raster, Request, failure_is_damage
from qa_udfs.imaging.status import Header, PhotoError, Status
from qa_udfs.imaging.tiff_pages import is_camera_raw, main_page

_COLOURS: dict[int, int] = {
    PHOTOMETRIC.MINISWHITE: 1,
    PHOTOMETRIC.MINISBLACK: 1,
    PHOTOMETRIC.PALETTE: 1,
    PHOTOMETRIC.RGB: 3,
    PHOTOMETRIC.SEPARATED: 4,
}
# Fax in its four forms, old JPEG and Thunderscan.
_LIBTIFF_COMPRESSIONS = (2, 3, 4, 32771, 6, 32809)
_ORIENTATION, _PHOTOMETRIC, _XMP, _PROFILE = 274, 262, 700, 34675
_BYTES_A_PIXEL = 16  # RGBA in floats. More than this for the largest photo allowed is too large

# What it finds odd in a file would go to stderr, where a row's status says all that matters.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def read_tiff(data: bytes, request: Request) -> Raster:
    try:
        file = tifffile.TiffFile(io.BytesIO(data), is_lsm=False, is_ndpi=False, is_scanimage=False)
        is_raw = is_camera_raw(file)
    except (tifffile.TiffFileError, IndexError, struct.error) as error:
        raise DamageError("the tiff header is damaged or cut short") from error
    if is_raw:
        request.header = Header("camera raw")
        return read_camera_raw(data, request)

    page = main_page(file, data)
    orientation = _orientation(page)
    request.admit(page.imagewidth, page.imagelength, orientation)
    stored = max(page.nbytes, math.prod(page.chunks) * (page.dtype.itemsize if page.dtype else 1))
    if stored > _BYTES_A_PIXEL * max(request.limits.max_megapixels, 1) * 1e6:
        reason = f"its samples take {stored / 2**20:.0f} MB, which is over the limit (--max-megapixels)"
        raise PhotoError(Status.TOO_LARGE, reason, request.header)
    is_short_of_strips = page.compression != COMPRESSION.OJPEG and len(page.dataoffsets) < math.prod(page.chunked)
    if is_short_of_strips or max(page.dataoffsets) >= len(data):
        raise DamageError("the TIFF data is cut short")
    if page.compression == COMPRESSION.JPEG:
        _inspect_jpegs(page, data)
    if _is_for_libtiff(page):
        return _by_libtiff(page, data, request)
    try:
        return replace(_by_tifffile(page), orientation=orientation, profile=_bytes(page, _PROFILE))
    except DamageError:
        # libtiff forgives more, such as a strip that holds too much.
        with suppress(NotImplementedError, SyntaxError, zlib.error):
            if _libtiff_would_be_right(page, data):
                return _by_libtiff(page, data, request)
        raise


def _bytes(page: tifffile.TiffPage, code: int) -> bytes | None:
    value = page.tags.valueof(code)
    return value.encode() if isinstance(value, str) else value if isinstance(value, bytes) else None


def _orientation(page: tifffile.TiffPage) -> int:
    value = page.tags.valueof(_ORIENTATION)
    if value is None:
        return orientation_of(None, _bytes(page, _XMP))
    return int(value) if isinstance(value, int) and 1 <= value <= 8 else 1


def _inspect_jpegs(page: tifffile.TiffPage, data: bytes) -> None:
    """Neither library tells of a strip that libjpeg has filled with grey."""
    for offset, length in zip(page.dataoffsets, page.databytecounts, strict=False):
        if length:
            strip = data[offset : offset + length]
            whole = page.jpegtables[:-2] + strip[2:] if page.jpegtables else strip
            with suppress(NotImplementedError):
                inspected(whole, parse_header(whole))


def _is_for_libtiff(page: tifffile.TiffPage) -> bool:
    if page.compression in _LIBTIFF_COMPRESSIONS:
        return True
    if page.compression == COMPRESSION.JPEG:
        return page.bitspersample == 8 and (page.planarconfig == 1 or page.photometric == PHOTOMETRIC.YCBCR)
    return page.photometric in (PHOTOMETRIC.YCBCR, PHOTOMETRIC.CIELAB)


def _libtiff_would_be_right(page: tifffile.TiffPage, data: bytes) -> bool:
    """Pillow scrambles deep planes, and libtiff stops before a deflated strip's checksum, which raises here."""
    if page.compression in (COMPRESSION.ADOBE_DEFLATE, COMPRESSION.DEFLATE):
        for offset, length in zip(page.dataoffsets, page.databytecounts, strict=False):
            inflater = zlib.decompressobj()
            inflater.decompress(data[offset : offset + length], 2 * page.nbytes)
            if not inflater.eof:
                return False
    return page.planarconfig == 1 or page.samplesperpixel == 1 or page.bitspersample == 8


def _by_libtiff(page: tifffile.TiffPage, data: bytes, request: Request) -> Raster:
    if page.dataoffsets[-1] + sum(page.databytecounts[-1:]) > len(data):
        raise DamageError("the TIFF data is cut short")
    if page.compression == COMPRESSION.NONE and page.is_subsampled:
        raise NotImplementedError("TIFF of uncompressed, subsampled YCbCr cannot be decoded")
    form = page.parent.tiff
    pointer = struct.pack(form.offsetformat, page.offset)
    with pillow_image(data[: len(pointer)] + pointer + data[2 * len(pointer) :], "TIFF") as image:  # as its first page
        try:
            return raster_of(image, request)
        except DamageError as error:  # Pillow has one error for damage and for what libtiff was built without
            raise NotImplementedError(f"libtiff cannot decode this TIFF: {error}") from error


def _by_tifffile(page: tifffile.TiffPage) -> Raster:
    bands, photometric = page.samplesperpixel, page.photometric
    is_converted = page.compression == COMPRESSION.JPEG and photometric == PHOTOMETRIC.YCBCR
    if is_converted or (_PHOTOMETRIC not in page.tags and bands >= 3):
        photometric = PHOTOMETRIC.RGB
    colours = _COLOURS.get(photometric)
    if not colours:
        raise NotImplementedError(
            f"TIFF in the colour space {getattr(photometric, 'name', photometric)} cannot be decoded"
        )
    if bands < colours or (colours == 1 and bands > 2):
        raise NotImplementedError(f"TIFF with {bands} bands cannot be decoded")

    samples = _samples(page)
    # A fourth band that the file does not explain is alpha, as every viewer takes it.
    extra = next(iter(page.extrasamples), EXTRASAMPLE.UNASSALPHA if bands == 4 else EXTRASAMPLE.UNSPECIFIED)
    samples = samples[..., : colours + (extra != EXTRASAMPLE.UNSPECIFIED)]
    depth = page.bitspersample
    white = 2**depth - 1 if isinstance(depth, int) and depth < 32 and samples.dtype.kind == "u" else None
    if photometric == PHOTOMETRIC.PALETTE:
        samples, white = np.dstack([_palette(page)[samples[..., 0]], samples[..., 1:].astype(np.uint8)]), None
    return Raster(
        samples,
        white=white,
        cmyk=colours == 4,
        premultiplied=extra == EXTRASAMPLE.ASSOCALPHA,
        white_is_zero=photometric == PHOTOMETRIC.MINISWHITE,
    )


def _samples(page: tifffile.TiffPage) -> np.ndarray:
    """(height, width, bands), whether the bands are interleaved or in planes."""
    if page.dtype is None or page.dtype.kind not in "buif":
        raise NotImplementedError(f"TIFF with these {page.bitspersample}-bit samples cannot be decoded")
    if page.compression not in tifffile.TIFF.DECOMPRESSORS or page.predictor not in tifffile.TIFF.UNPREDICTORS:
        raise NotImplementedError(f"TIFF with compression {page.compression!r} cannot be decoded")
    with failure_is_damage():
        stored = page.asarray(squeeze=False, maxworkers=1)[:, 0]
    samples = stored[0] if len(stored) == 1 else np.moveaxis(stored[..., 0], 0, -1)
    return samples.astype(np.uint8) if samples.dtype == bool else samples


def _palette(page: tifffile.TiffPage) -> np.ndarray:
    if page.colormap is None:
        raise DamageError("the TIFF's palette is missing")
    colours = np.reshape(page.colormap, (3, -1)).T
    return (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)  # old writers store 8 bits
