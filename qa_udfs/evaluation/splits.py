"""Seeded training and test splits that keep each scene on one side."""

from typing import NamedTuple

import numpy as np

from qa_udfs.errors import LabelError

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
