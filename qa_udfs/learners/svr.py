"""Support vector machines: libsvm on a precomputed kernel, and a Gaussian one that a grid search tunes."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from qa_udfs.learners.rbf import compact, fit_scaling, gaussian_kernel, kernel_to_support, standardize
from qa_udfs.learners.samples import Arrays, Prediction, Samples, inner_folds, tuning_rows

# Half the width of the error-free tube, in points of 100: about the standard error of a mean rating.
EPSILON = 2.0
GAMMAS = (0.02, 0.06, 0.2, 0.6)
REGRESSION_COSTS = (10.0, 40.0, 160.0, 640.0)  # for scores of 0-100
CLASSIFICATION_COSTS = (1.0, 10.0, 100.0, 1000.0)
TUNING_ROWS = 2000

Grid = tuple[float, ...]
Solver = Callable[[np.ndarray, np.ndarray, float], "Solution"]
Loss = Callable[[np.ndarray, np.ndarray, np.ndarray], float]


@dataclass(frozen=True)
class Solution:
    """Decision values are `kernel[:, support] @ coefficients + intercepts`, one column a machine."""

    support: np.ndarray
    coefficients: np.ndarray
    intercepts: np.ndarray
    linear_term: float  # of the dual objective; its other term is -c'Kc / 2

    def decide(self, kernel: np.ndarray) -> np.ndarray:
        return kernel[:, self.support] @ self.coefficients + self.intercepts

    def arrays(self) -> Arrays:
        return {"coefficients": self.coefficients, "intercepts": self.intercepts}


def solve_regression(kernel: np.ndarray, scores: np.ndarray, cost: float, tolerance: float = 0.01) -> Solution:
    from sklearn.svm import SVR

    machine = SVR(kernel="precomputed", C=cost, epsilon=EPSILON, tol=tolerance).fit(kernel, scores)
    weights = machine.dual_coef_[0]
    linear_term = weights @ scores[machine.support_] - EPSILON * np.abs(weights).sum()
    return Solution(machine.support_, weights[:, None], machine.intercept_, float(linear_term))


def solve_classification(kernel: np.ndarray, classes: np.ndarray, cost: float) -> Solution:
    """One machine for each pair of the classes 0 .. n - 1; a positive value votes for the lower one."""
    from sklearn.svm import SVC

    machine = SVC(kernel="precomputed", C=cost).fit(kernel, classes)
    member = classes[machine.support_]
    pairs = list(combinations(machine.classes_, 2))
    coefficients = np.zeros((len(member), len(pairs)))
    for column, (low, high) in enumerate(pairs):
        rank_low, rank_high = np.searchsorted(machine.classes_, [low, high])
        coefficients[member == low, column] = machine.dual_coef_[rank_high - 1, member == low]
        coefficients[member == high, column] = machine.dual_coef_[rank_low, member == high]
    sign = -1 if len(pairs) == 1 else 1  # scikit-learn flips the two-class case
    return Solution(machine.support_, sign * coefficients, sign * machine.intercept_, np.abs(coefficients).sum())


def vote(decisions: np.ndarray) -> np.ndarray:
    """The class that wins most pairs; the lowest wins a tie, as in libsvm."""
    count = round((1 + np.sqrt(1 + 8 * decisions.shape[1])) / 2)
    votes = np.zeros((len(decisions), count))
    for column, (low, high) in enumerate(combinations(range(count), 2)):
        votes[:, low] += decisions[:, column] > 0
        votes[:, high] += decisions[:, column] <= 0
    return votes.argmax(axis=1)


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
