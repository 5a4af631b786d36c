import json

import numpy as np
import pytest
from PIL import Image, ImageDraw

from qa_udfs.errors import InputError
from tests.annotated import NUMBERS, mask
from tests.photos import crop, encode, grey, jpeg


def pairs(image, other, content, numbers=NUMBERS):
    return {image.format(n): jpeg(n) for n in numbers} | {other.format(n): content(n) for n in numbers}


def instances(number):
    values = np.random.default_rng(number).integers(0, 256, (8, 8, 3), np.uint8)
    return encode(values.repeat(8, 0).repeat(12, 1))


def smoothed(number):
    image = Image.new("RGB", (1920, 1280))
    ImageDraw.Draw(image).ellipse([300, 200, 1200 + 9 * number, 900], fill=(200, 40, 90))
    return encode(image.resize((480, 320)))


def on_white(number):
    pixels = np.full((64, 96, 3), 255, np.uint8)
    pixels[20:44, 30:60] = crop(number, 30, 24)
    return encode(pixels)


def page(number):
    image = Image.new("1", (96, 64), 1)
    ImageDraw.Draw(image).text((5, 5), f"page {number}", 0)
    return encode(image)


@pytest.mark.parametrize(
    ("image", "other", "content"),
    [
        ("images/p{}.jpg", "masks/p{}.png", mask),
        ("p{}.jpg", "masks/p{}.png", lambda n: mask(n, size=(48, 32))),
        ("images/train/p{}.jpg", "annotations/train/p{}.png", instances),
        ("train_images/p{}.jpg", "train_masks/p{}_mask.gif", lambda n: mask(n, 255, format="GIF")),
        ("images/p{}.jpg", "masks/p{}.jpg", lambda n: mask(n, 255, "RGB", format="JPEG")),
        ("images/p{}.jpg", "labels/p{}.png", smoothed),
        ("img/image_{}.jpg", "gt/mask_{}.png", mask),
        ("leftImg8bit/val/ulm/u_{}_leftImg8bit.jpg", "gtFine/val/ulm/u_{}_gtFine_labelIds.png", mask),
        ("images/p{}.jpg", "lesions/p{}.png", mask),
        ("rgb/p{}.jpg", "depth/p{}.png", lambda n: encode(grey(crop(n)).astype(np.uint16) * 200)),
        ("p{}.jpg", "p{}_mask.png", lambda n: mask(n, 0)),
        ("p{}.jpg", "p{}-masklabel.png", mask),
        ("p{}.jpg", "p{}.png", lambda n: mask(n, 255, "1")),
        ("p{}.jpg", "p{}_L.png", lambda n: mask(n, 90, "RGB")),
        ("{}_sat.jpg", "{}_mask.png", mask),
    ],
)
def test_masks_follow_their_images_unless_the_guess_is_overruled(find, image, other, content):
    files = pairs(image, other, content)
    found = find(files)
    assert found.rows == [image.format(n) for n in NUMBERS]
    assert found.attached == {image.format(n): [other.format(n)] for n in NUMBERS}
    assert f"Took 6 files for masks by their names and pixels, such as {other.format(0)}" in found.notes
    assert find(files, guess_companions=False).rows == sorted(files)


@pytest.mark.parametrize(
    ("image", "other", "content"),
    [
        ("no_mask/{}.jpg", "mask/{}.jpg", lambda n: jpeg(n + 9)),
        ("images/{}.jpg", "masks/{}.png", lambda n: encode(grey(crop(n + 9)))),
        ("images/{}.jpg", "labels/{}.png", on_white),
        ("noisy/{}.jpg", "gt/{}.png", lambda n: encode(crop(n))),
        ("{}.jpg", "{}_mask.jpg", lambda n: jpeg(n + 9)),
        ("{}.jpg", "{}.mask.jpg", lambda n: jpeg(n + 9)),
        ("{}.jpg", "{}.png", lambda n: encode(crop(n))),
        ("{}.jpg", "{}.png", lambda n: encode(Image.fromarray(crop(n)).convert("1"))),
        ("photos/{}.jpg", "pages/{}.png", page),
        ("cats/{}.jpg", "shapes/{}.png", mask),
        ("images/{}.jpg", "icons/{}.png", lambda n: mask(n, size=(48, 32))),
        ("images/a{}.jpg", "masks/b{}.png", mask),
    ],
)
def test_images_that_only_look_like_masks_in_one_way_keep_their_rows(find, image, other, content):
    files = pairs(image, other, content)
    found = find(files)
    assert found.rows == sorted(files)
    assert not found.attached


def test_one_photo_among_many_masks_keeps_its_row_and_a_mask_without_an_image_is_named(find):
    files = pairs("images/{}.jpg", "masks/{}.png", mask, range(60))
    others = {"masks/31.png": encode(crop(3)), "masks/lost.png": mask(), "masks/cat.png": encode(crop())}
    found = find(files | others | {"masks/7.png": b""})
    assert [name for name in found.rows if "masks" in name] == ["masks/31.png", "masks/cat.png"]
    assert [found.attached[f"images/{n}.jpg"] for n in (7, 31)] == [["masks/7.png"], ["masks/31.png"]]
    assert "have no image: 1 (masks/lost.png)" in found.notes


def test_a_mask_goes_to_the_image_in_the_folder_that_is_most_like_its_own(find):
    files = pairs("test/bent/{}.jpg", "ground_truth/bent/{}_mask.png", mask)
    others = {f"{folder}/{n}.jpg": jpeg(n) for folder in ("train/good", "test/good") for n in NUMBERS}
    assert find(files | others).attached == {f"test/bent/{n}.jpg": [f"ground_truth/bent/{n}_mask.png"] for n in NUMBERS}


def test_companion_folders_of_any_files_at_the_top_or_in_each_split(find):
    files = pairs("train/hr/{}.jpg", "train/lr/{}x4.jpg", jpeg) | {"flow/train/0.flo": b"x", "train/lr/9.jpg": jpeg()}
    found = find(files, companions=("lr", "./flow/"))
    assert found.rows == [f"train/hr/{n}.jpg" for n in NUMBERS]
    assert found.attached["train/hr/0.jpg"] == ["flow/train/0.flo", "train/lr/0x4.jpg"]
    assert "have no image: 1 (train/lr/9.jpg)" in found.notes
    with pytest.raises(InputError, match="has no folder 'low'"):
        find(files, companions=("low",))


def test_files_that_metadata_names_follow_and_images_with_their_own_line_keep_their_rows(find):
    lines = [
        {"file_name": "0.jpg", "hint": "edges/0.jpg", "like": "1.jpg", "notes": ["n/0.xml"], "was": "old/1.jpg"},
        {"file_name": "1.jpg", "hint": "edges/1.jpg", "was": "../secret.txt", "text": "see example.com"},
    ]
    files = {"0.jpg": jpeg(0), "1.jpg": jpeg(1), "edges/0.jpg": jpeg(2), "n/0.xml": b"x"}
    found = find(files | {"metadata.jsonl": "\n".join(map(json.dumps, lines)).encode()})
    assert found.rows == ["0.jpg", "1.jpg"]
    assert found.attached == {"0.jpg": ["1.jpg", "edges/0.jpg", "n/0.xml"]}
    assert "that are not there: 1 (edges/1.jpg)" in found.notes
