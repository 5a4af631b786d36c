import numpy as np
import pytest
from PIL import Image, ImageEnhance

from benchmarks.duplicates_edits import clouds, saved
from qa_udfs.curation.duplicates.comparison import Likeness, compare
from qa_udfs.curation.duplicates.threshold import DEFAULT_SIMILARITY
from qa_udfs.features.pictures import VERSION_BYTES, as_records
from tests.curation.duplicates.specimens import records
from tests.photos import scenes

RED, ORANGE, YELLOW, PINK, SKY = (200, 30, 30), (240, 130, 20), (235, 200, 30), (240, 170, 190), (170, 205, 240)


def printed(ink, ground=(255, 255, 255)):
    """A fine pattern that covers about half of the ground."""
    cover = np.clip((np.asarray(clouds(7, 640, 480).convert("L").reduce(2), float) - 128) / 20 + 0.5, 0, 1)
    return Image.fromarray((ground + cover[..., None] * np.subtract(ink, ground)).astype(np.uint8))


def balanced(image, gains):
    return Image.fromarray((np.asarray(image) * gains).clip(0, 255).astype(np.uint8))


def compared(first, second, version=2):
    """The comparison of the pair, either way round."""
    pair = as_records(
        [bytes([version]) + each.tobytes()[1 : VERSION_BYTES[version]] for each in records(first, second)]
    )
    return compare(pair, pair[::-1], DEFAULT_SIMILARITY)


@pytest.mark.parametrize("version", VERSION_BYTES)
@pytest.mark.parametrize("ground", [(255, 255, 255), (20, 20, 20)], ids=["on white", "on black"])
@pytest.mark.parametrize("inks", [(RED, YELLOW), (RED, ORANGE), (ORANGE, YELLOW), (PINK, SKY)], ids=str)
def test_one_pattern_in_two_colours_is_two_images(inks, ground, version):
    assert compared(*(printed(ink, ground) for ink in inks), version).similarity.max() < DEFAULT_SIMILARITY


@pytest.mark.parametrize("image", [printed(RED), Image.fromarray(scenes()[1])], ids=["print", "photo"])
@pytest.mark.parametrize(
    "edit",
    [
        lambda image: image.convert("L"),
        lambda image: saved(image, 20),
        lambda image: ImageEnhance.Color(image).enhance(0.5),
        lambda image: ImageEnhance.Color(image).enhance(1.2),
        lambda image: ImageEnhance.Contrast(image).enhance(0.8),
        lambda image: balanced(image, [0.8, 0.8, 0.8]),
        lambda image: balanced(image, [1, 0.97, 0.92]),
        lambda image: balanced(image, [0.92, 0.97, 1]),
    ],
    ids=["greyed", "recompressed", "paler", "more vivid", "flatter", "darker", "warmer", "cooler"],
)
def test_an_edit_of_the_colours_leaves_a_copy(image, edit):
    assert compared(image, edit(image)).likeness.min() >= Likeness.EDITED
