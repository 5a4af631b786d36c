import re

import pytest

from qa_udfs.inputs.attachments.words import WORDS, Sign, has_mask_word, possible_subjects


@pytest.mark.parametrize(
    ("word", "signs"),
    [
        ("mask", {Sign.PATH, Sign.ENDING, Sign.LOSSY_MASK}),
        ("labels", {Sign.PATH, Sign.MAP_ENDING, Sign.FOLDER}),
        ("flow", {Sign.MAP_ENDING, Sign.SHADED_MAP}),
        ("segmentationclass", {Sign.PATH, Sign.FOLDER}),
        ("cat", set()),
    ],
)
def test_a_word_is_a_sign_only_in_its_own_places(word, signs):
    assert {sign for sign in Sign if re.fullmatch(WORDS[sign], word)} == signs


def test_a_compound_marks_a_path_and_is_no_prefix_of_a_stem():
    assert has_mask_word("train/roadmasks")
    assert "7" in possible_subjects("mask_7")
    assert "7" not in possible_subjects("roadmask_7")
