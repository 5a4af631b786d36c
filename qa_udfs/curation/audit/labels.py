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

FLAGGED = 0.3  # `label_fit` is under this
_PLAUSIBLE = 0.2  # the least probability that the image alone gives a plausible label
_ALIKE = 3  # the classes that look most like a class
_MOST_ROWS = 20_000
# The parameters are the weights of `_features`, and the logarithms of the two shares of errors. Their prior's mean is
# near what large sets give. It is narrow, since a small set, or one of distinct classes, says little about the weights.
# Even a set that looks clean has some errors.
_MEAN = np.array([8.0, 30.0, 30.0, 0.0, np.log(0.02), np.log(0.02)])
_SPREAD = np.array([1.0, 5.0, 15.0, 4.0, 2.0, 2.0])
_LEAST = np.array([0, 0, 0, -np.inf, np.log(0.005), np.log(0.005)])
_MOST = np.array([np.inf, np.inf, np.inf, np.inf, np.log(0.25), np.log(0.25)])


@dataclass(frozen=True)
class LabelModel:
    parameters: np.ndarray
    classes: int

    @classmethod
    def fit(cls, reference: Reference, evidence: Evidence) -> "LabelModel":
        """`evidence` is that of rows that have a class."""
        step, classes = -(-len(evidence.classes) // _MOST_ROWS), len(reference.members)
        evidence = Evidence(*(each[::step] for each in evidence))
        features, confusion = _features(evidence), _confusion(reference, evidence.classes)

        def loss(deviations: np.ndarray) -> float:
            joint = cls(_MEAN + _SPREAD * deviations, classes)._joint(features, confusion)
            return (deviations @ deviations / 2 - np.log(joint.sum(axis=1)).sum()) / len(features)

        bounds = np.transpose([_LEAST - _MEAN, _MOST - _MEAN] / _SPREAD)
        return cls(_MEAN + _SPREAD * minimize(loss, np.zeros(len(_MEAN)), bounds=bounds, tol=1e-10).x, classes)

    @property
    def uses_names(self) -> bool:
        return bool(self.parameters[2] > 0)

    def probabilities(self, evidence: Evidence) -> np.ndarray:
        """That each candidate is the true class, given that the row is labelled with the first.

        Here all errors count as equally likely. Between alike classes the model errs most too, and hard examples lie.
        """
        joint = self._joint(_features(evidence), np.full(evidence.classes.shape, 1 / (self.classes - 1)))
        return joint / joint.sum(axis=1, keepdims=True)

    def predictions(self, evidence: Evidence) -> np.ndarray:
        """The likeliest class of each row, whatever its label."""
        best = (_features(evidence) @ self.parameters[:-2]).argmax(axis=1)
        return evidence.classes[np.arange(len(best)), best]

    def _joint(self, features: np.ndarray, confusion: np.ndarray) -> np.ndarray:
        """The probability, given the image, that each candidate is the true class and the first is the label."""
        at_random, to_alike = np.exp(self.parameters[-2:])
        labelled = at_random / (self.classes - 1) + to_alike * confusion
        labelled[:, 0] = 1 - at_random - to_alike
        scores = features @ self.parameters[:-2]
        scores[:, -1] += np.log(self.classes - scores.shape[1] + 1)  # the last candidate stands for all other classes
        return softmax(scores, axis=1) * labelled


def is_plausible(evidence: Evidence) -> np.ndarray:
    """Whether the image alone gives each row's label some chance, under the usual weights.

    Fit the weights only on a reference of such rows. Errors that recur would otherwise be each other's neighbours, and
    the likeliest weights would be those that take them for doubt about the image.
    """
    return softmax(_features(evidence) @ _MEAN[:-2], axis=1)[:, 0] >= _PLAUSIBLE


def _features(evidence: Evidence) -> np.ndarray:
    nearness, has_name = np.nan_to_num(evidence.nearness), ~np.isnan(evidence.naming)
    return np.stack([evidence.regression, nearness, np.nan_to_num(evidence.naming), has_name], axis=-1, dtype=float)


def _confusion(reference: Reference, candidates: np.ndarray) -> np.ndarray:
    """For each candidate, the share of its errors between alike classes that go to the row's label."""
    means = np.array([each.sum(axis=0, dtype=np.float32) for each in reference.members])
    means /= np.linalg.norm(means, axis=1, keepdims=True)
    cosines = means @ means.T
    np.fill_diagonal(cosines, -np.inf)
    shares = 1 / np.arange(1, min(_ALIKE, len(means) - 1) + 1) ** 2
    alike = np.array([np.argsort(-each)[: len(shares)].copy() for each in cosines])
    return (alike[candidates] == candidates[:, :1, None]) @ (shares / shares.sum())
