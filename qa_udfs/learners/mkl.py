"""Regression and classification on the NSS features with learned kernel weights."""

from collections.abc import Callable
from functools import partial

import numpy as np

from qa_udfs.learners.machines import Solution, solve_classification, solve_regression
from qa_udfs.learners.nss_kernels import BANDWIDTHS, DISTANCES, GENERAL_KERNEL, BasisKernels, distances, kernel
from qa_udfs.learners.samples import Arrays, Prediction, Samples
from qa_udfs.learners.simple_mkl import simple_mkl

# The paper's costs, 10,000 and 2,000 for regression and 800 for classes, are for kernels of unit
# trace on about 640, 128 and 640 rows. These are the same costs for kernels of unit diagonal.
REGRESSION_COST = 15.6
CLASSIFICATION_COST = 1.25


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
