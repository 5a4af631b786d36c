"""JPEG XL, through the optional pillow-jxl-plugin."""

from typing import NamedTuple

import imagecodecs
import numpy as np

from qa_udfs.imaging.colour import conversion_for
from qa_udfs.imaging.iso_media import boxes
from qa_udfs.imaging.jpeg.decoding import read_jpeg
from qa_udfs.imaging.raster import DamageError, Raster, Request, missing_extra

_SIGNATURE = b"\xff\x0a"
_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_SAMPLE_TYPES = {"I;16": np.uint16, "F": np.float32, "F;16": np.float32}
_HEADER_BYTES = 32


class _Metadata(NamedTuple):
    width: int  # as stored
    height: int
    orientation: int = 1
    is_animated: bool = False
    bits: int = 8


def read_jpeg_xl(data: bytes, request: Request) -> Raster:
    try:
        from pillow_jxl import Decoder
    except ImportError:
        raise missing_extra("jpeg xl", "jxl", "pillow-jxl-plugin") from None
    width, height, orientation, is_animated, bits = _read_header(_codestream_start(data))
    request.admit(width, height, orientation)  # the decoder tells the size only with the pixels, and turns those
    if is_animated:  # the plugin would decode every frame, and give the last
        return _by_imagecodecs(data, request)
    try:
        is_jpeg, info, content, profile, *_ = Decoder(num_threads=0)(data)
    except RuntimeError:  # also for boxes beside the pixels, and for bands that the plugin has no mode for
        return _by_imagecodecs(data, request)
    if is_jpeg:  # a JPEG that was repacked without loss comes back as it was
        return read_jpeg(bytes(content), request)
    if bits > 8 and profile and conversion_for(bytes(profile), 3 if "RGB" in info.mode else 1):
        # The plugin keeps 8 bits, too few to convert from linear light or HDR.
        samples = _by_imagecodecs(data, request).samples
        return Raster(samples, profile=bytes(profile), white=2**bits - 1 if samples.dtype.kind == "u" else None)
    samples = np.frombuffer(content, _SAMPLE_TYPES.get(info.mode, np.uint8)).reshape(info.height, info.width, -1)
    return Raster(samples, profile=bytes(profile) or None)


def _by_imagecodecs(data: bytes, request: Request) -> Raster:
    """The first frame at its own depth, but with no word of its colours."""
    try:
        samples = np.atleast_3d(imagecodecs.jpegxl_decode(data, index=0, numthreads=1))
    except NotImplementedError:
        raise
    except (RuntimeError, ValueError) as error:
        raise DamageError("the JPEG XL data is damaged or cut short") from error
    if samples.shape[:2] != (request.header.height, request.header.width) or samples.shape[2] > 4:
        raise NotImplementedError("JPEG XL with extra bands cannot be decoded")
    return Raster(samples)


def _codestream_start(data: bytes) -> bytes:
    if data.startswith(_SIGNATURE):
        return data[:_HEADER_BYTES]
    start = b""
    for name, begin, end in boxes(data):
        if name in (b"jxlc", b"jxlp"):  # the whole, or numbered parts
            begin += 4 * (name == b"jxlp")
            start += data[begin : min(end, begin + _HEADER_BYTES)]
    if not start.startswith(_SIGNATURE):
        raise DamageError("the jpeg xl header is damaged or cut short")
    return start[:_HEADER_BYTES]


def _read_header(codestream: bytes) -> _Metadata:
    """The first fields of the image header (ISO/IEC 18181-1)."""
    bits = int.from_bytes(codestream[len(_SIGNATURE) :], "little")

    def take(count: int) -> int:
        nonlocal bits
        bits, value = divmod(bits, 2**count)
        return value

    def size() -> tuple[int, int]:
        in_eighths = take(1)

        def side() -> int:
            return 8 * (take(5) + 1) if in_eighths else take((9, 13, 18, 30)[take(2)]) + 1

        height, ratio = side(), take(3)
        return height * _RATIOS[ratio - 1][0] // _RATIOS[ratio - 1][1] if ratio else side(), height

    if len(codestream) < 8:
        raise DamageError("the jpeg xl header is cut short")
    metadata = _Metadata(*size())
    if take(1):  # all defaults
        return metadata
    if take(1):  # extra fields
        metadata = metadata._replace(orientation=take(3) + 1)
        if take(1):  # a size to show it at
            size()
        if take(1):  # a preview, which encoders no longer write
            return metadata
        if take(1):
            return metadata._replace(is_animated=True)
    is_float, choice = take(1), take(2)
    return metadata._replace(bits=32 if is_float else (8, 10, 12)[choice] if choice < 3 else take(6) + 1)
