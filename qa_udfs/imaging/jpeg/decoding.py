"""JPEG through libjpeg-turbo, with its warnings heard.

Pillow and OpenCV fill a scan that ends early with grey and report success. simplejpeg raises, and then the file is
inspected. A file that draws no warning is decoded once and never inspected.
"""

import math
from contextlib import suppress

import numpy as np
import simplejpeg

from qa_udfs.imaging.jpeg.damage import has_hole
from qa_udfs.imaging.jpeg.progress import has_enough_scans
from qa_udfs.imaging.jpeg.segments import Frame, JpegHeader, parse_header
from qa_udfs.imaging.pillow import pillow_image
from qa_udfs.imaging.raster import DamageError, Raster, Request, failure_is_damage
from qa_udfs.imaging.status import FULL_SCALE

_COLOURS = {1: "GRAY", 3: "RGB", 4: "CMYK"}


def read_jpeg(data: bytes, request: Request) -> Raster:
    """The first picture, reduced towards the size that is wanted. Whatever follows it is left alone."""
    header = parse_header(data)
    frame, orientation = header.frame, header.orientation
    request.admit(frame.width, frame.height, orientation)
    if frame.is_lossless or frame.precision != 8:
        samples = _deep_or_lossless(data, header)
    elif request.size == FULL_SCALE and len(frame.components) < 4:
        return Raster(_ordinary(data, header, 1, "GRAY"))
    else:
        factor = reduction(frame.width, frame.height, request.size)
        samples = _ordinary(data, header, factor, _COLOURS[len(frame.components)])
    return Raster(samples, orientation, _profile(header), 2**frame.precision - 1, cmyk=len(frame.components) == 4)


def reduction(width: int, height: int, size: int) -> int:
    """The largest of JPEG's fast reductions that leaves `size` pixels on the short side."""
    return next((factor for factor in (8, 4, 2) if min(width, height) >= factor * size), 1)


def inspected(data: bytes, header: JpegHeader) -> bytes:
    """The file without its quirks, or DamageError."""
    if header.frame.is_arithmetic:
        return header.tidied(data)
    from qa_udfs.imaging.jpeg.inspection import mended  # it loads numba

    return mended(data, header)


def _ordinary(data: bytes, header: JpegHeader, factor: int, colours: str) -> np.ndarray:
    frame = header.frame
    try:
        pixels = _strictly(header.tidied(data), frame, factor, colours)
    except ValueError as warning:
        # Arithmetic coding cannot be inspected, so libjpeg's word stands.
        if frame.is_arithmetic and "extraneous bytes before marker 0xd9" not in str(warning):
            with failure_is_damage():
                raise
    else:
        if has_enough_scans(data, header) and not has_hole(data, header):
            return pixels
        if frame.is_arithmetic:
            raise DamageError("premature end of the JPEG data: scans are missing")
    clean = inspected(data, header)
    with suppress(ValueError):
        return _strictly(clean, frame, factor, colours)
    with failure_is_damage(), pillow_image(clean, "JPEG") as image:  # it takes any subsampling
        image.draft(None, (frame.width // factor, frame.height // factor))
        return np.asarray(image)


def _strictly(data: bytes, frame: Frame, factor: int, colours: str) -> np.ndarray:
    width, height = math.ceil(frame.width / factor), math.ceil(frame.height / factor)
    pixels = simplejpeg.decode_jpeg(data, colours, min_width=width, min_height=height, strict=True)
    return ~pixels if colours == "CMYK" else pixels  # Adobe inverts the inks, and every writer follows


def _deep_or_lossless(data: bytes, header: JpegHeader) -> np.ndarray:
    """At full size: asked to reduce a lossless JPEG, libjpeg-turbo writes beyond its buffer."""
    import imagecodecs

    if not 2 <= header.frame.precision <= 16:
        raise DamageError("the jpeg header is damaged")
    is_cmyk = len(header.frame.components) == 4
    samples = imagecodecs.jpeg8_decode(inspected(data, header), outcolorspace="CMYK" if is_cmyk else None)
    return 2**header.frame.precision - 1 - samples if is_cmyk else samples


def _profile(header: JpegHeader) -> bytes | None:
    """A profile comes in numbered pieces."""
    pieces = sorted(set(header.payloads(0xE2, b"ICC_PROFILE\0")))
    return b"".join(piece[2:] for piece in pieces) or None
