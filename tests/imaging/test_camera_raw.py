import io
import sys

import cv2
import numpy as np
import pytest
import tifffile

from qa_udfs.imaging.decode import decode
from qa_udfs.imaging.photo import shrink
from qa_udfs.imaging.status import Header, Limits
from tests.imaging.specimens import RGB, failure, light_of, status, whole

SCENE = cv2.resize(RGB, (400, 304), interpolation=cv2.INTER_CUBIC)
XYZ_TO_SRGB = (32406, -15372, -4986, -9689, 18758, 415, 557, -2040, 10570)


def dng(preview, orientation=1):
    """From a sensor whose colours are sRGB's."""
    mosaic = whole(light_of(SCENE[..., 1]), 4095)
    mosaic[::2, ::2] = whole(light_of(SCENE[::2, ::2, 0]), 4095)
    mosaic[1::2, 1::2] = whole(light_of(SCENE[1::2, 1::2, 2]), 4095)
    camera = [
        (271, "s", 0, "Test"),
        (272, "s", 0, "Camera"),
        (274, "H", 1, orientation),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50721, "2i", 9, [part for each in XYZ_TO_SRGB for part in (each, 10_000)]),
        (50728, "2I", 3, [1] * 6),
        (50778, "H", 1, 21),
    ]
    sensor = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2)), (50717, "I", 1, 4095)]
    file = io.BytesIO()
    with tifffile.TiffWriter(file) as writer:
        options = {"compression": "jpeg", "rowsperstrip": 1024, "metadata": None}
        writer.write(preview, subfiletype=1, subifds=1, extratags=camera, **options)
        writer.write(mosaic, photometric="cfa", extratags=sensor, metadata=None)
    return file.getvalue()


PLAIN = dng(SCENE[::8, ::8])


@pytest.mark.parametrize("size", [512, 100])
def test_without_a_large_preview_the_sensors_data_is_developed(size):
    photo = decode(PLAIN, size=size)
    assert photo.header == Header("camera raw", 400, 304)
    assert np.abs(photo.rgb - shrink(SCENE, size).astype(int)).mean() < 3


def test_the_cameras_own_rendering_is_preferred_unless_it_is_a_crop():
    assert np.abs(decode(dng(~SCENE)).rgb - (~SCENE).astype(int)).mean() < 3
    assert np.abs(decode(dng(~SCENE[:, :304])).rgb - SCENE.astype(int)).mean() < 3


@pytest.mark.parametrize(("orientation", "turns"), [(3, 2), (6, -1), (8, 1)])
def test_it_comes_out_upright(orientation, turns):
    upright = np.rot90(SCENE, turns).astype(int)
    for preview in SCENE, SCENE[::8, ::8]:
        photo = decode(dng(preview, orientation))
        assert (photo.header.height, photo.header.width) == upright.shape[:2]
        assert np.abs(photo.rgb - upright).mean() < 3


def test_a_whole_preview_does_not_hide_a_cut_file():
    assert status(dng(SCENE)[:-50_000]) == "corrupt"


def test_limits_and_unknown_cameras():
    assert failure(PLAIN, limits=Limits(max_megapixels=0.1)).status == "too_large"
    assert status(b"IIRO" + bytes(100_000)) == "unsupported"


def test_without_its_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "rawpy", None)
    error = failure(PLAIN)
    assert (error.status, error.header.format) == ("unsupported", "camera raw")
    assert "pip install rawpy" in error.reason
