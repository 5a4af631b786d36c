"""The sample that every row is compared with, and what it says of a row when the row and its copies are left out.

There are no folds. Ridge regression is a weighted sum over its examples, so any of them can be taken out of one
prediction, and rows inside and outside the sample are judged alike. No Spark.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import inv

NO_CLASS = -1
# The classes that are weighed for a row: its own, those that the regression ranks highest, and last a middling one
# that stands for all the rest.
CANDIDATES = 7
NEIGHBOURS = 5
RIDGE = 0.1
# Two images are copies if their distance, one less the cosine, is under both this and a share of the usual distance
# within a class. The share matters for a fixed camera, all of whose frames are near.
_COPY_DISTANCE, _COPY_SHARE, _LEAST_DISTANCE = 0.06, 0.25, 0.002
_NAME_QUANTILE = 0.9  # a name is used if the class's median image matches it better than this share of other images
_ROWS_AT_ONCE = 1024


class Evidence(NamedTuple):
    """Each array has a row for each image, and a column for each of its candidates. Its own class comes first."""

    classes: np.ndarray
    regression: np.ndarray  # near 1 for the right class, and near 0 for others
    nearness: np.ndarray  # the mean cosine to the nearest images of the class; NaN if all of them are copies
    naming: np.ndarray  # the cosine to the class's name, less that of its median image; NaN without a name


@dataclass(frozen=True)
class Reference:
    members: list[np.ndarray]  # the vectors of each class, in float16
    copy_cosine: float
    inverse: np.ndarray  # of the regression's normal matrix
    weights: np.ndarray  # a column for each class
    names: np.ndarray  # a vector for each class, which is NaN if it has no name that helps
    usual_naming: np.ndarray

    @classmethod
    def fit(cls, vectors: np.ndarray, labels: np.ndarray, names: np.ndarray, copy_cosine: float) -> "Reference":
        """`vectors` have a norm of 1, and no copies within a class. `labels` index `names`."""
        members = [vectors[labels == number].astype(np.float16) for number in range(len(names))]
        normal = (vectors.T @ vectors).astype(float) + RIDGE * np.eye(vectors.shape[1])
        inverse = inv(normal).astype(np.float32)
        sums = np.array([each.sum(axis=0, dtype=np.float32) for each in members])
        usual, helps = np.zeros(len(names), np.float32), np.zeros(len(names), bool)
        others = np.random.default_rng(0).permutation(len(vectors))[: 4 * _ROWS_AT_ONCE]
        for number, cosines in enumerate(names @ vectors[others].T):
            if len(members[number]) and len(rest := cosines[labels[others] != number]):
                usual[number] = np.median(members[number] @ names[number])
                helps[number] = usual[number] > np.quantile(rest, _NAME_QUANTILE)
        return cls(members, copy_cosine, inverse, inverse @ sums.T, np.where(helps[:, None], names, np.nan), usual)

    @property
    def has_name(self) -> np.ndarray:
        return ~np.isnan(self.names[:, 0])

    def evidence(self, vectors: np.ndarray, labels: np.ndarray) -> Evidence:
        """`labels` may have NO_CLASS."""
        starts = range(0, len(vectors), 4 * _ROWS_AT_ONCE)
        parts = [self._evidence(*(each[n : n + 4 * _ROWS_AT_ONCE] for each in (vectors, labels))) for n in starts]
        return Evidence(*map(np.concatenate, zip(*parts, strict=True)))

    def _evidence(self, vectors: np.ndarray, labels: np.ndarray) -> Evidence:
        scores, count = vectors @ self.weights, min(CANDIDATES, len(self.members))
        order = np.where(np.arange(len(self.members)) == labels[:, None], -np.inf, -scores)
        middle = (len(self.members) + count - 2) // 2
        classes = np.argpartition(order, (0, max(count - 2, 0), middle))[:, [*range(count - 1), middle]]
        nearness, naming, seen = (np.zeros(classes.shape, np.float32) for _ in range(3))
        influence = vectors @ self.inverse  # its product with an example is that example's weight in the prediction
        for number in np.unique(classes):
            members, (rows, places) = self.members[number].astype(np.float32), np.nonzero(classes == number)
            for start in range(0, len(rows), _ROWS_AT_ONCE):
                at = rows[start : start + _ROWS_AT_ONCE], places[start : start + _ROWS_AT_ONCE]
                some = vectors[at[0]]
                cosines = some @ members.T
                is_copy = cosines >= self.copy_cosine
                copied = np.flatnonzero(is_copy.any(axis=1))
                seen[at[0][copied], at[1][copied]] = (influence[at[0][copied]] * (is_copy[copied] @ members)).sum(1)
                cosines[is_copy] = -np.inf
                nearness[at], naming[at] = _mean_of_highest(cosines), some @ self.names[number]
        rest = np.maximum(1 - seen.sum(axis=1, keepdims=True), 0.1)
        regression = (np.take_along_axis(scores, classes, 1) - seen) / rest
        return Evidence(classes, regression, nearness, naming - self.usual_naming[classes])


def copy_cosine(vectors: np.ndarray, labels: np.ndarray) -> float:
    """The cosine from which two of these images count as copies."""
    order = np.lexsort((np.random.default_rng(0).random(len(labels)), labels))
    pairs = np.flatnonzero(np.diff(labels[order]) == 0)[:: max(len(labels) // _ROWS_AT_ONCE, 1)]
    distances = 1 - np.einsum("ij,ij->i", vectors[order[pairs]], vectors[order[pairs + 1]])
    usual = np.quantile(distances, 0.75) if len(pairs) else 1
    return 1 - float(np.clip(_COPY_SHARE * usual, _LEAST_DISTANCE, _COPY_DISTANCE))


def without_copies(vectors: np.ndarray, labels: np.ndarray, least: float) -> np.ndarray:
    """Whether each image is the first of its class with a cosine of `least` to it. A repeated logo then counts once."""
    is_first = np.ones(len(vectors), bool)
    for number in np.unique(labels):
        rows = np.flatnonzero(labels == number)
        own = vectors[rows]
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            is_copy = np.tril(own[start : start + _ROWS_AT_ONCE] @ own[: start + _ROWS_AT_ONCE].T >= least, start - 1)
            for row in np.flatnonzero(is_copy.any(axis=1)):
                is_first[rows[start + row]] = not is_first[rows[np.flatnonzero(is_copy[row])]].any()
    return is_first


def _mean_of_highest(cosines: np.ndarray) -> np.ndarray:
    if cosines.shape[1] > NEIGHBOURS:
        cosines = np.partition(cosines, -NEIGHBOURS)[:, -NEIGHBOURS:]
    counts = np.isfinite(cosines).sum(axis=1)
    return np.where(counts > 0, np.nan_to_num(cosines, neginf=0).sum(axis=1) / counts.clip(1), np.nan)
