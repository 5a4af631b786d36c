"""Wrong labels: the probability that a row's label is right, given its image and how often labels are wrong here.

A softmax over the candidates weighs the kinds of evidence. A label is taken to be the true class, except for a share
that went to a class at random and a share that went to one that looks alike. The weights and both shares are those that
make the set's own labels most likely. So names that do not help get no weight, and in a clean set a flag needs more
evidence than in a noisy one. No Spark.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from qa_udfs.curation.audit.reference import Evidence, Reference

FLAGGED = 0.2  # `label_fit` is under this
_ALIKE = 3  # the classes that look most like a class
_ERRORS = np.log([0.005, 0.25])  # the bounds on each share. Even a set that looks clean has some errors
# The prior on the parameters, which steadies a small or very clean set. Its mean is near what large sets give.
_START = np.array([8.0, 30.0, 30.0, 0.0, np.log(0.02), np.log(0.02)])
_BOUNDS = [(0, None), (0, None), (0, None), (None, None), tuple(_ERRORS), tuple(_ERRORS)]
_SPREAD = np.array([4.0, 15.0, 40.0, 4.0, 2.0, 2.0])
_MOST_ROWS = 20_000


@dataclass(frozen=True)
class LabelModel:
    parameters: np.ndarray  # the weights, and the logarithms of the two shares of errors
    alike: np.ndarray  # for each class, the most alike others in their order

    @classmethod
    def fit(cls, reference: Reference, evidence: Evidence) -> "LabelModel":
        """`evidence` is that of rows that have a class."""
        alike, step = _alike_classes(reference), -(-len(evidence.classes) // _MOST_ROWS)
        evidence = Evidence(*(each[::step] for each in evidence))
        features, confusion = _features(evidence), _confusion(alike, evidence.classes)

        def loss(parameters: np.ndarray) -> float:
            likelihood = np.log(_joint(parameters, features, confusion, len(alike)).sum(axis=1)).sum()
            return (np.square((parameters - _START) / _SPREAD).sum() / 2 - likelihood) / len(features)

        scaled = [
            (low and low / unit, high and high / unit) for (low, high), unit in zip(_BOUNDS, _SPREAD, strict=True)
        ]
        return cls(_SPREAD * minimize(lambda x: loss(x * _SPREAD), _START / _SPREAD, bounds=scaled, tol=1e-10).x, alike)

    @property
    def uses_names(self) -> bool:
        return bool(self.parameters[2] > 0)

    def probabilities(self, evidence: Evidence) -> np.ndarray:
        """That each candidate is the true class, given that the row is labelled with the first."""
        joint = _joint(self.parameters, _features(evidence), _confusion(self.alike, evidence.classes), len(self.alike))
        return joint / joint.sum(axis=1, keepdims=True)

    def predictions(self, evidence: Evidence) -> np.ndarray:
        """The likeliest class of each row, whatever its label."""
        best = (_features(evidence) @ self.parameters[:-2]).argmax(axis=1)
        return evidence.classes[np.arange(len(best)), best]


def _features(evidence: Evidence) -> np.ndarray:
    nearness = np.nan_to_num(evidence.nearness)
    has_name = ~np.isnan(evidence.naming)
    return np.stack([evidence.regression, nearness, np.nan_to_num(evidence.naming), has_name], axis=-1, dtype=float)


def _alike_classes(reference: Reference) -> np.ndarray:
    means = np.array([each.sum(axis=0, dtype=np.float32) for each in reference.members])
    means /= np.linalg.norm(means, axis=1, keepdims=True).clip(1e-9)
    cosines = means @ means.T
    np.fill_diagonal(cosines, -np.inf)
    return np.array([np.argsort(-each)[: min(_ALIKE, len(means) - 1)] for each in cosines])


def _confusion(alike: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """For each candidate, the share of its errors between alike classes that go to the row's label."""
    shares = 1 / np.arange(1, alike.shape[1] + 1) ** 2
    return (alike[classes] == classes[:, :1, None]) @ (shares / shares.sum())


def _joint(parameters: np.ndarray, features: np.ndarray, confusion: np.ndarray, classes: int) -> np.ndarray:
    """The probability, given the image, that each candidate is the true class and the first is the label."""
    at_random, to_alike = np.exp(parameters[-2:])
    labelled = at_random / (classes - 1) + to_alike * confusion
    labelled[:, 0] = 1 - at_random - to_alike
    scores = features @ parameters[:-2]
    scores[:, -1] += np.log(classes - scores.shape[1] + 1)
    return softmax(scores, axis=1) * labelled
