"""How well classes are predicted, on images that were not learned from."""

import warnings
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from qa_udfs.learners import classifier

Answers = tuple[np.ndarray, np.ndarray]  # each row's predicted class, by name, and its confidence
_BINS = 10


class Examples(NamedTuple):
    """Rows of one group are copies of one image, and never lie on both sides of a split."""

    vectors: np.ndarray
    names: np.ndarray  # of each row's class
    groups: np.ndarray
    is_random: np.ndarray  # whether `label` chose the row at random

    def take(self, rows: np.ndarray) -> "Examples":
        return Examples(*(column[rows] for column in self))


def trained_on(data: Examples, vectors: np.ndarray) -> Answers:
    """What a classifier that has learned from `data` says of `vectors`."""
    names, classes = np.unique(data.names, return_inverse=True)
    if len(names) == 1:
        return names.repeat(len(vectors)), np.ones(len(vectors))
    arrays = classifier.fit(data.vectors, classes, data.groups, data.is_random).arrays
    numbers, confidence = classifier.predict(arrays, vectors)
    return names[numbers], confidence


def cross_validated(data: Examples, folds: int, seed: int) -> Answers:
    """Each row is tested once. The folds keep groups whole, and share out each class as evenly as that allows."""
    from sklearn.model_selection import StratifiedGroupKFold

    predicted, confidence = data.names.copy(), np.zeros(len(data.names))
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # that a class has fewer rows than folds
        splitter = StratifiedGroupKFold(folds, shuffle=True, random_state=seed)
        splits = list(splitter.split(data.names, data.names, data.groups))
    for train, test in splits:
        if len(test):
            predicted[test], confidence[test] = trained_on(data.take(train), data.vectors[test])
    return predicted, confidence


def figures(truth: np.ndarray, predicted: np.ndarray, confidence: np.ndarray) -> dict[str, Any]:
    """A precision or recall that has nothing to be measured on is None. The matrix has a row for each true class."""
    names, numbers = np.unique([truth, predicted], return_inverse=True)
    matrix = np.zeros((len(names), len(names)), int)
    np.add.at(matrix, tuple(numbers), 1)
    classes = {
        name: {"images": int(images), "precision": _share(right, claimed), "recall": _share(right, images)}
        for name, right, claimed, images in zip(names, matrix.diagonal(), matrix.sum(0), matrix.sum(1), strict=True)
    }
    return {
        "balanced_accuracy": fmean(each["recall"] or 0 for each in classes.values() if each["images"]),
        "accuracy": float(np.mean(truth == predicted)),
        "calibration_error": calibration_error(truth == predicted, confidence),
        "classes": classes,
        "confusion_matrix": matrix.tolist(),
    }


def calibration_error(is_right: np.ndarray, confidence: np.ndarray) -> float:
    """The expected calibration error: the mean gap between confidence and accuracy, in bins of equal width."""
    bins = np.minimum(confidence * _BINS, _BINS - 1).astype(int)
    return float(np.abs(np.bincount(bins, confidence - is_right)).sum() / len(bins))


def _share(part: int, whole: int) -> float | None:
    return float(part / whole) if whole else None
