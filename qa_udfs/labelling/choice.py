"""Which images to show next. Each function takes unit vectors, and row numbers to choose among."""

import numpy as np

# Of the least certain, this many times too many are taken, and a varied part of them shown.
_SURPLUS = 3
_TRIES = 8  # for each pick of `varied`


def varied(vectors: np.ndarray, among: np.ndarray, seen: np.ndarray, count: int, rng: np.random.Generator) -> list[int]:
    """Rows that are unlike each other and unlike those `seen`, and that each stand for many: greedy k-means++."""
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
