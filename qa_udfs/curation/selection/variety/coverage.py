"""Order a few thousand vectors so that those at the front cover the rest, by greedy facility location.

A row is covered as well as it is similar to the nearest chosen row. Each step chooses the row with the highest gain,
which is what it adds to the sum of that over all rows. A row in the middle of many gains more than an outlier does.

Products and sums are of whole numbers that floats hold exactly, so no result depends on the order of the arithmetic.
"""

from collections.abc import Collection, Iterator
from itertools import islice

import numpy as np

from qa_udfs.features.packing import unit_vectors
from qa_udfs.scoring.registry import SEMANTIC

ALIKE = 0.95  # from this cosine up, the worse of two rows is a near copy of the better
PREFERENCE = 0.25  # the best row's gain counts this much more than the worst row's
COPY_GAIN = -1
_OWN_SHARE = 0.1  # of a row's distance to its nearest neighbour, which counts as gained when the row covers itself
_NEIGHBOURHOOD = 16  # a row counts towards the density around another by this power of their cosine
_UNIT, _WEIGHT_UNIT = 2**20, 2**12  # the whole numbers that stand for a cosine and a weight of 1


def whole_vectors(values: Collection) -> np.ndarray:
    """Stored vectors of either type as rows of whole numbers up to 127, whose dot products are exact in float32."""
    vectors = unit_vectors(values, SEMANTIC.length)
    vectors *= 127 / np.abs(vectors).max(axis=1, keepdims=True)
    return np.rint(vectors, out=vectors)


def coverage_gains(
    vectors: np.ndarray, badness: np.ndarray, given: np.ndarray, *, most: int | None = None, scale: float = 1
) -> np.ndarray:
    """The gain of each of the `whole_vectors`, which come best first. It is NaN for all but the first `most` chosen.

    Near copies count for nothing until every other row is chosen. Their gains are under COPY_GAIN, by up to 1.
    Where `given` is not NaN, the row is chosen already with that gain, which goes to the row that it is a near copy of.
    If the rows are a sample, each stands for `scale` rows.
    """
    cosines = cosine_matrix(vectors, vectors)
    originals = _originals(cosines >= ALIKE)
    is_original = originals == np.arange(len(vectors))
    gains = np.full(len(vectors), np.nan)
    np.fmax.at(gains, originals, given)
    # Weighting by 1 / sqrt(density) gives a subject places by the root of its size, so that rare ones get some too.
    density = np.rint(_UNIT * cosines[:, is_original].clip(0) ** _NEIGHBOURHOOD).sum(axis=1) / _UNIT
    weights = np.rint(_WEIGHT_UNIT / np.sqrt(density))
    bonus = 1 + PREFERENCE * (1 - np.searchsorted(np.sort(badness), badness) / len(badness))
    similarity = np.rint(_UNIT * (1 + cosines))
    # Each subject counts once in the mean. Or a common one would lie at the mean, and centring would spread it out.
    centred = _without_own_gain(_centred(similarity, np.rint(_WEIGHT_UNIT / density) * is_original), is_original)

    def steps() -> Iterator[tuple[int, float]]:
        for row, gain in _greedy(centred, weights * is_original, bonus * is_original, ~np.isnan(gains)):
            yield row, gain * np.sqrt(scale)
        for row, gain in _greedy(similarity, weights, bonus, ~np.isnan(gains)):
            yield row, COPY_GAIN - 1 / (1 + gain * scale)

    for row, gain in islice(steps(), most):
        gains[row] = gain
    return gains


def cosine_matrix(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Between two sets of `whole_vectors`."""
    row_norms, column_norms = (np.sqrt(np.einsum("ij,ij->i", each, each), dtype=float) for each in (rows, columns))
    return (rows @ columns.T) / np.outer(row_norms, column_norms)


def _originals(alike: np.ndarray) -> np.ndarray:
    """For each row, the first row that is `alike` to it and is no near copy itself. It may be the row itself."""
    originals = np.arange(len(alike))
    is_free = alike.sum(axis=1) > 1
    for row in np.flatnonzero(is_free):
        if is_free[row]:
            originals[alike[row] & is_free] = row
            is_free &= ~alike[row]
    return originals


def _centred(similarity: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """As if each row were moved, along its line from the weighted mean, to the usual distance from it.

    A vague image lies near the mean, and would otherwise be similar to the images of many subjects. Distances keep
    their scale, so the gains of different sets of rows can still be compared.
    """
    to_mean = np.rint(similarity @ weights / weights.sum())
    of_mean = np.rint(to_mean @ weights / weights.sum())
    products = similarity - to_mean - to_mean[:, None] + of_mean
    lengths = np.sqrt(products.diagonal().clip(1))
    cosines = (products / np.outer(lengths, lengths)).clip(-1, 1)
    return np.rint(2 * _UNIT - (2 * _UNIT - of_mean) * (1 - cosines))


def _without_own_gain(similarity: np.ndarray, is_original: np.ndarray) -> np.ndarray:
    """A row covers itself little better than its nearest neighbour does, or an outlier would gain by that alone."""
    np.fill_diagonal(similarity, 0)
    nearest = similarity[:, is_original].max(axis=1)
    np.fill_diagonal(similarity, np.rint(nearest + _OWN_SHARE * (2 * _UNIT - nearest)))
    return similarity


def _greedy(
    similarity: np.ndarray, weights: np.ndarray, bonus: np.ndarray, is_chosen: np.ndarray
) -> Iterator[tuple[int, float]]:
    """Each row that has a `bonus` and is not chosen yet, with its gain times that bonus, highest first.

    A choice changes the gains only through the rows that it covers better, which are ever fewer.
    """
    is_open = (bonus > 0) & ~is_chosen
    if not is_open.any():
        return
    covered = similarity[is_chosen].max(axis=0, initial=0)
    gains = weights @ (similarity - covered[:, None]).clip(0)
    gains[~is_open], bonus = -np.inf, np.maximum(bonus, 1) / (_UNIT * _WEIGHT_UNIT)
    for _ in range(is_open.sum()):
        row = int((gains * bonus).argmax())
        yield row, gains[row] * bonus[row]
        better = np.flatnonzero(similarity[row] > covered)
        before, after = covered[better, None], similarity[row, better, None]
        gains -= weights[better] @ (np.minimum(similarity[better], after) - before).clip(0)
        gains[row], covered[better] = -np.inf, after[:, 0]
