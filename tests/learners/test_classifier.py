import numpy as np
import pytest
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics import balanced_accuracy_score, confusion_matrix, precision_recall_fscore_support

from qa_udfs.evaluation.classification import Examples, calibration_error, cross_validated, figures
from qa_udfs.learners import classifier
from tests.classes import clouds


def fit(vectors, classes, random_rows=0):
    rows = np.arange(len(classes))
    return classifier.fit(vectors, classes, rows, rows < random_rows).arrays


def test_outputs_and_held_out_outputs_match_scikit_learns_kernel_ridge():
    vectors, classes = clouds([20, 12, 8])
    groups = np.r_[np.arange(30), [30] * 4, [31] * 6]
    arrays, held_out = classifier.fit(vectors, classes, groups, groups >= 0)
    units = classifier.unit_vectors(arrays, vectors)
    kernel = np.exp(classifier.SHARPNESS * (units @ units.T - 1)) + 1

    def outputs(learned):
        ridge = KernelRidge(alpha=classifier.PENALTY, kernel="precomputed")
        return ridge.fit(kernel[learned][:, learned], np.eye(3)[classes[learned]]).predict(kernel[:, learned])

    def log_odds(probabilities):
        return (np.log(probabilities) - arrays["biases"]) @ [1, -1, 0]

    whole = outputs(groups >= 0) @ [1, -1, 0]
    ours = log_odds(classifier.probabilities(arrays, vectors))
    slope = ours @ whole / (whole @ whole)
    assert ours == pytest.approx(slope * whole, abs=0.02)
    refitted = np.array([outputs(groups != group)[row] for row, group in enumerate(groups)])
    assert log_odds(held_out) == pytest.approx(slope * refitted @ [1, -1, 0], abs=0.02)


@pytest.mark.parametrize("labels", [400, 3000])
def test_a_class_of_one_in_fifty_is_found_and_confidence_is_calibrated(labels):
    arrays = fit(*clouds([labels * 49 // 50, labels // 50]))
    vectors, truth = clouds([9800, 200], seed=1)
    predicted, confidence = classifier.predict(arrays, vectors)
    assert len(arrays["centres"]) <= classifier.MOST_CENTRES
    assert balanced_accuracy_score(truth, predicted) > 0.88
    assert calibration_error(predicted == truth, confidence) < 0.03


@pytest.mark.parametrize(("random_rows", "odds"), [(0, 4), (98, 4), (47, 8)])
def test_the_random_labels_correct_the_share_of_a_class_that_was_sought_out(random_rows, odds):
    classes = np.repeat([0, 1, 0, 1], [45, 2, 34, 17])
    shares = fit(clouds([98])[0], classes, random_rows)["shares"]
    assert shares[0] / shares[1] == pytest.approx(odds, rel=0.03)


@pytest.mark.parametrize(("gap", "accuracy"), [(0, 1 / 3), (1.5, 0.7)])
def test_confidence_is_low_where_the_classes_overlap(gap, accuracy):
    vectors, truth = clouds([2000] * 3, seed=1, gap=gap)
    predicted, confidence = classifier.predict(fit(*clouds([150] * 3, gap=gap)), vectors)
    assert (predicted == truth).mean() == pytest.approx(accuracy, abs=0.06)
    assert calibration_error(predicted == truth, confidence) < 0.05


def test_equal_vectors_give_finite_answers():
    arrays = fit(np.ones((10, 8), np.float32), np.arange(10) % 2)
    assert classifier.predict(arrays, np.arange(16.0).reshape(2, 8))[1] == pytest.approx(0.5, abs=0.05)


def test_copies_on_both_sides_would_flatter_and_groups_prevent_it():
    vectors, classes = clouds([40, 40], gap=0)
    vectors, names, groups = vectors.repeat(3, axis=0), np.array(["a", "b"], object)[classes.repeat(3)], np.arange(240)
    leaking, honest = (
        cross_validated(Examples(vectors, names, each, groups >= 0), 5, 0)[0] for each in (groups, groups // 3)
    )
    assert (leaking == names).mean() > 0.9
    assert (honest == names).mean() < 0.65


def test_figures_match_scikit_learn():
    truth, predicted = np.random.default_rng(0).choice(np.array(["a", "b", "c"], object), (2, 60))
    found = figures(truth, predicted, np.full(60, 0.9))
    precision, recall, _, images = precision_recall_fscore_support(truth, predicted)
    assert found["balanced_accuracy"] == pytest.approx(balanced_accuracy_score(truth, predicted))
    assert found["confusion_matrix"] == confusion_matrix(truth, predicted).tolist()
    assert [list(each.values()) for each in found["classes"].values()] == np.c_[images, precision, recall].tolist()
    assert found["calibration_error"] == pytest.approx(0.9 - (truth == predicted).mean())
