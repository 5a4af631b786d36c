import cv2
import numpy as np
import pytest

from qa_udfs.features.border import unpadded
from qa_udfs.features.quality import subject
from qa_udfs.imaging.decode import decode, from_array
from tests.photos import crop, encode, grey, scenes

COLOURS = [(255, 255, 255), (0, 0, 0), (114, 114, 114), (200, 30, 160)]
MARGINS = [(40, 41, 0, 0), (0, 0, 60, 60), (0, 90, 0, 0), (25, 0, 0, 0), (0, 30, 0, 70), (12, 12, 12, 12)]


def padded(pixels, margins, colour):
    return cv2.copyMakeBorder(pixels, *margins, cv2.BORDER_CONSTANT, value=colour)


@pytest.mark.parametrize("colour", COLOURS)
@pytest.mark.parametrize("margins", MARGINS)
def test_padding_is_cut_off_exactly_and_nearly_so_after_jpeg(colour, margins):
    bare = crop(2, 200, 130)
    framed = padded(bare, margins, colour)
    found = unpadded(from_array(framed))
    assert np.array_equal(found.photo.rgb, bare)
    assert found.border == pytest.approx(1 - bare.size / framed.size)
    assert found.side == pytest.approx(np.sqrt(200 * 130))
    assert unpadded(decode(encode(framed, "JPEG", quality=85))).border == pytest.approx(found.border, abs=0.02)


def test_a_letterbox_inside_other_padding_goes_too_and_in_grey():
    bare = grey(crop(2, 200, 130))
    framed = padded(padded(bare, (20, 20, 0, 0), (0,)), (9, 9, 33, 33), (255,))
    assert np.array_equal(unpadded(from_array(framed)).photo.luma, bare)


def test_a_large_padded_photo_keeps_the_detail_of_the_bare_one():
    bare = cv2.resize(scenes()[2], (1200, 800))
    found = unpadded(from_array(padded(bare, (200, 200, 0, 0), COLOURS[0])))
    assert np.array_equal(found.photo.rgb, from_array(bare).rgb)


def test_a_blown_sky_under_white_padding_stays():
    bare = crop(2, 200, 130)
    bare[:30] = 255
    bare[30:60, :150] = 255
    assert np.array_equal(unpadded(from_array(padded(bare, (35, 35, 0, 0), COLOURS[0]))).photo.rgb, bare)


def test_skies_nights_and_blanks_are_not_padding():
    scene = scenes()[2][:160, :200]
    down, across = np.mgrid[:160, :200]
    skyline = down < 70 + 25 * np.sin(across / 17)
    lamp = np.exp(-((down - 80) ** 2 + (across - 90) ** 2) / 900)[..., None]
    moon = np.hypot(down - 60, across - 120)[..., None] < 30
    frames = [
        *(np.where(skyline[..., None], sky, scene) for sky in ((255, 255, 255), (110, 160, 235))),
        scene * lamp,
        scene * moon,
        scene // 40,
        *(np.full_like(scene, level) for level in (0, 128, 255)),
    ]
    assert [unpadded(from_array(frame.astype(np.uint8))).border for frame in frames] == [0] * len(frames)


@pytest.mark.parametrize(("top", "left"), [(0, 0), (300, 560), (0, 300)])
def test_the_square_goes_to_a_sharp_subject(top, left):
    scene = cv2.resize(scenes()[2], (760, 500))
    frame = cv2.GaussianBlur(scene, (0, 0), 7)
    frame[top : top + 120, left : left + 120] = crop(0, 120, 120)
    square, moved = subject(from_array(frame), 224)
    assert (square.shape, moved) == ((224, 224, 3), 1)
    middle = frame[top + 20 : top + 100, left + 20 : left + 100]
    assert cv2.matchTemplate(square, middle, cv2.TM_SQDIFF_NORMED).min() < 1e-4


def test_the_square_stays_in_the_middle_of_an_even_frame():
    frame = np.random.default_rng(0).integers(256, size=(400, 500, 3), dtype=np.uint8)
    square, moved = subject(from_array(frame), 320)
    assert moved == 0
    assert np.array_equal(square, frame[40:360, 90:410])
