"""From hash entries to the few pairs that are worth comparing. The work is linear however full a bucket is."""

from typing import NamedTuple

import numpy as np

from qa_udfs.curation.duplicates.bands import CELL_SHIFT, FLAG_BITS, IS_CROP, IS_OTHER

# An entry is checked against this many on each side of it in key order, which share the most leading hashes.
NEIGHBOURS = 4
# Sketches of views that correlate by 0.7 differ in about this many bits.
_MOST_BITS_APART = 32
# A signature is compared with this many of its closest candidates, and with one pseudo-random one.
CLOSEST = 3
_ENTRIES_AT_ONCE = 1 << 15
_MIX = np.uint64(0x9E3779B97F4A7C15)


class Candidates(NamedTuple):
    """Pairs of signature ids, with the Hamming distance of their sketches, as columns of equal length."""

    id: np.ndarray
    other: np.ndarray
    distance: np.ndarray


def within(entries: np.ndarray) -> Candidates:
    """The shortlist of each signature among the others. `entries` must hold whole cells."""
    found = _neighbours(entries, _only(entries, IS_CROP, 0))
    found = Candidates(*(column[found.id != found.other] for column in found))
    return shortlist(_concat(found, Candidates(found.other, found.id, found.distance)))


def across(entries: np.ndarray) -> Candidates:
    """The shortlist of each signature among those of the other table."""
    both = IS_CROP | IS_OTHER
    wholes = _neighbours(_only(entries, both, 0), _only(entries, IS_OTHER, IS_OTHER))
    return shortlist(_concat(wholes, _neighbours(_only(entries, both, IS_CROP), _only(entries, both, IS_OTHER))))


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
    pseudo_random = np.lexsort((_mixed(ids, others), ids))[rank == 0]
    kept = np.union1d(closest, pseudo_random)
    return Candidates(ids[kept], others[kept], distances[kept])


def _neighbours(queries: np.ndarray, hashed: np.ndarray) -> Candidates:
    empty = Candidates(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.int32))
    if not len(hashed):
        return empty
    sort_keys, query_keys = _sort_keys(hashed), _sort_keys(queries)
    order = np.argsort(sort_keys)
    if not _starts(sort_keys[order]).all():
        order = np.lexsort((*hashed["sketch"].T, hashed["id"], sort_keys))
    sort_keys, ids, cells = sort_keys[order], hashed["id"][order], hashed["key"][order] >> CELL_SHIFT
    low, high = (hashed["sketch"][:, word][order] for word in (0, 1))

    parts, query_order = [empty], np.argsort(query_keys)
    for start in range(0, len(query_order), _ENTRIES_AT_ONCE):
        batch = query_order[start : start + _ENTRIES_AT_ONCE]
        some = queries.take(batch)
        near = np.searchsorted(sort_keys, query_keys[batch]) + np.arange(-NEIGHBOURS, NEIGHBOURS + 1)[:, None]
        near = near.clip(0, len(sort_keys) - 1)
        own_low, own_high = some["sketch"].T.copy()
        distance = np.bitwise_count(low[near] ^ own_low) + np.bitwise_count(high[near] ^ own_high)
        close = np.flatnonzero(distance <= _MOST_BITS_APART)
        query, near = close % len(some), near.ravel()[close]
        same = cells[near] == some["key"][query] >> CELL_SHIFT
        parts.append(Candidates(some["id"][query[same]], ids[near[same]], distance.ravel()[close[same]]))
    return _concat(*parts)


def _sort_keys(entries: np.ndarray) -> np.ndarray:
    """The key, then a part of the sketch, then a pseudo-random number that differs from band to band."""
    key = (entries["key"] >> FLAG_BITS).astype(np.uint64)
    return key << 34 | (entries["sketch"][:, 0] & 0xFFF) << 22 | _mixed(entries["id"], key) >> 42


def _mixed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    value = first.astype(np.uint64) * _MIX ^ second.astype(np.uint64)
    return (value ^ value >> 31) * _MIX


def _only(entries: np.ndarray, flags: int, value: int) -> np.ndarray:
    return entries.take(np.flatnonzero(entries["key"] & flags == value))


def _starts(values: np.ndarray) -> np.ndarray:
    """Where a run of equal values starts."""
    return np.concatenate([np.ones(min(1, len(values)), bool), values[1:] != values[:-1]])


def _concat(*parts: Candidates) -> Candidates:
    return Candidates(*map(np.concatenate, zip(*parts, strict=True)))
