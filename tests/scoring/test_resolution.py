import cv2
import numpy as np
import pytest
from PIL import Image

from qa_udfs import score_image
from qa_udfs.scoring import analysis
from tests.photos import encode, scenes

CRISP = [Image.fromarray(scene).resize((scene.shape[1] * 2 // 3, scene.shape[0] * 2 // 3)) for scene in scenes()]


def side(image, quality=90):
    return score_image(encode(image, "JPEG", quality=quality), "resolution")["effective_side"]


def is_near(value, expected):
    return expected / 1.4 <= value <= expected * 1.4


def mosaic(down, across):
    """A large image with real detail everywhere."""
    return np.tile(np.asarray(CRISP[4]), (down, across, 1))


def test_a_crisp_photo_fills_its_short_side_and_no_more():
    assert [side(photo) for photo in CRISP] == [min(photo.size) for photo in CRISP]
    assert side(mosaic(7, 6)) == len(mosaic(7, 6))


@pytest.mark.parametrize("filter", ["NEAREST", "BILINEAR", "BICUBIC", "LANCZOS"])
@pytest.mark.parametrize(("factor", "quality"), [(1.5, 90), (2.7, 75), (4, 85)])
def test_enlarging_adds_nothing(filter, factor, quality):
    for photo in CRISP:
        large = photo.resize([round(factor * each) for each in photo.size], Image.Resampling[filter])
        assert is_near(side(large, quality), min(photo.size))


def test_a_thumbnail_that_is_enlarged_far_more_than_a_tile_can_show():
    assert is_near(side(CRISP[4].resize([10 * each for each in CRISP[4].size])), CRISP[4].height)


def test_a_sharp_subject_before_a_soft_background_is_sharp():
    sharp = mosaic(4, 4)
    soft = cv2.GaussianBlur(sharp, None, 5)
    assert side(soft) < len(sharp) / 5
    soft[800:1100, 200:600] = sharp[800:1100, 200:600]
    assert side(soft) > len(sharp) / 1.4


def test_noise_and_blocks_are_not_detail():
    soft = cv2.GaussianBlur(mosaic(2, 2), None, 2)
    grain = np.random.default_rng(0).normal(0, 12, soft.shape)
    assert is_near(side(np.clip(soft + grain, 0, 255).astype(np.uint8)), side(soft))
    assert is_near(side(soft, quality=15), side(soft))
    assert side(np.clip(128 + grain, 0, 255).astype(np.uint8)) < len(soft) / 4


@pytest.mark.parametrize("shape", [(32, 32), (33, 5000, 3), (700, 65, 4), (1200, 1200)])
def test_an_empty_frame_of_any_shape_has_next_to_no_detail(shape):
    assert 1 <= score_image(np.full(shape, 90, np.uint8), "resolution")["effective_side"] <= min(shape[:2]) / 4


@pytest.mark.parametrize(
    ("mode", "format", "decodes"),
    [("RGB", "JPEG", 2), ("L", "JPEG", 2), ("CMYK", "JPEG", 2), ("RGBA", "PNG", 1), ("RGB", "TIFF", 1)],
)
def test_it_is_of_the_files_own_pixels_whatever_else_is_computed(mode, format, decodes, monkeypatch):
    exif = Image.Exif()
    exif[0x0112] = 6
    data = encode(Image.fromarray(mosaic(2, 2)).resize((1976, 1332)).convert(mode), format, exif=exif)
    alone, calls, decode = score_image(data, "resolution"), [], analysis.decode
    monkeypatch.setattr(analysis, "decode", lambda *args, **options: calls.append(1) or decode(*args, **options))
    together = score_image(data, "resolution,overlay")
    assert is_near(alone["effective_side"], 666)
    assert alone.items() <= together.items()
    assert len(calls) == decodes


def test_a_damaged_jpeg_has_the_same_status_as_for_any_model():
    data = encode(mosaic(2, 2), "JPEG")
    cut = data[: len(data) // 2]
    row, usual = score_image(cut, "resolution"), score_image(cut, "overlay")
    assert (row["status"], row["error"], row["effective_side"]) == ("corrupt", usual["error"], None)
