"""Whether one method is better than another. A verdict is 1 (better), -1 (worse) or 0 (no telling).

A verdict can go either way, so every p is two-sided. The papers' two tests take their samples to be
independent, which they are not: both methods see the same photos, splits overlap, and photos of one
scene err together. The paired tests allow for that, and theirs are the verdicts that are printed.
"""

from typing import Any

import numpy as np
from scipy import special

LEVEL = 0.05
_TINY = 1e-12

Outcome = dict[str, Any]


def across_splits(gains: np.ndarray, *, tested: int, scenes: int) -> Outcome:
    """Whether the mean of `gains` is zero. Each is from a random split that tests `tested` of the `scenes`.

    This is the corrected resampled t-test of Nadeau and Bengio. More splits of the same photos bring no
    new evidence, so the variance of the mean has a floor, and the scenes limit the degrees of freedom.
    """
    variance = gains.var(ddof=1) * (1 / len(gains) + tested / (scenes - tested))
    return _student(gains.mean(), variance, min(len(gains), scenes) - 1)


def across_scenes(gains: np.ndarray, scenes: np.ndarray) -> Outcome:
    """Whether the mean of `gains`, one for each photo, is zero. A scene counts once, however many photos it has."""
    totals = np.bincount(np.unique(scenes, return_inverse=True)[1], weights=gains)
    if len(totals) < 2:
        return _outcome(1.0, 0)
    return _student(totals.mean(), totals.var(ddof=1) / len(totals), len(totals) - 1)


def t_test(first: np.ndarray, second: np.ndarray) -> Outcome | None:
    """NRSL's two-sample t-test on the SRCC of each split; None for a single split."""
    if len(first) < 2:
        return None
    variance = (first.var(ddof=1) + second.var(ddof=1)) / len(first)
    return _student(first.mean() - second.mean(), variance, 2 * len(first) - 2)


def f_test(first_rmse: float, second_rmse: float, photos: int) -> Outcome:
    """BOSS's equation 24: the ratio of squared errors on `photos` test photos."""
    ratio = float(error_ratio(first_rmse, second_rmse))
    return {"f": ratio, **_outcome(2 * special.fdtrc(photos - 1, photos - 1, max(ratio, 1 / ratio)), ratio - 1)}


def error_ratio(first_rmse: float | np.ndarray, second_rmse: float | np.ndarray) -> np.ndarray:
    """F, which is over 1 where the first errs less."""
    return (np.square(second_rmse) + _TINY) / (np.square(first_rmse) + _TINY)


def _student(mean: float, variance: float, freedom: int) -> Outcome:
    # The floor keeps rounding from telling two equal methods apart.
    return _outcome(2 * special.stdtr(freedom, -abs(mean) / np.sqrt(variance + _TINY)), mean)


def _outcome(p: float, gain: float) -> Outcome:
    return {"p": min(float(p), 1.0), "verdict": int(np.sign(gain)) if p < LEVEL else 0}
