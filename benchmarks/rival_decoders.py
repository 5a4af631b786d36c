"""Runs in the peers' own environment, and times the other decoders on PyPI from bytes to the analysis size.

For each file named on stdin it prints {decoder: [CPU seconds, checksum of the pixels]} as a line of JSON.
"""

import io
import json
import sys
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

SIZE = 512
# From the bytes, the height and width, and the reduction that a JPEG allows, to RGB.
Decoder = Callable[[bytes, tuple[int, int], int], np.ndarray]


def opencv(data: bytes, shape: tuple[int, int], factor: int) -> np.ndarray:
    reduced = {1: 0, 2: 16, 4: 32, 8: 64}[factor]
    return np.asarray(cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR_RGB | reduced))


def pillow(data: bytes, shape: tuple[int, int], factor: int) -> np.ndarray:
    image = Image.open(io.BytesIO(data))
    image.draft(None, (shape[1] // factor, shape[0] // factor))
    return np.asarray(image)


def libvips(data: bytes, shape: tuple[int, int], factor: int) -> np.ndarray:
    pyvips = import_module("pyvips")
    pyvips.cache_set_max(0)
    return pyvips.Image.new_from_buffer(data, f"shrink={factor}" if factor > 1 else "", access="sequential").numpy()


def wuffs(data: bytes, shape: tuple[int, int], factor: int) -> np.ndarray:
    aux = import_module("pywuffs.aux")
    config = aux.ImageDecoderConfig()
    config.pixel_format = import_module("pywuffs").PixelFormat.RGB
    return aux.ImageDecoder(config).decode(data).pixbuf


EVERY_FORMAT: dict[str, Decoder] = {"OpenCV": opencv, "Pillow": pillow, "libvips": libvips}
RIVALS: dict[str, dict[str, Decoder]] = {
    ".jpg": EVERY_FORMAT,
    ".png": {
        **EVERY_FORMAT,
        "Wuffs": wuffs,
        "kornia-rs": lambda data, shape, _: import_module("kornia_rs").io.decode_image_png_u8(data, shape, "rgb"),
        "pyspng": lambda data, *_: import_module("pyspng").load(data),
    },
    ".webp": {**EVERY_FORMAT, "imagecodecs": lambda data, *_: import_module("imagecodecs").webp_decode(data)},
}


def race(path: Path) -> dict[str, tuple[float, int]]:
    data, (width, height), results = path.read_bytes(), Image.open(path).size, {}
    factor = max(each for each in (1, 2, 4, 8) if each == 1 or (path.suffix == ".jpg" and height >= each * SIZE))
    for name, decoder in RIVALS[path.suffix].items():
        with suppress(ImportError):
            started = time.process_time()
            pixels = np.asarray(decoder(data, (height, width), factor))
            size = round(pixels.shape[1] * SIZE / len(pixels)), SIZE
            small = cv2.resize(pixels, size, interpolation=cv2.INTER_AREA)
            results[name] = time.process_time() - started, zlib.crc32(small.tobytes())
    return results


if __name__ == "__main__":
    cv2.setNumThreads(0)
    np.empty(31 * 2**20, np.uint8)  # the allocator gets the same nudge as ours; see features/planes.py
    for line in sys.stdin:
        print(json.dumps(race(Path(line.strip()))), flush=True)
