"""JPEG through libjpeg-turbo, with its warnings heard.

Pillow and OpenCV fill a scan that ends early with grey and report success. simplejpeg raises.
"""

import math
import re

import numpy as np
import simplejpeg

_DAMAGE = re.compile(r"premature end|bad (huffman|arithmetic) code|instead of RST|inconsistent prog", re.I)
_LEFT_OVER = re.compile(r"(\d+) extraneous bytes before marker 0xd[0-9]")
# Cameras leave a few stray bytes after a scan. Many more mean that the decoder lost its place.
_HARMLESS_BYTES = 64
_END = b"\xff\xd9"


def reduction(width: int, height: int, size: int) -> int:
    """The largest of JPEG's fast reductions that leaves `size` pixels on the short side."""
    return next((factor for factor in (8, 4, 2) if min(width, height) >= factor * size), 1)


def decode_jpeg(data: bytes, width: int, height: int, size: int) -> np.ndarray | None:
    """RGB pixels as stored, reduced towards `size`; None if the file is odd but shows no damage."""
    factor = reduction(width, height, size)
    try:
        return simplejpeg.decode_jpeg(
            data, min_width=math.ceil(width / factor), min_height=math.ceil(height / factor), strict=True
        )
    except ValueError as warning:
        left_over = _LEFT_OVER.search(str(warning))
        if left_over and int(left_over[1]) > _HARMLESS_BYTES:
            if not data.endswith(b"\0\0" + _END):
                raise
            # Hardware encoders pad the scan with zeros; without them the file must be whole.
            return decode_jpeg(data[:-2].rstrip(b"\0") + b"\0" + _END, width, height, size)
        if _DAMAGE.search(str(warning)):
            raise
        return None
