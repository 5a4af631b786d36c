"""What the tests of every format share."""

import io
import struct

import numpy as np
import pytest
import tifffile
from PIL import Image

from qa_udfs.imaging.decode import decode
from qa_udfs.imaging.status import PhotoError
from tests.photos import crop, grey

RGB = crop(1, 200, 152)
GREY = grey(RGB)
ALPHA = np.tile(np.linspace(0, 255, 200).astype(np.uint8), (152, 1))
# Red, green and blue in XYZ (D50), one a row.
SRGB = np.array([[0.4361, 0.2225, 0.0139], [0.3851, 0.7169, 0.0971], [0.1431, 0.0606, 0.7141]])
PROPHOTO = np.array([[0.7977, 0.2880, 0.0], [0.1352, 0.7119, 0.0], [0.0313, 0.0001, 0.8249]])
ADOBE = np.array([[0.6097, 0.3111, 0.0195], [0.2053, 0.6257, 0.0609], [0.1492, 0.0632, 0.7446]])
P3 = np.array([[0.5151, 0.2412, -0.0011], [0.2920, 0.6922, 0.0419], [0.1571, 0.0666, 0.7841]])


def failure(data, **options):
    with pytest.raises(PhotoError) as caught:
        decode(data, **options)
    return caught.value


def status(data):
    try:
        decode(data)
    except PhotoError as error:
        return error.status
    return "ok"


def distance(data, twin):
    """The mean difference, in levels, between what `data` decodes to and grey or RGB pixels."""
    return np.abs(decode(data).rgb - np.atleast_3d(np.asarray(twin, float))).mean()


def by_pillow(data):
    rgba = Image.open(io.BytesIO(data)).convert("RGBA")
    white = Image.new("RGB", rgba.size, "white")
    white.paste(rgba, mask=rgba)
    return np.asarray(white)


def tiff(pixels, **options):
    file = io.BytesIO()
    tifffile.imwrite(file, pixels, **options)
    return file.getvalue()


def noise(count, seed=0, below=255):
    return np.random.default_rng(seed).integers(1, below, count, np.uint8).tobytes()


def exif(orientation):
    tags = Image.Exif()
    tags[0x0112] = orientation
    return tags.tobytes()


def light_of(pixels):
    values = pixels / 255
    return np.where(values <= 0.04045, values / 12.92, ((values + 0.055) / 1.055) ** 2.4)


def in_space(primaries, gamma):
    """RGB's colours in another space, from 0 to 1."""
    return np.clip(light_of(RGB) @ SRGB @ np.linalg.inv(primaries), 0, 1) ** (1 / gamma)


def whole(values, top=255):
    return np.rint(values * top).astype(np.uint8 if top == 255 else np.uint16)


def icc(kind, tags):
    tags = {b"wtpt": xyz((0.9642, 1, 0.8249))} | tags
    start, table, body = 132 + 12 * len(tags), b"", b""
    for name, value in tags.items():
        table, body = table + name + struct.pack(">II", start + len(body), len(value)), body + value
    header = struct.pack(">I4xI12s12x4s28x12s48x", start + len(body), 0x02100000, kind, b"acsp", tags[b"wtpt"][8:])
    return header + struct.pack(">I", len(tags)) + table + body


def xyz(point):
    return b"XYZ \0\0\0\0" + struct.pack(">3i", *(round(each * 65536) for each in point))


def curve(gamma):
    """A power, or a table of light."""
    steps = np.rint([gamma * 256] if np.isscalar(gamma) else gamma * 65535).astype(">u2")
    return b"curv\0\0\0\0" + struct.pack(">I", len(steps)) + steps.tobytes() + bytes(len(steps) % 2 * 2)


def rgb_profile(primaries, gamma):
    tags = {}
    for letter, point in zip((b"r", b"g", b"b"), primaries, strict=True):
        tags |= {letter + b"XYZ": xyz(point), letter + b"TRC": curve(gamma)}
    return icc(b"mntrRGB XYZ ", tags)
