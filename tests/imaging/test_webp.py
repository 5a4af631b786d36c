import struct

import numpy as np
import pytest
from PIL import Image

from tests.imaging.specimens import ALPHA, RGB, SRGB, by_pillow, distance, exif, light_of, noise, rgb_profile, status
from tests.photos import encode

METADATA = {"exif": exif(1) + bytes(90), "icc_profile": rgb_profile(SRGB, light_of(np.arange(256)))}
KINDS = {
    "lossy": encode(RGB, "WEBP", quality=95),
    "lossless": encode(RGB, "WEBP", lossless=True, method=0),
    "lossy alpha": encode(np.dstack([RGB, ALPHA]), "WEBP", **METADATA),
    "lossless alpha": encode(np.dstack([RGB, ALPHA]), "WEBP", lossless=True, method=0, **METADATA),
    "animated": encode(RGB, "WEBP", save_all=True, append_images=[Image.fromarray(~RGB)], **METADATA),
}


@pytest.mark.parametrize("kind", KINDS)
def test_trailers_and_wrong_sizes_change_no_pixel(kind):
    data = KINDS[kind]
    specimens = [data, data + noise(99), data + bytes(999)]
    specimens += [data[:4] + struct.pack("<I", size) + data[8:] for size in (0, len(data), 2**31)]
    if b"ICCP" in data:
        at = data.index(b"ICCP") + 4
        specimens += [data[:-50], data[: data.rindex(b"EXIF")], data[:at] + struct.pack("<I", 100) + data[at + 4 :]]
    assert {distance(each, by_pillow(data)) for each in specimens} == {0}


@pytest.mark.parametrize("kind", KINDS)
def test_a_cut_file_is_corrupt(kind):
    data = KINDS[kind]
    assert {status(data[:end]) for end in (14, 25, len(data) // 3, len(data) - 300)} == {"corrupt"}


@pytest.mark.parametrize("kind", ["lossy", "lossless"])
def test_an_unfinished_download_of_full_length_is_corrupt(kind):
    data = KINDS[kind]
    assert status(data[: len(data) // 2].ljust(len(data), b"\0")) == "corrupt"


def test_zeros_that_pad_the_picture_are_harmless():
    body = KINDS["lossy"][20:] + bytes(600)
    data = b"RIFF" + struct.pack("<I8sI", len(body) + 12, b"WEBPVP8 ", len(body)) + body
    assert distance(data, by_pillow(KINDS["lossy"])) == 0
