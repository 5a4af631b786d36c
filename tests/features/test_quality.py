import json
import weakref

import cv2
import numpy as np
import pytest
from PIL import Image, ImageEnhance, ImageFilter, ImageOps
from scipy import ndimage, stats
from skimage import data

from models.recipe.library_photos import library_photos
from models.recipe.quality_probes import drawing, on_white, page, shrunk
from qa_udfs import extract_features, score_image
from qa_udfs.errors import SetupError
from qa_udfs.features.backbone import network
from qa_udfs.features.backbone.network import IntegerNetwork, Network
from qa_udfs.features.backbone.weights import SHA256, WEIGHTS_VARIABLE, load_weights
from qa_udfs.features.signature import signature
from qa_udfs.imaging.decode import decode
from qa_udfs.scoring.computed import extractor
from qa_udfs.scoring.registry import FEATURE_SETS
from tests.photos import SHARED, crop, encode, grey, needs_shared, scenes

# The shipped model has seen none of these, and they are degraded by other code than its training copies.
UNSEEN = [*map(Image.fromarray, scenes()), *(photo for _, photo in library_photos())]


def noisy(pixels, sigma):
    return np.clip(np.rint(pixels + np.random.default_rng(0).normal(0, sigma, np.shape(pixels))), 0, 255).astype(
        np.uint8
    )


LADDERS = {
    "blur": (lambda photo, radius: photo.filter(ImageFilter.GaussianBlur(radius)), (0.7, 1.4, 2.2, 3.5, 5)),
    "motion": (lambda photo, length: ndimage.uniform_filter1d(np.asarray(photo), length, axis=1), (3, 7, 11, 17, 25)),
    "noise": (noisy, (5, 10, 20, 35, 50)),
    "jpeg": (lambda photo, quality: decode(encode(photo, "JPEG", quality=quality)).rgb, (50, 30, 18, 10, 5)),
    "dark": (lambda photo, gain: ImageEnhance.Brightness(photo).enhance(gain), (0.7, 0.5, 0.35, 0.2, 0.1)),
    "bright": (lambda photo, gain: ImageEnhance.Brightness(photo).enhance(gain), (1.4, 1.9, 2.5, 3.3, 4.5)),
    "enlarged": (lambda photo, factor: photo.reduce(factor).resize(photo.size), (2, 3, 4, 6, 8)),
}


both_tiers = pytest.mark.parametrize("model", ["quality", "quality_fast"])


def quality(image, model="quality"):
    return score_image(np.asarray(image), model)[model]


@needs_shared
@pytest.mark.slow
def test_network_matches_the_reference_outputs_of_each_block():
    check = json.loads((SHARED / "backbone_check.json").read_text())
    assert check["sha256"] == SHA256
    means = Network(load_weights(), side=224, blocks=16).channel_means(
        decode((SHARED / check["image"]).read_bytes()).rgb[:224, :224]
    )
    for ours, block in zip(means, check["blocks"], strict=True):
        assert len(ours) == block["shape"][0]
        np.testing.assert_allclose(ours[:4], block["first_channel_means"], atol=1e-3)


def test_a_named_weights_file_is_used_only_if_its_hash_is_right(tmp_path, monkeypatch):
    weights, named = load_weights(), tmp_path / "weights.pth"
    monkeypatch.setenv(WEIGHTS_VARIABLE, str(named))
    named.write_bytes(weights)
    assert load_weights() == weights
    named.write_bytes(weights[:-1] + b"\1")
    with pytest.raises(SetupError, match="SHA-256"):
        load_weights()


@pytest.mark.parametrize("fault", LADDERS)
def test_each_step_of_a_fault_lowers_the_score(fault):
    degrade, steps = LADDERS[fault]
    trends = [
        stats.spearmanr([quality(degrade(photo, step)) for step in steps], range(5)).statistic for photo in UNSEEN
    ]
    print(f"{fault}: {np.mean(trends):.3f}")
    assert np.mean(trends) <= -0.9


@both_tiers
@pytest.mark.parametrize("shape", [(384, 512, 3), (64, 64, 3), (700, 700)])
def test_images_without_content_score_under_20(shape, model):
    flat = [np.full(shape, level, np.uint8) for level in (0, 40, 128, 200, 255)]
    colours = [np.full((*shape[:2], 3), colour, np.uint8) for colour in ((255, 0, 0), (30, 90, 200), (0, 255, 0))]
    noise = [np.random.default_rng(0).integers(0, 256, shape, np.uint8), *(noisy(flat[2], s) for s in (10, 30, 60))]
    assert max(quality(image, model) for image in flat + colours + noise) < 20


