"""The arithmetic of an audit, on planted vectors and without Spark."""

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from qa_udfs.curation.audit import reference
from qa_udfs.curation.audit.judge import MOST_CLASSES, Judge, sample_quota
from qa_udfs.curation.audit.reference import Reference, without_copies
from qa_udfs.features.packing import unit_vectors
from tests.curation.selection.variety.planted import COPY, LENGTH, around, planted, unit


def classes(sizes, **options):
    vectors, numbers = planted(sizes, **options)
    return unit_vectors(vectors, LENGTH), np.array([f"c{each}" for each in numbers], object)


def verdicts(vectors, labels, names=None):
    return Judge.fit(vectors, labels, lambda _: names or {}).verdicts(vectors, labels)


def flagged(is_flagged):
    return np.flatnonzero(is_flagged).tolist()


def copies(vector, count):
    return around(np.tile(vector, (count, 1)), COPY, np.random.default_rng(1)).astype(np.float32)


def test_a_row_is_predicted_as_by_a_regression_that_was_fitted_without_it():
    vectors, numbers = classes([8, 8, 8])[0], np.repeat([0, 1, 2], 8)
    evidence = Reference.fit(vectors, numbers, np.full((3, LENGTH), np.nan), 0.99).evidence(vectors, numbers)
    for row in (0, 11, 23):
        rest = np.arange(24) != row
        plain = Ridge(reference.RIDGE, fit_intercept=False).fit(vectors[rest], np.eye(3)[numbers[rest]])
        assert evidence.classes[row, 0] == numbers[row]
        assert evidence.regression[row] == pytest.approx(
            plain.predict(vectors[[row]])[0, evidence.classes[row]], abs=5e-3
        )
        nearest = np.sort(vectors[rest & (numbers == numbers[row])] @ vectors[row])[-reference.NEIGHBOURS :]
        assert evidence.nearness[row, 0] == pytest.approx(nearest.mean(), abs=1e-3)


@pytest.mark.parametrize("count", [2, 4, 30])
def test_wrong_labels_get_their_true_class_and_no_right_one_is_flagged(count):
    vectors, truth = classes([20] * count)
    labels, wrong = truth.copy(), [3, 25, 31]
    labels[wrong] = f"c{count - 1}", "c0", "c0"
    found = verdicts(vectors, labels)
    assert flagged(found.is_wrong) == wrong
    assert list(found.other_class[wrong]) == list(truth[wrong])
    assert not found.is_off_topic.any()


@pytest.mark.parametrize("step", [5, 10])
def test_errors_that_all_go_to_one_class_do_not_vouch_for_each_other(step):
    vectors, labels = classes([100] * 10)
    labels[::step] = np.roll(labels, 100)[::step]
    assert flagged(verdicts(vectors, labels).is_wrong) == list(range(0, 1000, step))


def test_copies_do_not_vouch_for_each_others_label_inside_the_sample_or_outside():
    vectors, labels = classes([30, 30, 30])
    vectors[:12], labels[:12] = copies(vectors[0], 12), "c1"
    judge = Judge.fit(vectors[6:], labels[6:], lambda _: {})
    assert flagged(judge.verdicts(vectors, labels).is_wrong) == list(range(12))


def test_a_copy_with_a_wrong_label_does_not_harm_its_original():
    vectors, labels = classes([30, 30])
    vectors[30] = vectors[0]
    assert flagged(verdicts(vectors, labels).is_wrong) == [30]


@pytest.mark.parametrize("has_labels", [True, False])
def test_a_repeated_logo_is_off_topic(has_labels):
    vectors, labels = classes([60, 40])
    vectors[:20] = copies(unit(np.random.default_rng(2).normal(size=LENGTH)), 20)
    found = verdicts(vectors, labels if has_labels else np.full(100, None))
    assert flagged(found.is_off_topic) == list(range(20))
    assert np.isnan(found.label_fit).all() != has_labels


def test_names_are_used_where_they_fit_and_false_ones_change_nothing():
    vectors, labels = classes([20] * 4)
    means = vectors.reshape(4, 20, -1).mean(axis=1)
    true = dict(zip(labels[::20], unit(means - means.mean(axis=0)), strict=True))
    swapped = {"c0": true["c1"], "c1": true["c0"]}
    labels[0] = "c1"
    assert list(Judge.fit(vectors, labels, lambda _: true | swapped).reference.has_name) == [False, False, True, True]
    assert (verdicts(vectors, labels, swapped).label_fit == verdicts(vectors, labels).label_fit).all()
    assert flagged(verdicts(vectors, labels, true | swapped).is_wrong) == [0]


def test_two_classes_that_cannot_be_told_apart_are_not_flagged():
    vectors, labels = classes([60, 30, 30])
    labels[:30] = "twin"
    assert not verdicts(vectors, labels).is_wrong.any()


def test_labels_that_the_images_do_not_predict_are_set_aside():
    vectors = classes([50, 50])[0]
    judge = Judge.fit(vectors, np.array([f"batch{number % 4}" for number in range(100)], object), lambda _: {})
    assert (judge.has_idle_labels, judge.labels) == (True, None)


def test_a_small_class_gets_no_verdict_and_a_row_without_a_label_only_a_topic():
    vectors, labels = classes([30, 30, 4, 20])
    vectors[64:], labels[0] = copies(vectors[64], 20), None
    found = verdicts(vectors, labels)
    assert flagged(np.isnan(found.label_fit)) == [0, *range(60, 84)]
    assert flagged(np.isnan(found.topic_fit)) == list(range(60, 84))
    assert not found.is_off_topic.any()


def test_frames_of_a_fixed_camera_are_no_copies_of_each_other():
    vectors, labels = classes([30, 30], cosine=0.97)
    labels[0] = "c1"
    assert flagged(verdicts(vectors, labels).is_wrong) == [0]


def test_too_few_different_images_give_no_judge():
    vectors = classes([10])[0]
    assert Judge.fit(np.tile(vectors, (5, 1)), np.full(50, None), lambda _: {}) is None


def test_a_chain_of_copies_keeps_every_image_that_copies_no_kept_one(monkeypatch):
    monkeypatch.setattr(reference, "_ROWS_AT_ONCE", 2)
    angles = 0.2 * np.arange(5)
    vectors = np.c_[np.cos(angles), np.sin(angles)]
    assert flagged(without_copies(vectors, np.zeros(5), np.cos(0.3))) == [0, 2, 4]


def test_the_sample_is_bounded_for_any_number_of_classes():
    assert max(count * sample_quota(count) for count in range(1, MOST_CLASSES + 1)) == 60_000
    assert sample_quota(MOST_CLASSES) >= 10
