"""Train and test on each split."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from qa_udfs.evaluation.splits import Split
from qa_udfs.learners.samples import Prediction, Samples
from qa_udfs.scoring.model import Model, fit, predict
from qa_udfs.scoring.registry import Method


class Trial(NamedTuple):
    """One method on one test set. Both kinds of score are 0-100, higher is better."""

    predicted: np.ndarray
    opinion: np.ndarray
    distortions: np.ndarray | None = None
    named: np.ndarray | None = None  # the distortions as the method named them
    scenes: np.ndarray | None = None  # None if each photo is its own


def retrained(
    method: Method, known: Samples, unknown: Samples, splits: Sequence[Split], *, jobs: int = 1
) -> Iterator[Trial]:
    """`method` fitted to each split's rows of `known`, and tested on its rows of `unknown`."""
    calls = (delayed(_fit_and_test)(method, known.take(each.train), unknown.take(each.test)) for each in splits)
    return Parallel(jobs if len(splits) > 3 else 1, return_as="generator")(calls)


def as_saved(model: Model, unknown: Samples, splits: Sequence[Split]) -> list[Trial]:
    """`model` as it is, on each split's test rows."""
    whole = _trial(model.predict(unknown.features), unknown)
    return [Trial._make(part if part is None else part[split.test] for part in whole) for split in splits]


def pooled(trials: Sequence[Trial]) -> Trial:
    """The predictions of all `trials` side by side, to be judged as one."""
    return Trial._make(None if parts[0] is None else np.concatenate(parts) for parts in zip(*trials, strict=True))


def _fit_and_test(method: Method, training: Samples, test: Samples) -> Trial:
    return _trial(predict(method, fit(method, training), test.features), test)


def _trial(prediction: Prediction, test: Samples) -> Trial:
    return Trial(prediction.scores, test.scores, test.distortions, prediction.distortions, test.groups)
