import cv2
import numpy as np
import pytest
from PIL import Image

from qa_udfs import QaError, extract_features
from qa_udfs.scoring.single import similarity_maps
from tests.conftest import call
from tests.features import plain
from tests.photos import crop, encode, grey, scenes


@pytest.mark.parametrize("similarity", ["ssim", "rnse", "mse"])
def test_the_maps_are_those_that_the_features_describe(similarity):
    maps = similarity_maps(encode(crop()), similarity)
    assert list(maps)[3:6] == ["shift_-1_1", "smooth_0.5", "smooth_1"]
    assert all(62 <= each.shape[0] <= 64 and 94 <= each.shape[1] <= 96 for each in maps.values())
    np.testing.assert_allclose(plain.sos(maps.values()), extract_features(crop(), f"sos_{similarity}"), atol=1e-3)


def test_each_map_matches_the_plain_equations_pixel_for_pixel():
    for ours, pair in zip(similarity_maps(crop()).values(), plain.self_pairs(grey(crop())), strict=True):
        np.testing.assert_allclose(ours, plain.ssim_map(*pair), atol=1e-3)


def test_a_map_shows_where_the_damage_is():
    photo = scenes()[2][:, :400].copy()
    clean = similarity_maps(photo)["smooth_1"]
    photo[:, :100] = cv2.GaussianBlur(photo, (0, 0), 3)[:, :100]
    photo[:, 300:] = np.clip(photo[:, 300:] + np.random.default_rng(0).normal(0, 25, (300, 100, 1)), 0, 255)
    damaged = similarity_maps(photo)["smooth_1"]
    assert damaged[:, :90].mean() > 0.99 > clean[:, :90].mean()
    assert damaged[:, 310:].mean() < 0.7 < clean[:, 310:].mean()
    assert np.array_equal(damaged[:, 110:290], clean[:, 110:290])
    with pytest.raises(QaError, match="choose from ssim, rnse, mse"):
        similarity_maps(photo, "psnr")


def test_the_command_draws_the_maps_and_loses_no_file(tmp_path):
    photo, picture = tmp_path / "a.png", tmp_path / "maps.png"
    photo.write_bytes(encode(crop()))
    assert call("maps", photo, picture).code == 0
    assert Image.open(picture).width > 1500
    (tmp_path / "cut.png").write_bytes(encode(crop())[:900])
    for arguments, cause in (
        ((photo, picture), "--overwrite"),
        ((photo, photo, "--overwrite"), "is or holds the input"),
        ((photo, tmp_path / "maps.txt"), "ends in .png"),
        ((tmp_path / "cut.png", tmp_path / "b.png"), "cut.png is corrupt"),
    ):
        result = call("maps", *arguments)
        assert (result.code, cause in result.err, len(result.err.splitlines())) == (1, True, 1)
    assert photo.read_bytes() == encode(crop())
