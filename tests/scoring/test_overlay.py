import json

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageOps

from qa_udfs import score_image
from qa_udfs.demo import collage, watermarked
from qa_udfs.errors import ModelError
from qa_udfs.features.backbone.overlay_graph import OverlayGraph
from qa_udfs.features.backbone.weights import load_weights, read_tensors
from qa_udfs.learners.samples import unnest
from qa_udfs.scoring.model import load_models
from tests.photos import encode, scenes

PHOTOS = [Image.fromarray(scene) for scene in scenes()]


def flags(image):
    row = score_image(encode(image, "JPEG", quality=85), "overlay")
    return {name for name in ("overlay", "collage") if row[name] >= 0.5}


def written(photo, text, place, anchor, size, fill="white", **options):
    photo = photo.copy()
    at = (place[0] * photo.width, place[1] * photo.height)
    ImageDraw.Draw(photo).text(at, text, fill, anchor=anchor, font_size=size * photo.height, **options)
    return photo


def with_bar(photo):
    return written(ImageOps.expand(photo, (0, 0, 0, photo.height // 12)), "photo 12345", (0.02, 0.99), "ld", 0.05)


MARKS = {
    "credit bar": with_bar,
    "date stamp": lambda photo: written(photo, "2009/07/14", (0.96, 0.96), "rd", 0.06, "orange"),
    "headline": lambda photo: written(photo, "BIG NEWS", (0.5, 0.03), "ma", 0.16, stroke_width=2, stroke_fill="black"),
}


@pytest.mark.parametrize("mark", MARKS)
def test_a_mark_is_an_overlay_and_no_collage(mark):
    assert [flags(MARKS[mark](photo)) for photo in PHOTOS] == [{"overlay"}] * len(PHOTOS)


IN_CLUTTER = pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="translucent text over a cluttered middle is often missed; see the model's card",
)


@pytest.mark.parametrize("number", [pytest.param(0, marks=IN_CLUTTER), 1, 2, 3, pytest.param(4, marks=IN_CLUTTER)])
def test_translucent_text_across_the_middle_is_an_overlay(number):
    assert flags(watermarked(PHOTOS[number])) == {"overlay"}


def test_a_plain_photo_is_neither_even_with_lettering_in_the_scene_or_a_border():
    padded = [ImageOps.expand(photo, (0, 60), "black") for photo in PHOTOS]
    assert [flags(photo) for photo in (*PHOTOS, *padded)] == [set()] * 2 * len(PHOTOS)


def test_pictures_side_by_side_are_a_collage():
    assert flags(collage(PHOTOS[1:3])) == flags(collage(PHOTOS[1:])) == {"collage"}
    assert flags(watermarked(collage(PHOTOS[1:4]))) == {"overlay", "collage"}


def test_the_whole_frame_counts_at_any_size_and_orientation():
    large = MARKS["date stamp"](PHOTOS[1].resize((3000, 2000)))
    assert flags(large) == {"overlay"}
    exif = Image.Exif()
    exif[0x0112] = 6
    turned = encode(large.reduce(5).transpose(Image.Transpose.ROTATE_90), exif=exif)
    assert score_image(turned, "overlay")["overlay"] == score_image(encode(large.reduce(5)), "overlay")["overlay"]


@pytest.mark.parametrize("shape", [(32, 32), (32, 4000, 3), (4000, 32, 3), (600, 600, 4)])
def test_an_empty_frame_of_any_shape_is_neither(shape):
    row = score_image(np.full(shape, 200, np.uint8), "overlay")
    assert 0 <= row["overlay"] < 0.5
    assert 0 <= row["collage"] < 0.5


def test_the_file_is_small_and_holds_none_of_the_packages_weights():
    (model,), package = load_models("overlay"), OverlayGraph(read_tensors(load_weights())).untrained()
    trained = unnest("network", model.arrays)
    assert len(model.data) < 5e6
    assert all(name in package or name.startswith("head.") for name in trained)
    assert [name for name in trained if name in package and np.allclose(trained[name], package[name])] == []


@pytest.mark.parametrize(
    ("name", "lost"), [("overlay", "network.head.row.bias"), ("overlay", "slopes"), ("resolution", "2.weights")]
)
def test_a_copy_of_a_model_file_works_unless_a_part_is_lost(tmp_path, name, lost):
    (model,) = load_models(name)
    (tmp_path / "mine.npz").write_bytes(model.data)
    row = score_image(scenes()[0], [name, tmp_path / "mine.npz"])
    assert row["mine"] == row[next(iter(model.detector.columns))]
    arrays = {key: values for key, values in model.arrays.items() if key != lost}
    np.savez(tmp_path / "part.npz", metadata=json.dumps(model.metadata), **arrays)
    with pytest.raises(ModelError, match=f"not a whole {name} model"):
        load_models(tmp_path / "part.npz")
