"""Regression and classification on the NSS features, with learned weights for 372 basis kernels."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from qa_udfs.learners.rbf import squared_distances
from qa_udfs.learners.samples import Arrays, Prediction, Samples
from qa_udfs.learners.simple_mkl import simple_mkl
from qa_udfs.learners.svr import Solution, solve_classification, solve_regression

# The paper's costs, 10,000 and 2,000 for regression and 800 for classes, are for kernels of unit
# trace on about 640, 128 and 640 rows. These are the same costs for kernels of unit diagonal.
REGRESSION_COST = 15.6
CLASSIFICATION_COST = 1.25

# The basis kernels of NSS-GS and NSS-TS are 31 distances at these 12 bandwidths.
BANDWIDTHS = (0.001, 0.01, 0.05, 0.1, 0.5, 1, 3, 6, 10, 20, 50, 100)
# An empty bin counts as this much, so that the divergence is finite.
PROBABILITY_FLOOR = 1e-4
# exp(-60) is nothing beside 1, and far above float32's slow subnormal range.
_SMALLEST_EXPONENT = -60


class Distance(NamedTuple):
    columns: slice
    divergence: bool = False  # symmetric Kullback-Leibler, or else squared Euclidean
    logarithmic: bool = False  # the features are log2 of positive quantities


_PARTS = [
    *((slice(128 * band, 128 * (band + 1)), False) for band in range(12)),
    (slice(1536, 1638), False),
    (slice(1638, 1646), True),
    (slice(1646, 1654), True),
]
DISTANCES = [
    *(Distance(columns, divergence, logarithmic) for columns, logarithmic in _PARTS for divergence in (False, True)),
    Distance(slice(0, 1654)),
]
# A Gaussian kernel on all features, of middling width.
GENERAL_KERNEL = (len(DISTANCES) - 1) * len(BANDWIDTHS) + BANDWIDTHS.index(1)


def fit(samples: Samples) -> Arrays:
    return _fit(samples, partial(solve_regression, scores=samples.scores, cost=REGRESSION_COST))


def fit_classifier(samples: Samples, classes: np.ndarray) -> Arrays:
    return _fit(samples, partial(solve_classification, classes=classes, cost=CLASSIFICATION_COST))


def predict(arrays: Arrays, features: np.ndarray) -> Prediction:
    return Prediction(decide(arrays, features)[:, 0])


def decide(arrays: Arrays, features: np.ndarray) -> np.ndarray:
    weights = arrays["weights"].reshape(len(DISTANCES), len(BANDWIDTHS))
    combined = np.zeros((len(features), len(arrays["support"])))
    for index in np.flatnonzero(weights.any(axis=1)):
        relative = distances(DISTANCES[index], features, arrays["support"]) / arrays["units"][index]
        for width in np.flatnonzero(weights[index]):
            combined += weights[index, width] * kernel(relative, BANDWIDTHS[width])
    return combined @ arrays["coefficients"] + arrays["intercepts"]


def _fit(samples: Samples, solve: Callable[[np.ndarray], Solution]) -> Arrays:
    from threadpoolctl import threadpool_limits

    rows = samples.features.astype(np.float16)  # as stored
    # BLAS rounds by how it shares a product among its threads, and the model would depend on their number.
    with threadpool_limits(1):
        kernels = BasisKernels(rows)
        result = simple_mkl(kernels, solve, start=GENERAL_KERNEL)
    return {
        **result.solution.arrays(),
        "support": rows[result.solution.support],
        "weights": result.weights,
        "units": kernels.units,
        "gap": np.array(result.gap),
    }


def distances(kind: Distance, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    first, second = first[:, kind.columns], second[:, kind.columns]
    if not kind.divergence:
        return squared_distances(first, second)
    p, q = _as_distribution(first, kind), _as_distribution(second, kind)
    log_p, log_q = np.log(p), np.log(q)
    own = (p * log_p).sum(axis=1)[:, None] + (q * log_q).sum(axis=1)
    return np.maximum(own - p @ log_q.T - log_p @ q.T, 0)


def kernel(relative_distances: np.ndarray, bandwidth: float) -> np.ndarray:
    """Equations 12 and 13 without their constant factor, so that every kernel has a unit diagonal."""
    exponent = relative_distances * (-0.5 / bandwidth**2)
    return np.exp(np.maximum(exponent, _SMALLEST_EXPONENT, out=exponent), out=exponent)


class BasisKernels:
    """Keeps the 31 distance matrices of the training rows and makes kernels from them on demand.

    Each distance is divided by its mean, so that one list of bandwidths suits them all.
    """

    def __init__(self, features: np.ndarray) -> None:
        self.units = np.empty(len(DISTANCES))
        self._distances = np.empty((len(DISTANCES), len(features), len(features)), np.float32)
        for index, kind in enumerate(DISTANCES):
            matrix = distances(kind, features, features)
            np.fill_diagonal(matrix, 0)
            self.units[index] = max(matrix.mean(), 1e-9)
            self._distances[index] = matrix / self.units[index]

    def __len__(self) -> int:
        return len(DISTANCES) * len(BANDWIDTHS)

    def matrix(self, index: int) -> np.ndarray:
        kind, width = divmod(index, len(BANDWIDTHS))
        return kernel(self._distances[kind], BANDWIDTHS[width])

    def energies(self, solution: Solution) -> np.ndarray:
        # Kernels are symmetric with a unit diagonal, so the upper triangle is enough.
        products = solution.coefficients @ solution.coefficients.T
        rows, columns = np.nonzero(np.triu(products, 1))
        pairs = products[rows, columns].astype(np.float32)
        positions = solution.support[rows].astype(np.intp) * self._distances.shape[1] + solution.support[columns]
        sums = []
        for matrix in self._distances:
            between = matrix.ravel()[positions]
            sums += [kernel(between, bandwidth) @ pairs for bandwidth in BANDWIDTHS]
        return np.trace(products) / 2 + np.array(sums, np.float64)


def _as_distribution(values: np.ndarray, kind: Distance) -> np.ndarray:
    values = values.astype(np.float64)
    positive = (2**values if kind.logarithmic else np.maximum(values, 0)) + PROBABILITY_FLOOR
    return positive / positive.sum(axis=1, keepdims=True)
