"""From hash entries to the few pairs that are worth comparing. The work is linear however full a bucket is."""

from typing import NamedTuple

import numpy as np

from qa_udfs.curation.duplicates.entries import IS_CROP, IS_OTHER, mixed

# A signature is compared with this many of its closest candidates, and with one pseudo-random one.
CLOSEST = 3

Kind = tuple[int, int]  # some flags of an entry, and which of them are set


class Candidates(NamedTuple):
    """Pairs of signature ids, with the Hamming distance of their `sketch` and `fine`, as columns of equal length."""

    id: np.ndarray
    other: np.ndarray
    distance: np.ndarray


def within(entries: np.ndarray) -> Candidates:
    """The shortlist of each signature among the others. `entries` must hold whole cells."""
    found = _neighbours(entries, ((0, 0), (IS_CROP, 0)))
    return shortlist(_concat(found, Candidates(found.other, found.id, found.distance)))


def across(entries: np.ndarray) -> Candidates:
    """The shortlist of each signature among those of the other table."""
    both = IS_CROP | IS_OTHER
    return shortlist(_neighbours(entries, ((both, 0), (IS_OTHER, IS_OTHER)), ((both, IS_CROP), (both, IS_OTHER))))


def shortlist(found: Candidates) -> Candidates:
    """Each id's CLOSEST candidates, and one pseudo-random candidate, to connect clusters within a very large group.

    The shortlist of several shortlists is that of all their candidates.
    """
    order = np.lexsort((found.distance, found.other, found.id))
    order = order[_starts(found.id[order]) | _starts(found.other[order])]
    ids, others, distances = (column[order] for column in found)
    rank = np.arange(len(ids))
    rank -= np.maximum.accumulate(np.where(_starts(ids), rank, 0))
    closest = np.lexsort((distances, ids))[rank < CLOSEST]
    pseudo_random = np.lexsort((mixed(ids.astype(np.uint64), others.astype(np.uint64)), ids))[rank == 0]
    kept = np.union1d(closest, pseudo_random)
    return Candidates(ids[kept], others[kept], distances[kept])


def _neighbours(entries: np.ndarray, *kinds: tuple[Kind, Kind]) -> Candidates:
    """For each two kinds of entry, the neighbours that those of the first kind have among those of the second."""
    from qa_udfs.curation.duplicates.neighbours import in_order, pairs  # the driver need not load Numba

    entries = in_order(entries)
    found = [pairs(_only(entries, *queries), _only(entries, *hashed)) for queries, hashed in kinds]
    return Candidates(*np.concatenate(found).T)


def _only(entries: np.ndarray, flags: int, value: int) -> np.ndarray:
    return entries.take(np.flatnonzero(entries["key"] & flags == value)) if flags else entries


def _starts(values: np.ndarray) -> np.ndarray:
    """Where a run of equal values starts."""
    return np.concatenate([np.ones(min(1, len(values)), bool), values[1:] != values[:-1]])


def _concat(*parts: Candidates) -> Candidates:
    return Candidates(*map(np.concatenate, zip(*parts, strict=True)))
