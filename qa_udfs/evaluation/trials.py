"""Seeded splits that keep each scene on one side, and the training and testing on each."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from qa_udfs.errors import LabelError
from qa_udfs.learners.samples import Prediction, Samples
from qa_udfs.scoring.model import Model, fit, predict
from qa_udfs.scoring.registry import Method

FEWEST_ROWS = 3


class Split(NamedTuple):
    train: np.ndarray
    test: np.ndarray


def random_splits(groups: np.ndarray, *, count: int, train_share: float = 0.8, seed: int = 0) -> list[Split]:
    """Row numbers for `count` splits. Asking for more splits leaves the first ones as they were."""
    names, index = np.unique(groups, return_inverse=True)
    if len(names) < 2:
        raise LabelError("the labels have only one reference, so they cannot be split by it")
    kept = int(np.clip(round(train_share * len(names)), 1, len(names) - 1))
    random = np.random.default_rng(seed)
    sides = (random.permutation(len(names))[index] < kept for _ in range(count))
    splits = [Split(np.flatnonzero(side), np.flatnonzero(~side)) for side in sides]
    if min(len(rows) for split in splits for rows in split) < FEWEST_ROWS:
        raise LabelError(f"{len(groups)} labelled photos leave fewer than {FEWEST_ROWS} on one side of a split")
    return splits


def leave_one_out(groups: np.ndarray) -> list[Split]:
    """One split for each scene, which is tested by training on all the others (NRSL, section III-C)."""
    splits = [Split(np.flatnonzero(groups != name), np.flatnonzero(groups == name)) for name in np.unique(groups)]
    if min(len(split.train) for split in splits) < FEWEST_ROWS:
        raise LabelError(f"leaving one reference out leaves fewer than {FEWEST_ROWS} labelled photos to train on")
    return splits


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
