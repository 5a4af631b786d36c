"""How `label` uses the names of the classes. A class's planted direction stands in for the vector of its name."""

import numpy as np
import pytest

from qa_udfs.errors import SetupError
from qa_udfs.features.semantic import words
from qa_udfs.labelling.label_file import LabelFile
from qa_udfs.labelling.names import candidates, description, name_vectors
from qa_udfs.labelling.session import Session
from tests.classes import clouds, sample_of
from tests.labelling.test_session import label_pages, shown

NAMES = np.array(["other", "bottle"], object)
VECTORS, CLASSES = clouds([1960, 40], gap=4)
RIGHT, WRONG = np.eye(24)[1], np.eye(24)[5]


def start(folder, direction):
    file = LabelFile(folder / "labels.csv", ratings=False)
    return Session(sample_of(VECTORS), file, NAMES, words={"bottle": direction})


def chosen_as(session, reason):
    return [row for row, entry in session.file.entries().items() if entry.chosen == reason]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("glass_bottle", "glass bottle"),
        ("n01484850-greatWhite shark", "great white shark"),
        ("001.Black_footed_Albatross", "black footed albatross"),
        ("formula1", "formula1"),
        ("Boeing 747", "boeing 747"),
        ("high jump", "high jump"),
        ("Flasche", "flasche"),
        ("猫", "猫"),
        ("बिल्ली", "बिल्ली"),
    ],
)
def test_a_name_is_read_as_words(name, text):
    assert description(name) == text


@pytest.mark.parametrize(
    "name",
    [
        "Keep",
        "drop",
        "other",
        "n01440764",
        "3",
        "good",
        "B",
        "class_2",
        "label7",
        "-1",
        "_",
        "其他",
        "not_fencing",
        "NonFencing",
        "ohne Logo",
        "everything else",
    ],
)
def test_a_name_that_describes_no_image_is_not_used(name):
    assert description(name) is None


def test_the_text_model_is_asked_only_for_names_that_help_and_may_be_missing(monkeypatch, capsys):
    asked = []

    def offline(texts):
        asked.extend(texts)
        raise SetupError("no network")

    monkeypatch.setattr(words, "text_vectors", offline)
    assert name_vectors(["keep", "drop"]) == name_vectors(["bottle", "other"], ["Bottle"] * 50) == {}
    assert (asked, capsys.readouterr().err) == ([], "")
    assert name_vectors(["bottle", "not_bottle"]) == {}
    assert ["bottle" in text for text in asked] == [True]
    assert "Warning: going on without the class names: no network" in capsys.readouterr().err


def test_the_first_page_shows_a_rare_class_and_only_the_random_labels_are_measured(tmp_path):
    session = start(tmp_path, RIGHT)
    assert len(set(shown(session))) == 20
    assert CLASSES[shown(session)].sum() >= 9
    label_pages(session, NAMES[CLASSES], 5)
    random = sorted(chosen_as(session, "random"))
    assert random == list(range(len(random)))
    assert CLASSES[chosen_as(session, "named")].mean() > 0.8
    summary = session.state()["estimate"]
    assert sum(map(sum, summary["measured"]["confusion_matrix"])) == len(random) < 30


def test_a_name_that_misleads_is_given_up_and_a_second_start_knows_it(tmp_path):
    session = start(tmp_path, WRONG)
    label_pages(session, NAMES[CLASSES], 4)
    wasted = len(chosen_as(session, "named"))
    assert 5 <= wasted <= 15
    label_pages(resumed := start(tmp_path, WRONG), NAMES[CLASSES], 1)
    assert len(chosen_as(resumed, "named")) <= wasted


def test_candidates_that_are_passed_over_count_against_the_name(tmp_path):
    session, best = start(tmp_path, WRONG), set(np.argsort(-VECTORS @ WRONG)[:40])
    assert len(best & set(shown(session))) >= 10
    session.turn_page()
    assert len(best & set(shown(session))) <= 4


def test_the_class_with_the_fewest_labels_comes_first_and_no_row_twice():
    rows = np.arange(100)
    rankings = {"a": rows, "b": rows[::-1], "c": rows[::-1]}
    assert candidates(rankings, dict.fromkeys(range(8), "a"), rows[8:], 3) == [99, 98, 97]
    assert candidates(rankings, {}, rows[:0], 3) == []
