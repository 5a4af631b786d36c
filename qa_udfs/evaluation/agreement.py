"""How well predictions agree with opinion."""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special, stats

METRICS = ("srcc", "krcc", "plcc", "rmse", "mae")
_PARAMETERS = 5


def agreement(predicted: np.ndarray, opinion: np.ndarray) -> dict[str, float]:
    """Rank correlations, and PLCC, RMSE and MAE after the logistic fit. No spread correlates as 0."""
    fitted = fit_logistic(predicted, opinion)(predicted)
    errors = fitted - opinion
    varies = np.ptp(predicted) > 0 and np.ptp(opinion) > 0
    return {
        "srcc": float(stats.spearmanr(predicted, opinion).statistic) if varies else 0.0,
        "krcc": float(stats.kendalltau(predicted, opinion).statistic) if varies else 0.0,
        "plcc": float(np.corrcoef(fitted, opinion)[0, 1]) if varies and np.ptp(fitted) > 0 else 0.0,
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "mae": float(np.mean(np.abs(errors))),
    }


def fit_logistic(predicted: np.ndarray, opinion: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The monotonic least-squares b1 * (1/2 - 1 / (1 + exp(b2 * (x - b3)))) + b4 * x + b5 (NRSL's equation 22).

    Both terms must slope the way that the best line does, or the curve could fold a predictor that
    ranks badly onto the ratings. b1, b4 and b5 are solved exactly for each b2 and b3, so the fit is
    never worse than that line. With too few points for five parameters it is that line.
    """
    middle, spread = predicted.mean(), predicted.std() or 1.0
    offsets = opinion - opinion.mean()
    direction = 1 if (predicted - middle) @ offsets >= 0 else -1

    def terms(x: np.ndarray, shape: np.ndarray) -> np.ndarray:
        z = (x - middle) / spread
        return direction * np.column_stack([special.expit(shape[0] * (z - shape[1])), z])

    def solve(shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """b1 and b4, and the residuals that they leave."""
        design = terms(predicted, shape)
        design -= design.mean(axis=0)
        weights = optimize.nnls(design, offsets)[0]
        return weights, design @ weights - offsets

    shape = np.zeros(2)
    if len(predicted) > 2 * _PARAMETERS:
        starts = (np.array([slope, centre]) for slope in (1, 3, 9) for centre in np.linspace(-1.5, 1.5, 9))
        start = min(starts, key=lambda each: np.sum(solve(each)[1] ** 2))
        shape = optimize.least_squares(lambda each: solve(each)[1], start, bounds=([0.1, -3], [20, 3]), max_nfev=30).x
    best, _ = solve(shape)
    intercept = opinion.mean() - terms(predicted, shape).mean(axis=0) @ best
    return lambda x: terms(x, shape) @ best + intercept