def test_saving_as_jpeg_or_mirroring_barely_moves_the_score():
    originals = np.array([quality(photo) for photo in UNSEEN])
    saved = [score_image(encode(photo, "JPEG", quality=95))["quality"] for photo in UNSEEN]
    mirrored = [quality(np.asarray(photo)[:, ::-1]) for photo in UNSEEN]
    print(f"saved: {np.abs(originals - saved).mean():.2f}, mirrored: {np.abs(originals - mirrored).mean():.2f}")
    assert np.abs(originals - saved).mean() < 3
    assert np.abs(originals - mirrored).mean() < 3


def test_tone_columns_match_their_definitions():
    rgb = crop(0, 200, 160)
    rgb[:16], rgb[-32:] = 0, 255
    row, luma = score_image(rgb), grey(rgb)
    red, green, blue = rgb.transpose(2, 0, 1).astype(float)
    first, second = red - green, (red + green) / 2 - blue
    expected = {
        "brightness": luma.mean(),
        "contrast": luma.std(),
        "colorfulness": np.hypot(first.std(), second.std()) + 0.3 * np.hypot(first.mean(), second.mean()),
        "clipped_dark": np.mean(luma <= 5),
        "clipped_bright": np.mean(luma >= 250),
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected, abs=1e-3)


def test_sharpness_matches_its_definition_and_falls_with_blur():
    luma = grey(crop(0, 192, 160))
    tiles = np.abs(ndimage.laplace(luma.astype(float), mode="mirror")).reshape(10, 16, 12, 16).mean(axis=(1, 3))
    assert score_image(luma)["sharpness"] == pytest.approx(np.quantile(tiles, 0.9), abs=1e-3)
    assert score_image(cv2.GaussianBlur(luma, (0, 0), 2))["sharpness"] < np.quantile(tiles, 0.9) / 3


@pytest.mark.parametrize("sigma", [3, 10, 25])
def test_noise_is_the_deviation_in_grey_levels(sigma):
    assert score_image(noisy(np.full((256, 256), 128), sigma))["noise"] == pytest.approx(sigma, rel=0.1)


def test_blockiness_finds_the_grid_wherever_it_starts():
    blocky = decode(encode(scenes()[2], "JPEG", quality=8)).rgb
    assert score_image(scenes()[2])["blockiness"] < 1.15
    assert score_image(blocky)["blockiness"] > 2
    assert score_image(blocky[3:, 5:])["blockiness"] == pytest.approx(score_image(blocky)["blockiness"], rel=0.05)


def test_a_kept_graph_gives_the_same_values_and_a_damaged_one_is_built_again(tmp_path, monkeypatch):
    monkeypatch.setattr(network, "scratch_folder", lambda: tmp_path)
    rgb = np.random.default_rng(0).integers(256, size=(32, 32, 3), dtype=np.uint8)

    def means():
        return np.concatenate(Network(load_weights(), side=32, blocks=2).channel_means(rgb))

    built = means()
    assert np.array_equal(means(), built)
    (kept,) = tmp_path.iterdir()
    whole = kept.read_bytes()
    kept.write_bytes(whole[:2000] + bytes(500) + whole[2500:])
    assert np.array_equal(means(), built)
    assert kept.read_bytes() == whole


def exposed(photo, stops):
    levels = np.asarray(photo) / 255
    light = np.where(levels <= 0.04045, levels / 12.92, ((levels + 0.055) / 1.055) ** 2.4) * 2.0**stops
    levels = np.where(light <= 0.0031308, 12.92 * light, 1.055 * np.minimum(light, 1) ** (1 / 2.4) - 0.055)
    return np.rint(255 * levels).astype(np.uint8)


@both_tiers
def test_a_padded_copy_scores_like_the_bare_one(model):
    moves = []
    for photo, colour in zip(UNSEEN[1:5], ("white", "black", "grey", "teal"), strict=True):
        bare = ImageOps.contain(photo, (256, 256))
        copies = (bare, ImageOps.pad(bare, (256, 256), color=colour))
        first, second = (score_image(encode(each, "JPEG", quality=95), model) for each in copies)
        assert (first["border"], first["jpeg_quality"]) == (0, 95)
        assert second["border"] == pytest.approx(1 - bare.height / 256, abs=0.01)
        moves.append(abs(first[model] - second[model]))
    assert np.median(moves) <= 2


