import numpy as np
import pytest
from PIL import Image

from qa_udfs.features import detail
from qa_udfs.features.detail import real_detail
from qa_udfs.imaging.decode import decode
from qa_udfs.imaging.full_scale import StoredJpeg
from tests.photos import encode, scenes

WHOLE = np.array([[0.0, 1.0], [0.0, 1.0]])


@pytest.mark.parametrize("budget", [10**6, 15_000], ids=["whole", "top rows"])
@pytest.mark.parametrize("progressive", [False, True])
def test_the_original_size_has_the_most_detail_though_all_are_decoded_small(monkeypatch, budget, progressive):
    monkeypatch.setattr(detail, "_FULL_SCALE_BYTES", budget)
    for scene in map(Image.fromarray, scenes()[:3]):
        sizes = [(round(scene.width * factor), round(scene.height * factor)) for factor in (0.5, 1, 2)]
        files = [encode(scene.resize(size), "JPEG", quality=90, progressive=progressive) for size in sizes]
        halved, original, enlarged = (real_detail(decode(each, size=64), WHOLE) for each in files)
        assert halved < original > enlarged


@pytest.mark.parametrize("deviation", [15, 40])
def test_added_noise_is_not_detail(deviation):
    for scene in scenes():
        noisy = np.clip(scene + np.random.default_rng(0).normal(0, deviation, scene.shape), 0, 255).astype(np.uint8)
        clean, spoilt = (real_detail(decode(encode(each, "JPEG", quality=92)), WHOLE) for each in (scene, noisy))
        assert spoilt < clean


def test_a_reduced_decode_measures_what_a_full_one_does():
    data = encode(scenes()[0], "JPEG", quality=90)
    assert real_detail(decode(data, size=64), WHOLE) == pytest.approx(real_detail(decode(data), WHOLE), abs=0.05)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_box_is_turned_back_as_the_pixels_are(orientation):
    stored = np.zeros((80, 160), np.uint8)
    stored[8:24, 32:64] = 255
    exif = Image.Exif()
    exif[0x0112] = orientation
    data = encode(stored, "JPEG", quality=100, exif=exif)
    jpeg, upright = StoredJpeg.of(data), decode(data).luma

    places = np.nonzero(upright > 128)
    box = np.array(
        [(each.min() / side, (each.max() + 1) / side) for each, side in zip(places, upright.shape, strict=True)]
    )
    np.testing.assert_allclose(jpeg.box_as_stored(box), [[0.1, 0.3], [0.2, 0.4]])
    np.testing.assert_array_equal(jpeg.as_stored(upright), stored)
    np.testing.assert_array_equal(jpeg.top_rows(20), stored[:20])
