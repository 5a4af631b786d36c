import sys

import imagecodecs
import numpy as np
import pytest

from qa_udfs.imaging.decode import decode
from qa_udfs.imaging.status import Header, Limits
from tests.imaging.specimens import ALPHA, GREY, RGB, by_pillow, distance, exif, failure, light_of, noise, status, whole
from tests.photos import encode


def jxl(pixels, **options):
    return imagecodecs.jpegxl_encode(pixels, **{"lossless": True, "effort": 1, "numthreads": 1} | options)


JPEG = encode(RGB, "JPEG", exif=exif(6))
FORMS = {
    "lossless": (jxl(RGB), RGB, 0),
    "lossy": (jxl(RGB, lossless=False, distance=0.5), RGB, 3),
    "boxed": (jxl(RGB, usecontainer=True), RGB, 0),
    "trailer": (jxl(RGB, usecontainer=True) + noise(99), RGB, 0),
    "grey": (jxl(GREY), GREY, 0),
    "alpha": (jxl(np.dstack([RGB, ALPHA])), by_pillow(encode(np.dstack([RGB, ALPHA]))), 0),
    "16 bits of linear light": (jxl(whole(light_of(RGB), 65535)), RGB, 0.1),
    "12 bits of linear light": (jxl(whole(light_of(RGB), 4095), bitspersample=12), RGB, 0.3),
    "animated": (jxl(np.stack([RGB, ~RGB])), RGB, 0),
    "repacked jpeg": (imagecodecs.jpegxl_encode_jpeg(JPEG), np.rot90(by_pillow(JPEG), -1), 0),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_its_pixels_unless_it_is_cut(form):
    data, twin, allowed = FORMS[form]
    assert decode(data).header == Header("jpeg xl", twin.shape[1], twin.shape[0])
    assert distance(data, twin) <= allowed
    assert status(data[: len(data) // 3]) == "corrupt"


@pytest.mark.parametrize(("width", "height"), [(64, 64), (96, 64), (128, 72), (77, 41), (9000, 33), (40, 600)])
def test_size_is_judged_from_the_header_alone(width, height):
    error = failure(jxl(np.zeros((height, width), np.uint8))[:30], limits=Limits(max_megapixels=0.001))
    assert (error.status, error.header) == ("too_large", Header("jpeg xl", width, height))


def test_without_its_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pillow_jxl", None)
    error = failure(FORMS["lossless"][0])
    assert (error.status, error.header.format) == ("unsupported", "jpeg xl")
    assert "pip install pillow-jxl-plugin" in error.reason
