import struct

import imagecodecs
import numpy as np
import pytest
from PIL import Image

from tests.imaging.specimens import GREY, RGB, by_pillow, distance, noise, status
from tests.photos import encode

KINDS = {format: encode(Image.fromarray(RGB[:, :199]), format) for format in ("GIF", "BMP", "PPM", "JPEG2000")}


@pytest.mark.parametrize("kind", KINDS)
def test_a_trailer_is_harmless_and_a_cut_is_not(kind):
    data = KINDS[kind]
    assert distance(data + noise(300), by_pillow(data)) == 0
    assert {status(data[:end]) for end in (40, len(data) // 2, len(data) - 30)} == {"corrupt"}


@pytest.mark.parametrize("kind", ["GIF", "BMP", "JPEG2000"])
def test_a_lost_end_marker_or_last_padding_is_harmless(kind):
    data = KINDS[kind]
    assert {distance(data[:-lost], by_pillow(data)) for lost in (1, 2)} == {0}


def test_run_lengths_may_leave_rows_in_the_first_colour():
    runs = b"\x28\1\0\0" * 10 + b"\0\1"
    header = struct.pack("<IiiHHII8xII", 40, 40, 36, 1, 8, 1, len(runs), 2, 0) + b"\x20\x20\x20\0\xc8\xc8\xc8\0"
    data = b"BM" + struct.pack("<I4xI", 62 + len(runs), 62) + header + runs
    assert distance(data, np.repeat([[32], [200]], [26, 10], axis=0)) == 0
    assert status(data[:-6]) == "corrupt"


def test_valid_kinds_that_pillow_lacks_are_unsupported():
    holds_a_jpeg = KINDS["BMP"][:30] + b"\4" + KINDS["BMP"][31:54] + encode(RGB, "JPEG")
    assert status(holds_a_jpeg) == "unsupported"
    assert status(imagecodecs.jpeg2k_encode(np.dstack([GREY] * 5))) == "unsupported"
