import numpy as np
import pytest
from PIL import Image, ImageOps

from qa_udfs.curation.duplicates import bands
from qa_udfs.curation.duplicates.alignment import align
from qa_udfs.curation.duplicates.comparison import compare
from qa_udfs.curation.duplicates.threshold import DEFAULT_SIMILARITY
from qa_udfs.features.pictures import SIGNATURE_BYTES, Pictures, as_records
from tests.curation.duplicates.specimens import clouds, records
from tests.lookalikes import bottle
from tests.photos import scenes


def similarity(first, second):
    return compare(records(first), records(second), 0).similarity[0]


@pytest.mark.parametrize(("left", "top"), [(0, 0), (40, 30), (12, 21), (33, 4)])
def test_a_mirrored_crop_is_laid_where_it_was_cut(left, top):
    scene = clouds(1, 400, 300)
    crop = ImageOps.mirror(scene.crop((left, top, left + 360, top + 270)))
    aligned = align(Pictures.unpack(records(scene)), Pictures.unpack(records(crop)))
    np.testing.assert_allclose(
        aligned.windows[0][0], [[top / 300, top / 300 + 0.9], [left / 400, left / 400 + 0.9]], atol=0.01
    )
    np.testing.assert_allclose(aligned.windows[1][0], [[0, 1], [1, 0]], atol=0.01)


def test_a_crop_is_told_from_its_original_and_an_original_is_no_crop_of_its_padded_copy():
    scene = clouds(1, 400, 300)
    crop, padded = scene.crop((40, 0, 400, 300)), ImageOps.expand(scene, 40, "white")
    others = records(crop, crop.rotate(90, expand=True), padded, scene.resize((100, 100)))
    assert compare(records(scene).repeat(4), others, 0).crop.tolist() == [1, 1, 0, 0]
    assert compare(others, records(scene).repeat(4), 0).crop.tolist() == [-1, -1, 0, 0]


def test_a_photo_squeezed_into_a_square_or_toned_sepia_is_a_copy():
    photo = Image.fromarray(scenes()[1])
    assert similarity(photo, photo.resize((224, 224))) >= DEFAULT_SIMILARITY
    assert similarity(photo, ImageOps.colorize(photo.convert("L"), "#20140a", "#fff0d8")) >= DEFAULT_SIMILARITY


def test_one_product_in_two_colours_is_not_a_copy_but_its_grey_print_is():
    red, blue = bottle(0, (200, 30, 30)), bottle(0, (30, 80, 220))
    assert similarity(red, blue) < DEFAULT_SIMILARITY <= similarity(red, red.convert("L"))


def test_a_pair_has_the_same_value_alone_and_in_a_batch():
    first = records(*map(clouds, range(6)))
    second = records(*(clouds(n).crop((n, n, 180, 140)) for n in range(6)))
    alone = [np.concatenate(compare(first[[n]], second[[n]], DEFAULT_SIMILARITY)) for n in range(6)]
    assert np.array_equal(np.transpose(compare(first, second, DEFAULT_SIMILARITY)), alone)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_damaged_signatures_do_no_harm():
    random = np.random.default_rng(0)
    damaged = as_records([bytes(SIGNATURE_BYTES), b"\xff" * SIGNATURE_BYTES, random.bytes(100 * SIGNATURE_BYTES)])
    assert len(bands.hash_entries(np.arange(len(damaged)), damaged))
    assert (compare(damaged[1:], damaged[:-1], 0).similarity < 0.5).all()
