import numpy as np
import pytest
from safetensors.numpy import load_file
from skimage import data

from qa_udfs import extract_features
from qa_udfs.errors import InputError
from qa_udfs.features.packing import packed, unit_vectors
from qa_udfs.features.semantic import checkpoint, graphs
from qa_udfs.features.semantic.prepared import IMAGE_GRAPH, WORD_GRAPH, prepared
from qa_udfs.features.semantic.words import kept_part, text_vectors, token_ids
from qa_udfs.scoring.registry import SEMANTIC, feature_sets
from tests.photos import crop
from tests.semantic import Plain

TEXTS = ["a glass bottle", "a dog on a coast", "图表", "the cat, " * 40]


@pytest.fixture(scope="module")
def plain(tiny_semantic):
    return Plain(load_file(tiny_semantic / checkpoint.WEIGHTS))


def assert_alike(ours, expected):
    """Close to its twin, and far from the others, so that a model which ignored its input would fail."""
    cosines = np.array(ours) @ np.array(expected).T
    assert np.diag(cosines).min() > 0.998
    assert cosines[~np.eye(len(cosines), dtype=bool)].max() < 0.98


def test_images_match_the_plain_model(plain):
    images = [crop(number, 150, 100 + 20 * number) for number in range(4)]
    assert_alike([extract_features(each, "semantic") for each in images], [plain.image(each) for each in images])


def test_words_match_the_plain_model(plain):
    assert_alike(text_vectors(TEXTS), [plain.text(token_ids(text)) for text in TEXTS])


def test_a_text_is_read_the_same_in_any_case_spacing_and_company(tiny_semantic):
    assert (text_vectors(["a dog", " A  Glass\nBOTTLE "])[1] == text_vectors(TEXTS)[0]).all()
    assert np.isfinite(text_vectors(["caf\udce9", ""])).all()


def test_the_part_of_a_long_text_that_is_read(tiny_semantic):
    assert kept_part("a " * 63) is None
    assert kept_part("a " * 63 + "dog") == " ".join("a" * 63)
    assert token_ids("a " * 63 + "dog") == token_ids("a " * 63)


@pytest.mark.parametrize("name", [IMAGE_GRAPH, WORD_GRAPH])
def test_no_pair_of_products_can_overflow_16_bits(tiny_semantic, name):
    """That is how CPUs without VNNI add them, and they would give other vectors."""
    import onnx

    constants = map(onnx.numpy_helper.to_array, onnx.load(prepared(name)).graph.initializer)
    largest = [int(np.abs(each).max()) for each in constants if each.dtype == np.int8]
    assert largest == [graphs.LARGEST_WEIGHT] * 8
    assert 2 * 255 * graphs.LARGEST_WEIGHT < 2**15


def test_a_vector_survives_packing_unchanged(tiny_semantic):
    vector = extract_features(crop(), "semantic")
    assert len(packed(vector)) == 768
    assert (unit_vectors([packed(vector)], 768)[0] == vector).all()
    assert unit_vectors([[3, 4], [0, -2]], 2) == pytest.approx(np.array([[0.6, 0.8], [0, -1]]))


@pytest.mark.parametrize("values", [[b"\1\2\3"], [b"\0\0"], [[1, np.nan]], [[1, 2], [1]]])
def test_a_vector_without_a_direction_or_of_another_length_is_refused(values):
    with pytest.raises(InputError, match="stored vector"):
        unit_vectors(values, 2)


def test_it_is_left_out_of_all():
    assert SEMANTIC not in feature_sets("all")
    assert feature_sets("all,semantic")[-1] == SEMANTIC


def test_the_real_model_finds_photos_by_words_in_several_languages(real_semantic):
    photos = [data.astronaut(), data.coffee(), data.chelsea(), data.rocket()]
    vectors = np.array([extract_features(each, "semantic") for each in photos])
    for texts in (["an astronaut", "a cup of coffee", "a cat", "a rocket"], ["Astronautin", "un café", "猫", "ракета"]):
        assert list((text_vectors(texts) @ vectors.T).argmax(axis=1)) == [0, 1, 2, 3]
    # As the tokenizer in `transformers` gives them.
    assert token_ids("A glass bottle")[:5] == [235250, 5570, 12989, 1, 0]


@pytest.mark.slow
def test_the_real_model_matches_the_plain_one(real_semantic):
    plain, images = Plain(load_file(checkpoint.checkpoint_file(checkpoint.WEIGHTS))), [data.chelsea(), data.coffee()]
    assert min(extract_features(each, "semantic") @ plain.image(each) for each in images) > 0.99
    assert min(text_vectors([text])[0] @ plain.text(token_ids(text)) for text in TEXTS) > 0.99