@both_tiers
def test_a_thumbnail_scores_lower_the_smaller_it_is(model):
    for photo in UNSEEN[::2]:
        scores = [quality(shrunk(photo, side), model) for side in (224, 128, 96, 64, 40)]
        assert scores == sorted(scores, reverse=True)
        assert scores[3] <= quality(photo, model) - 15


@both_tiers
def test_a_file_saved_at_a_very_low_quality_fails_even_where_shrinking_hides_its_blocks(model):
    large = page(60, 2400, 3200)
    fine, coarse = (score_image(encode(large, "JPEG", quality=each), model) for each in (60, 5))
    assert coarse[model] <= 32 < 45 <= fine[model]
    assert model == "quality_fast" or (fine["fault"], coarse["fault"]) == ("none", "jpeg")


@both_tiers
@pytest.mark.parametrize("stops", [-3, 3])
def test_three_stops_of_wrong_exposure_cost_15_points(model, stops):
    assert np.median([quality(photo, model) - quality(exposed(photo, stops), model) for photo in UNSEEN]) >= 15


@both_tiers
def test_a_sharp_subject_at_one_side_counts(model):
    gains = []
    for photo in UNSEEN[:5]:
        blurred = photo.filter(ImageFilter.GaussianBlur(6))
        sharp_at_the_left = blurred.copy()
        sharp_at_the_left.paste(photo.crop((0, 0, photo.width // 4, photo.height)))
        gains.append(quality(sharp_at_the_left, model) - quality(blurred, model))
    assert np.median(gains) >= 20


@both_tiers
def test_clean_pages_drawings_and_products_pass_a_cut_that_their_blurred_copies_fail(model):
    for image in (page(14), drawing(4), on_white(UNSEEN[1], 0.6)):
        assert quality(image, model) >= 45 > quality(image.filter(ImageFilter.GaussianBlur(4)), model)


def test_kinds_are_named():
    images = {
        "photo": scenes()[4],
        "texture": data.gravel(),
        "document": page(14),
        "graphic": drawing(4),
        "blank": np.full((300, 400, 3), (40, 90, 200), np.uint8),
    }
    assert {kind: score_image(np.asarray(image))["kind"] for kind, image in images.items()} == {k: k for k in images}


def test_plain_faults_are_named():
    names = {"motion": "blur", "bright": "overexposed"}
    right = [
        score_image(np.asarray(degrade(photo, steps[3])))["fault"] == names.get(fault, fault)
        for fault, (degrade, steps) in LADDERS.items()
        for photo in UNSEEN[::2]
    ]
    assert np.mean(right) >= 0.9
    assert [score_image(np.asarray(photo))["fault"] for photo in UNSEEN[:3]] == ["none"] * 3


def test_grass_is_not_noise():
    row = score_image(data.grass())
    assert row["noise"] > 5
    assert row["fault"] == "none"


def test_a_scored_photo_is_freed_at_once(tiny_semantic):
    photo = decode(encode(UNSEEN[0], "PNG"))
    for compute in (signature, *map(extractor, FEATURE_SETS.values())):
        compute(photo)
    pixels = weakref.ref(photo.rgb)
    del photo
    assert pixels() is None


@pytest.mark.parametrize(
    ("width", "height", "seen"), [(640, 427, (288, 288)), (300, 170, (160, 288)), (40, 99, (96, 96))]
)
def test_the_third_editions_network_sees_no_more_than_a_small_image_has(monkeypatch, width, height, seen):
    shapes, means = [], IntegerNetwork.channel_means
    monkeypatch.setattr(IntegerNetwork, "channel_means", lambda own, rgb: shapes.append(rgb.shape) or means(own, rgb))
    image = np.random.default_rng(0).integers(256, size=(height, width, 3), dtype=np.uint8)
    second, third = (extract_features(image, name) for name in ("quality_v2", "quality_v3"))
    assert shapes == [(*seen, 3)]
    assert np.array_equal(second[1488:1531], third[1488:1531])  # the statistics of the whole picture
