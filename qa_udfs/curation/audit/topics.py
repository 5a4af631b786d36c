"""Off-topic images: those that are far from the images, and from the name, of every class that they might be in.

No Spark.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from qa_udfs.curation.audit.reference import Evidence

FLAGGED = -4.0  # `topic_fit` is under this
# Beside the cosine to the nearest images, these weights give each kind of evidence about as much say.
_NAME_WEIGHT, _REGRESSION_WEIGHT = 2.0, 0.2
# In a very uniform set, the unusual images of a class would otherwise be flagged. With classes there is more evidence.
_LEAST_SPREAD, _LEAST_SPREAD_WITH_CLASSES = 0.055, 0.09
_DEVIATIONS_A_MAD = 1.4826


@dataclass(frozen=True)
class TopicModel:
    median: float
    spread: float
    allowances: np.ndarray  # how far each class's median image is below the set's, as in a small or a mixed class

    @classmethod
    def fit(cls, evidence: Evidence) -> "TopicModel":
        """`evidence` is that of rows that have a class, and has some of every class."""
        values = _belonging(evidence)
        median = float(np.nanmedian(best := np.fmax.reduce(values, axis=1)))
        least = _LEAST_SPREAD_WITH_CLASSES if values.shape[1] > 1 else _LEAST_SPREAD
        allowances = median - pd.Series(values[:, 0]).groupby(evidence.classes[:, 0]).median()
        spread = _DEVIATIONS_A_MAD * float(np.nanmedian(np.abs(best - median)))
        return cls(median, max(spread, least), allowances.fillna(0).clip(lower=0).to_numpy())

    def fits(self, evidence: Evidence) -> np.ndarray:
        """In standard deviations from the set's median image."""
        values = _belonging(evidence)
        values[:, 0] += self.allowances[evidence.classes[:, 0]]
        return (np.fmax.reduce(values, axis=1) - self.median) / self.spread


def _belonging(evidence: Evidence) -> np.ndarray:
    """To each candidate. With one class, the regression has nothing to tell apart."""
    regression = evidence.regression.clip(0, 1) * (evidence.classes.shape[1] > 1)
    return evidence.nearness + _NAME_WEIGHT * np.nan_to_num(evidence.naming) + _REGRESSION_WEIGHT * regression
