"""The part of a table that `label` works on: what the labels so far say of it, and which images to show next."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import spearmanr

from qa_udfs.evaluation.classification import figures
from qa_udfs.labels.reader import class_key
from qa_udfs.learners import classifier

FEWEST_RANDOM = 10  # labels, below which no figure is shown
_LEAST_KEPT_RATING = 3
# Of the least certain, this many times too many are taken, and a varied part of them shown.
_SURPLUS = 3
_TRIES = 8  # for each pick of `varied`


@dataclass(frozen=True)
class Sample:
    """The first `drawn` rows are a random sample, in random order. Any others are here because they have a label."""

    paths: list[str]
    hashes: list[str | None]
    vectors: np.ndarray  # what the classifier learns from
    drawn: int
    total: int  # the table's rows that are ok


class Estimate(NamedTuple):
    weights: np.ndarray  # for each row of the sample and each class that has a label; equal ones mean doubt
    summary: dict[str, Any]  # as the page shows it


def estimate(
    sample: Sample, rows: np.ndarray, names: np.ndarray, is_random: np.ndarray, offered: Sequence[str] | None
) -> Estimate | None:
    """From the labelled `rows` and their classes' `names`. `offered` are all the classes, or None for ratings.

    Each random label is judged as if it had not been learned from. There is no estimate before two classes are seen.
    """
    known, classes = np.unique(names, return_inverse=True)
    if len(known) < 2:
        return None
    groups = np.array([sample.hashes[row] or str(row) for row in rows])
    arrays, held_out = classifier.fit(sample.vectors[rows], classes, groups, is_random)
    found = classifier.probabilities(arrays, sample.vectors, np.float32)
    tested = held_out[is_random]
    measured: dict[str, Any] | None = None
    if offered is None:
        ratings = known.astype(float)
        outcome = _dropped(sample, found @ ratings < _LEAST_KEPT_RATING - 0.5, f"rated below {_LEAST_KEPT_RATING}")
        if len(tested) >= FEWEST_RANDOM and len(set(classes[is_random])) > 1:
            measured = {"srcc": float(np.nan_to_num(spearmanr(tested @ ratings, classes[is_random]).statistic))}
    else:
        outcome = _classed(sample, known[classifier.evidence(arrays, found).argmax(axis=1)], offered)
        if len(tested) >= FEWEST_RANDOM:
            answers = classifier.evidence(arrays, tested).argmax(axis=1)
            measured = figures(names[is_random], known[answers], tested[np.arange(len(tested)), answers])
    # Weighted like this, the least certain rows hold both images of a rare class and images that only resemble it.
    return Estimate(found / np.sqrt(np.bincount(classes) + 1), {"measured": measured, "random": len(tested), **outcome})


def _classed(sample: Sample, answers: np.ndarray, offered: Sequence[str]) -> dict[str, Any]:
    """Only the classes `keep` and `drop` say which rows the user wants. Without them, each class is counted."""
    spelled = {class_key(name): name for name in offered}
    if kept := spelled.get("keep"):
        return _dropped(sample, answers != kept, f"not classed as {kept}")
    if dropped := spelled.get("drop"):
        return _dropped(sample, answers == dropped, f"classed as {dropped}")
    return {"classed": [[name, _in_table(sample, answers == name)] for name in offered]}


def _dropped(sample: Sample, is_dropped: np.ndarray, rule: str) -> dict[str, Any]:
    return {"dropped": _in_table(sample, is_dropped), "rule": rule}


def _in_table(sample: Sample, holds: np.ndarray) -> int:
    """An estimate of the table's rows for which something `holds`."""
    return round(float(holds[: sample.drawn].mean()) * sample.total)


def varied(vectors: np.ndarray, among: np.ndarray, seen: np.ndarray, count: int, rng: np.random.Generator) -> list[int]:
    """Rows `among` the unit `vectors` that are unlike each other and those `seen`, and typical: greedy k-means++."""
    if len(among) <= count:
        return among.tolist()
    candidates, picks = vectors[among], list[int]()
    distances = np.maximum(1 - (candidates @ vectors[seen].T).max(axis=1, initial=-1), 0)
    for _ in range(count):
        odds = distances.astype(np.float64) ** 2 + 1e-12
        odds[picks] = 0
        tried = rng.choice(len(among), _TRIES, p=odds / odds.sum())
        after = np.clip(1 - candidates @ candidates[tried].T, 0, distances[:, None])
        best = after.sum(axis=0).argmin()
        distances = after[:, best]
        picks.append(tried[best])
    return among[picks].tolist()


def least_sure(weights: np.ndarray, among: np.ndarray, count: int) -> np.ndarray:
    """Rows for `varied` to choose `count` of: those whose two likeliest classes are closest."""
    second, first = np.sort(weights[among], axis=1)[:, -2:].T
    return among[np.argsort(-second / first, kind="stable")[: _SURPLUS * count]]


def most_like(vectors: np.ndarray, among: np.ndarray, row: int, count: int) -> list[int]:
    return among[np.argsort(-(vectors @ vectors[row])[among], kind="stable")[:count]].tolist()
