"""Support vector machines with one Gaussian kernel, tuned by a grid search inside the training data."""

from collections.abc import Callable

import numpy as np

from qa_udfs.learners.machines import Solution, solve_classification, solve_regression, vote
from qa_udfs.learners.rbf import compact, fit_scaling, gaussian_kernel, kernel_to_support, standardize
from qa_udfs.learners.samples import Arrays, Prediction, Samples, inner_folds, tuning_rows

GAMMAS = (0.02, 0.06, 0.2, 0.6)
REGRESSION_COSTS = (10.0, 40.0, 160.0, 640.0)  # for scores of 0-100
CLASSIFICATION_COSTS = (1.0, 10.0, 100.0, 1000.0)
TUNING_ROWS = 2000

Grid = tuple[float, ...]
Solver = Callable[[np.ndarray, np.ndarray, float], Solution]
Loss = Callable[[np.ndarray, np.ndarray, np.ndarray], float]


def fit(samples: Samples, *, gammas: Grid = GAMMAS, costs: Grid = REGRESSION_COSTS) -> Arrays:
    return _fit(samples, samples.scores, solve_regression, gammas, costs, _squared_error)


def fit_classifier(samples: Samples, classes: np.ndarray) -> Arrays:
    return _fit(samples, classes, solve_classification, GAMMAS, CLASSIFICATION_COSTS, _mistakes)


def predict(arrays: Arrays, features: np.ndarray) -> Prediction:
    return Prediction(decide(arrays, features)[:, 0])


def decide(arrays: Arrays, features: np.ndarray) -> np.ndarray:
    return kernel_to_support(arrays, features) @ arrays["coefficients"] + arrays["intercepts"]


def _fit(samples: Samples, targets: np.ndarray, solve: Solver, gammas: Grid, costs: Grid, loss: Loss) -> Arrays:
    scaling = fit_scaling(samples.features)
    rows = compact(standardize(scaling, samples.features))
    some = tuning_rows(len(rows), TUNING_ROWS)
    gamma, cost = _search(rows[some], targets[some], samples.groups[some], solve, gammas, costs, loss)
    solution = solve(gaussian_kernel(rows, rows, gamma), targets, cost)
    settings = {"gamma": np.array(gamma), "cost": np.array(cost)}
    return {**scaling, **settings, **solution.arrays(), "support": rows[solution.support]}


def _search(
    rows: np.ndarray, targets: np.ndarray, groups: np.ndarray, solve: Solver, gammas: Grid, costs: Grid, loss: Loss
) -> tuple[float, float]:
    losses = np.zeros((len(gammas), len(costs)))
    folds = [(train, check) for train, check in inner_folds(groups) if np.ptp(targets[train]) > 0]
    for row, gamma in enumerate(gammas):
        kernel = gaussian_kernel(rows, rows, gamma)
        for train, check in folds:
            known, across = kernel[np.ix_(train, train)], kernel[np.ix_(check, train)]
            for column, cost in enumerate(costs):
                decisions = solve(known, targets[train], cost).decide(across)
                losses[row, column] += loss(decisions, targets[train], targets[check])
    best_gamma, best_cost = np.unravel_index(losses.argmin(), losses.shape)
    return gammas[best_gamma], costs[best_cost]


def _squared_error(decisions: np.ndarray, _: np.ndarray, scores: np.ndarray) -> float:
    return float(np.sum((decisions[:, 0] - scores) ** 2))


def _mistakes(decisions: np.ndarray, trained_on: np.ndarray, classes: np.ndarray) -> float:
    return float(np.sum(np.unique(trained_on)[vote(decisions)] != classes))
