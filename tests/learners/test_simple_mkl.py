from functools import partial

import numpy as np
import pytest
from scipy import optimize, stats
from threadpoolctl import threadpool_limits

from qa_udfs import extract_features
from qa_udfs.learners import mkl
from qa_udfs.learners.mkl import BANDWIDTHS, DISTANCES, PROBABILITY_FLOOR, BasisKernels, distances
from qa_udfs.learners.rbf import gaussian_kernel
from qa_udfs.learners.samples import Samples
from qa_udfs.learners.simple_mkl import GAP, simple_mkl
from qa_udfs.learners.svr import EPSILON, solve_classification, solve_regression
from tests.photos import crop


class Listed(list):
    def matrix(self, index):
        return self[index]

    def energies(self, solution):
        weights, support = solution.coefficients, np.ix_(solution.support, solution.support)
        return np.array([np.trace(weights.T @ kernel[support] @ weights) / 2 for kernel in self])


def one_kernel_a_feature(rows, width):
    features = np.random.default_rng(0).normal(size=(rows, width))
    return features, Listed(gaussian_kernel(column[:, None], column[:, None], 1) for column in features.T)


@pytest.fixture(scope="module")
def nss():
    return np.array([extract_features(crop(number), "nss") for number in range(40)])


@pytest.mark.parametrize("task", ["regression", "classes"])
def test_the_kernel_on_the_only_telling_feature_wins(task):
    features, kernels = one_kernel_a_feature(150, 24)
    if task == "regression":
        solve = partial(solve_regression, scores=50 + 30 * np.sin(2 * features[:, 7]), cost=10)
    else:
        solve = partial(solve_classification, classes=np.digitize(features[:, 7], [-0.5, 0.5]), cost=1)
    result = simple_mkl(kernels, solve)
    assert result.weights[7] > 0.8
    assert result.weights.min() >= 0
    assert result.weights.sum() == pytest.approx(1)
    assert result.gap <= GAP


def test_the_optimum_matches_a_general_solver():
    """SLSQP solves the dual of the whole problem, in which every kernel's energy is bounded by one variable."""
    rows, cost = 16, 5.0
    features, kernels = one_kernel_a_feature(rows, 4)
    scores = 8 * features[:, 0] + 6 * np.abs(features[:, 2])

    def coefficients(x):
        return x[:rows] - x[rows:-1]

    general = optimize.minimize(
        lambda x: x[-1] - coefficients(x) @ scores + EPSILON * x[:-1].sum(),
        np.zeros(2 * rows + 1),
        method="SLSQP",
        bounds=[(0, cost)] * (2 * rows) + [(None, None)],
        constraints=[
            {"type": "eq", "fun": lambda x: coefficients(x).sum()},
            {"type": "ineq", "fun": lambda x: [x[-1] - coefficients(x) @ k @ coefficients(x) / 2 for k in kernels]},
        ],
        options={"maxiter": 500, "ftol": 1e-9},
    )
    result = simple_mkl(kernels, partial(solve_regression, scores=scores, cost=cost, tolerance=1e-6), start=1, gap=1e-4)
    assert np.count_nonzero(result.weights) > 1
    assert result.objective == pytest.approx(-general.fun, rel=1e-3)
    np.testing.assert_allclose(result.weights, general.multipliers[1:], atol=0.02)


def test_there_are_372_kernels_and_the_fast_gradient_matches_them(nss):
    kernels = BasisKernels(nss)
    assert len(kernels) == 372
    assert sum(kind.divergence for kind in DISTANCES) * len(BANDWIDTHS) == 180
    solution = solve_regression(kernels.matrix(365), np.arange(40.0) * 2, 10)
    expected = Listed(map(kernels.matrix, range(372))).energies(solution)
    np.testing.assert_allclose(kernels.energies(solution), expected, rtol=1e-3, atol=0.05)


def test_divergence_matches_scipy(nss):
    p, q = nss[:2, :128] + PROBABILITY_FLOOR
    assert distances(DISTANCES[1], nss[:1], nss[1:2])[0, 0] == pytest.approx(
        stats.entropy(p, q) + stats.entropy(q, p), 1e-4
    )


def test_prediction_uses_the_kernel_that_was_learned(nss):
    scores = 10 * (nss[:, 1638] - nss[:, 1638].min())
    arrays, stored = mkl.fit(Samples(nss, scores, np.arange(40))), nss.astype(np.float16)
    kernels = BasisKernels(stored)
    combined = sum(weight * kernels.matrix(index) for index, weight in enumerate(arrays["weights"]))
    expected = solve_regression(combined, scores, mkl.REGRESSION_COST).decide(combined)[:, 0]
    np.testing.assert_allclose(mkl.predict(arrays, stored).scores, expected, atol=0.1)


def test_a_model_has_the_same_bytes_on_any_number_of_threads(nss):
    features = np.random.default_rng(0).dirichlet(np.full(len(nss), 0.05), 130) @ nss
    samples, fits = Samples(features, 10 * features[:, 1638], np.arange(130)), []
    for threads in (1, 2):
        with threadpool_limits(threads):
            fits.append({name: array.tobytes() for name, array in mkl.fit(samples).items()})
    assert fits[0] == fits[1]
