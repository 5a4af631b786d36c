"""GIF, BMP, PPM and JPEG 2000: Pillow, and the little that it leaves out."""

import re
import struct
from dataclasses import replace

import cv2
import imagecodecs
import numpy as np

from qa_udfs.imaging.depth import Levels, white_in_16_bits
from qa_udfs.imaging.iso_media import boxes
from qa_udfs.imaging.pillow import pillow_image, raster_of
from qa_udfs.imaging.raster import DamageError, Raster, Request, failure_is_damage

_BMP_FILE_HEADER = 14
_PPM_GAP = rb"(?:\s|#[^\r\n]*[\r\n])+"
_DEEP_PPM = re.compile(rb"P6%b(\d+)%b(\d+)%b65535\s" % ((_PPM_GAP,) * 3))
_JP2_PROFILE = re.compile(rb"(.{4})colr[\x02\x03]..", re.DOTALL)
_CODESTREAM, _END_OF_CODESTREAM = b"\xff\x4f\xff\x51", b"\xff\xd9"


def read_gif(data: bytes, request: Request) -> Raster:
    return _read(data, "GIF", request)


def read_bmp(data: bytes, request: Request) -> Raster:
    try:
        raster = _read(data, "BMP", request)
    except DamageError:
        # Run lengths may end before the last rows, which then have the first colour. Pillow wants them all.
        if not (request.header.width and data[30:31] in (b"\1", b"\2") and data.endswith(b"\0\1")):
            raise
        if (pixels := cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR)) is None:
            raise
        return Raster(cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB))
    if data[_BMP_FILE_HEADER] == 124 and data[70:74] == b"DEBM":  # version 5, with a profile embedded
        start, length = struct.unpack_from("<II", data, 126)
        return replace(raster, profile=data[_BMP_FILE_HEADER + start :][:length])
    return raster


def read_ppm(data: bytes, request: Request) -> Raster:
    if found := _DEEP_PPM.match(data):
        width, height = int(found[1]), int(found[2])
        request.admit(width, height)
        with failure_is_damage():
            samples = np.frombuffer(data, ">u2", 3 * width * height, found.end()).astype(np.uint16)
        rounded = Levels(0, white_in_16_bits(samples)).to_8_bits(samples)
        return Raster(rounded.reshape(height, width, 3))
    raster = _read(data, "PPM", request)
    return replace(raster, samples=raster.samples.astype(np.uint16)) if raster.samples.dtype == np.int32 else raster


def read_jpeg2000(data: bytes, request: Request) -> Raster:
    start = data.find(_CODESTREAM)
    lacking = next((end - len(data) for name, _, end in boxes(data) if name == b"jp2c"), 0)
    if 0 < lacking <= len(_END_OF_CODESTREAM):
        data += _END_OF_CODESTREAM[-lacking:]
    try:
        raster = _read(data, "JPEG2000", request)
    except DamageError as error:
        if start < 0 or lacking > len(_END_OF_CODESTREAM) or data.find(_END_OF_CODESTREAM, start) < 0:
            raise
        # Pillow has the same errors for damage as for bands and sampling that it has no mode for.
        raise NotImplementedError(f"this JPEG 2000 cannot be decoded: {error}") from error
    found = _JP2_PROFILE.search(data, 0, start)
    profile = data[found.end() : found.start() + int.from_bytes(found[1])] if found else None
    bits = (data[start + 42] & 0x7F) + 1  # the top bit marks signed samples
    if bits > 8 * raster.samples.itemsize:
        # The bare codestream has no profile, which imagecodecs would apply on its own.
        raster = _at_full_depth(raster, data[start:] if profile else data, bits)
    return replace(raster, profile=profile)


def _at_full_depth(raster: Raster, data: bytes, bits: int) -> Raster:
    """Decode a deep JPEG 2000 again. Pillow rounds it to fewer bits, and white then overflows to black."""
    try:
        samples = imagecodecs.jpeg2k_decode(data)
    except (imagecodecs.Jpeg2kError, NotImplementedError) as error:
        raise NotImplementedError(f"this JPEG 2000 of {bits} bits cannot be decoded: {error}") from error
    if samples.dtype.kind == "i":
        samples = (samples.astype(np.int64) + 2 ** (bits - 1)).astype(f"u{samples.itemsize}")
    return replace(raster, samples=samples, white=2**bits - 1)


def _read(data: bytes, plugin: str, request: Request) -> Raster:
    with failure_is_damage(), pillow_image(data, plugin) as image:
        return raster_of(image, request)
