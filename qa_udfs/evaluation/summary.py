"""How well predictions agree with opinion: on one test set, over the splits, and between methods."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from qa_udfs.evaluation.significance import Outcome, across_scenes, across_splits, error_ratio, f_test, t_test
from qa_udfs.evaluation.trials import FEWEST_ROWS, Trial, pooled

METRICS = ("srcc", "krcc", "plcc", "rmse", "mae")
_PARAMETERS = 5
Summary = dict[str, Any]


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


def summarize(trials: Sequence[Trial], points_per_unit: float) -> Summary:
    """Each metric's median, and under `sd` its standard deviation. Errors are in the units of the ratings."""

    def measure(trial: Trial, rows: np.ndarray | slice) -> dict[str, float]:
        return agreement(trial.predicted[rows], trial.opinion[rows] / points_per_unit)

    overall = [measure(trial, slice(None)) for trial in trials]
    kinds = sorted({kind for trial in trials if trial.distortions is not None for kind in trial.distortions})
    names_them = bool(kinds) and trials[0].named is not None
    for figures, trial in zip(overall, trials, strict=True) if names_them else ():
        figures["accuracy"] = float(np.mean(trial.named == trial.distortions))
    summary = {
        **_over_splits(overall),
        **{f"{metric}_by_split": [each[metric] for each in overall] for metric in METRICS},
        "test_photos": int(np.median([len(trial.opinion) for trial in trials])),
    }
    by_kind = {
        kind: [measure(t, t.distortions == kind) for t in trials if np.sum(t.distortions == kind) >= FEWEST_ROWS]
        for kind in kinds
    }
    if kinds:
        summary["by_distortion"] = {kind: _over_splits(found) for kind, found in by_kind.items() if found}
    if names_them:
        summary["confusion"] = _confusion(pooled(trials))
    return summary


def compare(
    trials: Mapping[str, Sequence[Trial]], summaries: Mapping[str, Summary], *, scenes: int
) -> dict[str, dict[str, Any]]:
    """result[first][second] holds the t-test and F-test of `first` against `second`.

    The trials are one test set, or random splits of `scenes` scenes. Each test has the papers' form under `unpaired`.
    """
    first_trial, *more = next(iter(trials.values()))
    tested = np.arange(len(first_trial.opinion)) if first_trial.scenes is None else first_trial.scenes
    squares = {name: _squared_errors(each[0]) for name, each in trials.items() if not more}

    def over_splits(gains: np.ndarray) -> Outcome:
        return across_splits(gains, tested=len(np.unique(tested)), scenes=scenes)

    def tests(name: str, other: str) -> dict[str, Outcome | None]:
        ours, theirs = summaries[name], summaries[other]
        unpaired = f_test(ours["rmse"], theirs["rmse"], ours["test_photos"])
        errors = {"f": unpaired.pop("f"), "unpaired": unpaired}
        if not more:
            return {"t_test": None, "f_test": errors | across_scenes(squares[other] - squares[name], tested)}
        srcc, rmse = ([np.array(each[key]) for each in (ours, theirs)] for key in ("srcc_by_split", "rmse_by_split"))
        return {
            "t_test": {"unpaired": t_test(*srcc)} | over_splits(srcc[0] - srcc[1]),
            "f_test": errors | over_splits(np.log(error_ratio(*rmse))),
        }

    return {name: {other: tests(name, other) for other in trials if other != name} for name in trials}


def _over_splits(results: list[dict[str, float]]) -> Summary:
    columns = {metric: [result[metric] for result in results] for metric in results[0]}
    spreads = {metric: float(np.std(values, ddof=1)) if len(values) > 1 else None for metric, values in columns.items()}
    return {**{metric: float(np.median(values)) for metric, values in columns.items()}, "sd": spreads}


def _squared_errors(trial: Trial) -> np.ndarray:
    return (fit_logistic(trial.predicted, trial.opinion)(trial.predicted) - trial.opinion) ** 2


def _confusion(trial: Trial) -> dict[str, dict[str, int]]:
    """counts[true][named]"""
    true, named = np.asarray(trial.distortions).astype(str), np.asarray(trial.named).astype(str)
    names = sorted({*true, *named})
    return {str(row): {str(c): int(np.sum((true == row) & (named == c))) for c in names} for row in np.unique(true)}
