import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageEnhance, ImageFont, ImageOps

from benchmarks.duplicates_edits import clouds, saved
from qa_udfs.curation.duplicates.comparison import Likeness, compare
from qa_udfs.curation.duplicates.threshold import DEFAULT_SIMILARITY
from tests.curation.duplicates.specimens import captioned, drawn_on, records
from tests.photos import scenes

PHOTO = Image.fromarray(scenes()[1])


def likeness(first, second):
    """The pair must be similar as a whole, and the answer must be the same either way round."""
    found = compare(records(first, second), records(second, first), DEFAULT_SIMILARITY)
    assert found.similarity.min() >= DEFAULT_SIMILARITY
    [both] = set(found.likeness.tolist())
    return both


@pytest.mark.parametrize("turn", list(Image.Transpose), ids=lambda each: each.name)
def test_each_turn_and_mirror_image_is_the_same_picture_in_another_place(turn):
    assert likeness(PHOTO, saved(PHOTO.transpose(turn), 85)) == Likeness.TURNED


@pytest.mark.parametrize(
    ("copy", "expected"),
    [
        (saved(PHOTO, 40), Likeness.IN_PLACE),
        (PHOTO.reduce(2), Likeness.IN_PLACE),
        (PHOTO.convert("L"), Likeness.IN_PLACE),
        (ImageEnhance.Brightness(PHOTO).enhance(1.35), Likeness.EDITED),
        (captioned(PHOTO), Likeness.CAPTIONED),
        (captioned(PHOTO).rotate(90, expand=True), Likeness.CAPTIONED),
    ],
    ids=["recompressed", "halved", "greyed", "brightened", "captioned", "captioned and turned"],
)
def test_what_tells_a_copy_from_its_original(copy, expected):
    assert likeness(PHOTO, copy) == expected


@pytest.mark.parametrize(
    "box",
    [(0.3, 0.3, 0.34, 0.35), (0.6, 0.5, 0.8, 0.6), (0, 0.4, 0.04, 0.5), (0.5, 0.2, 0.52, 0.6), (0.9, 0.9, 1, 1)],
    ids=["small", "wide", "entering", "tall", "in a corner"],
)
@pytest.mark.parametrize("exposure", [1, 1.05])
def test_an_object_in_one_place_makes_another_picture(box, exposure):
    scene = clouds(3, 400, 300)
    frame = ImageEnhance.Brightness(drawn_on(scene, box, (60, 50, 40))).enhance(exposure)
    assert likeness(saved(scene, 85), saved(frame, 85)) == Likeness.DIFFERENT


def test_so_does_one_that_stands_beside_a_product():
    product = ImageOps.expand(clouds(4, 300, 300), 60, "white")
    assert likeness(product, drawn_on(product, (0.87, 0.5, 0.91, 0.56), "grey")) == Likeness.DIFFERENT


def test_so_does_a_part_of_another_colour_and_the_same_brightness():
    red, green = (drawn_on(PHOTO, (0.4, 0.4, 0.6, 0.6), colour) for colour in ((220, 60, 60), (30, 157, 60)))
    assert likeness(red, green) == Likeness.DIFFERENT


def test_so_do_two_captions_that_differ():
    assert likeness(captioned(PHOTO), captioned(PHOTO, down=0.1)) == Likeness.DIFFERENT


def test_one_texture_in_a_dark_and_a_light_finish_is_two_pictures():
    grain = np.asarray(clouds(5).convert("L")) // 4
    assert likeness(Image.fromarray(grain), Image.fromarray(grain + 170)) == Likeness.DIFFERENT


def test_the_copy_with_the_caption_is_told_at_any_size():
    plain, marked = (records(each, each.reduce(2)) for each in (PHOTO, captioned(PHOTO)))
    assert compare(plain, marked[::-1], DEFAULT_SIMILARITY).caption.tolist() == [1, 1]
    assert compare(marked, plain[::-1], DEFAULT_SIMILARITY).caption.tolist() == [-1, -1]


@pytest.mark.parametrize("width", [520, 400, 320, 240])
def test_a_resized_notice_is_a_copy_and_one_with_other_words_is_not(width):
    def notice(words):
        image = Image.new("RGB", (640, 480), "#eee")
        ImageDraw.Draw(image).multiline_text(
            (320, 240), words, "#777", ImageFont.load_default(26), "mm", align="center"
        )
        return image

    gone, private = (
        notice("Sorry!\nThis photo is no longer available"),
        notice("Sorry!\nOnly its owner may see this one"),
    )
    resized = saved(gone.resize((width, 3 * width // 4)), 85)
    assert likeness(gone, resized) >= Likeness.EDITED
    assert compare(records(private), records(resized), DEFAULT_SIMILARITY).likeness == Likeness.DIFFERENT
