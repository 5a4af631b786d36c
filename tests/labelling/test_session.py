from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from qa_udfs.errors import LabelError
from qa_udfs.labelling.label_file import LabelFile
from qa_udfs.labelling.session import RATINGS, Session
from qa_udfs.labels.reader import read_labels
from tests.classes import clouds, sample_of

NAMES = np.array(["keep", "drop"], object)


@pytest.fixture
def start(tmp_path):
    def session(sample, classes=NAMES):
        return Session(sample, LabelFile(tmp_path / "labels.csv", ratings=classes is RATINGS), classes)

    return session


def shown(session):
    return [each["row"] for each in session.state()["page"]]


def label_pages(session, truth, pages):
    for _ in range(pages):
        session.set_labels({row: truth[row] for row in shown(session)})
        session.turn_page()


def test_the_first_page_is_varied_enough_to_show_small_clusters(start):
    vectors, classes = clouds([900, 25, 25, 25, 25], gap=8)
    assert set(classes[shown(start(sample_of(vectors)))]) == {0, 1, 2, 3, 4}


def test_later_pages_lie_at_the_boundary_and_the_estimate_is_of_the_table(start):
    vectors, _ = clouds([2000], gap=0, length=4)
    truth = NAMES[(vectors[:, 0] > 0.84).astype(int)]
    session = start(sample_of(vectors))
    label_pages(session, truth, 6)
    entries = session.file.entries()
    uncertain = [row for row, entry in entries.items() if entry.chosen == "uncertain"]
    assert np.median(np.abs(vectors[uncertain, 0] - 0.84)) < 0.4
    random = sorted(row for row, entry in entries.items() if entry.chosen == "random")
    assert random[:30] == list(range(30))
    summary = session.state()["estimate"]
    assert summary["random"] == len(random) == sum(map(sum, summary["measured"]["confusion_matrix"]))
    assert summary["dropped"] == pytest.approx(10 * (truth == "drop").sum(), rel=0.2)


def test_labels_that_mean_nothing_are_measured_as_chance(start):
    vectors, classes = clouds([300, 300], gap=0)
    session = start(sample_of(vectors))
    label_pages(session, NAMES[classes], 14)
    assert session.state()["estimate"]["measured"]["balanced_accuracy"] < 0.65


def test_more_like_this_finds_a_rare_class(start):
    vectors, classes = clouds([980, 20], gap=8)
    session = start(sample_of(vectors))
    session.show_like(next(row for row in shown(session) if classes[row]))
    assert classes[shown(session)].sum() >= 17


def test_each_image_comes_once_and_a_skipped_one_comes_last(start):
    vectors, classes = clouds([25, 25])
    sample = sample_of(vectors)
    session, seen = start(replace(sample, hashes=sample.hashes[:45] + sample.hashes[:5])), Counter()
    skipped = shown(session)[0]
    for _ in range(3):
        seen.update(shown(session))
        session.set_labels({row: NAMES[classes[row]] for row in shown(session) if row != skipped})
        session.turn_page()
    assert seen == Counter(range(45))
    assert shown(session) == [skipped]
    label_pages(session, NAMES[classes], 1)
    assert shown(session) == []


def test_a_second_start_resumes_with_a_spreadsheets_new_class(start):
    vectors, classes = clouds([50, 50])
    first = start(sample_of(vectors))
    labelled = shown(first)
    label_pages(first, NAMES[classes], 1)
    first.file.path.write_text(first.file.path.read_text().replace("keep", "unsure", 1).replace("drop", "Drop"))
    second = start(sample_of(vectors))
    counts = {each["name"]: each["labels"] for each in second.state()["classes"]}
    assert counts == {"keep": 19 - classes[labelled].sum(), "drop": classes[labelled].sum(), "unsure": 1}
    assert second.estimate
    assert not set(shown(second)) & set(labelled)


def test_ratings_make_a_file_of_ratings(start):
    vectors, _ = clouds([300], gap=0, length=4)
    truth = np.clip(np.rint(3 + 1.2 * vectors[:, 0]), 1, 5).astype(int)
    session = start(sample_of(vectors), RATINGS)
    label_pages(session, list(map(str, truth)), 4)
    assert session.state()["estimate"]["measured"]["srcc"] > 0.7
    (labels,) = read_labels(session.file.path)
    assert labels.higher_is_better
    assert [each.rating for each in labels.rows] == [truth[int(each.sha256, 16)] for each in labels.rows]
    session.file.path.write_text("path,mos\n/in/0.jpg,61\n")
    with pytest.raises(LabelError, match=r"61 of /in/0\.jpg is not 1 to 5"):
        session.turn_page()
