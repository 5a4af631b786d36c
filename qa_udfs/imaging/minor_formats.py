"""GIF, BMP, PPM and JPEG 2000: Pillow, and the little that it leaves out."""

import re
import struct
from dataclasses import replace

import imagecodecs
import numpy as np

from qa_udfs.imaging.depth import Levels, white_in_16_bits
from qa_udfs.imaging.pillow import pillow_image, raster_of
from qa_udfs.imaging.raster import Raster, Request, failure_is_damage

_BMP_FILE_HEADER = 14
_PPM_GAP = rb"(?:\s|#[^\r\n]*[\r\n])+"
_DEEP_PPM = re.compile(rb"P6%b(\d+)%b(\d+)%b65535\s" % ((_PPM_GAP,) * 3))
_JP2_PROFILE = re.compile(rb"(.{4})colr[\x02\x03]..", re.DOTALL)
_CODESTREAM = b"\xff\x4f\xff\x51"


def read_gif(data: bytes, request: Request) -> Raster:
    return _read(data, "GIF", request)


def read_bmp(data: bytes, request: Request) -> Raster:
    raster = _read(data, "BMP", request)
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
    raster, start = _read(data, "JPEG2000", request), data.find(_CODESTREAM)
    samples, precision = raster.samples, data[start + 42] + 1
    if precision == 16 and samples.dtype == np.uint8 and samples.max() <= 64:  # Pillow keeps the top 8 bits of colour
        deep = imagecodecs.jpeg2k_decode(data)
        if deep.shape == samples.shape and white_in_16_bits(deep) < 65535:
            samples = deep
    found = _JP2_PROFILE.search(data, 0, start)
    profile = data[found.end() : found.start() + int.from_bytes(found[1])] if found else None
    return replace(raster, samples=samples, profile=profile)


def _read(data: bytes, plugin: str, request: Request) -> Raster:
    with failure_is_damage(), pillow_image(data, plugin) as image:
        return raster_of(image, request)
