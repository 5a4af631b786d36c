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
    """Pairs of signature ids, with the Hamming distance of their `sketch` and `fine`, as columns of equal length."""

    id: np.ndarray
    other: np.ndarray
    distance: np.ndarray


def within(entries: np.ndarray) -> Candidates:
    """The shortlist of each signature among the others. `entries` must hold whole cells."""
    found = _neighbours(entries, _only(entries, IS_CROP, 0))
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
    """For each query, its closest neighbour in `hashed` and a pseudo-random one, of those that are close enough."""
    empty = Candidates(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.int32))
    if not len(hashed):
        return empty
    sort_keys, query_keys = _sort_keys(hashed), _sort_keys(queries)
    order = np.argsort(sort_keys)
    sort_keys = sort_keys[order]
    starts = _starts(sort_keys)
    tied = np.flatnonzero(~(starts & np.roll(starts, -1)))  # their order must not depend on the order of arrival
    ties = hashed.take(order[tied])
    order[tied] = order[tied][np.lexsort((ties["fine"], *ties["sketch"].T, ties["id"], sort_keys[tied]))]
    ids, cells, fine = hashed["id"][order], hashed["key"][order] >> CELL_SHIFT, hashed["fine"][order]
    low, high = (hashed["sketch"][:, word][order] for word in (0, 1))

    parts, query_order = [empty], np.argsort(query_keys)
    for start in range(0, len(query_order), _ENTRIES_AT_ONCE):
        batch = query_order[start : start + _ENTRIES_AT_ONCE]
        some = queries.take(batch)
        near = np.searchsorted(sort_keys, query_keys[batch]) + np.arange(-NEIGHBOURS, NEIGHBOURS + 1)[:, None]
        near = near.clip(0, len(sort_keys) - 1)
        own_low, own_high = some["sketch"].T.copy()
        distance = np.bitwise_count(low[near] ^ own_low) + np.bitwise_count(high[near] ^ own_high)
        close = distance <= _MOST_BITS_APART
        offset, query = np.nonzero(close)
        other = near[offset, query]
        close[offset, query] = (ids[other] != some["id"][query]) & (cells[other] == some["key"][query] >> CELL_SHIFT)
        met = np.flatnonzero(close.any(axis=0))
        some, near, close = some.take(met), near[:, met], close[:, met]
        distance = distance[:, met] + np.bitwise_count(fine[near] ^ some["fine"])
        pseudo_random = _mixed(ids[near], some["key"]) >> 1
        for rank in (distance.astype(np.uint64) << 56 | pseudo_random >> 8, pseudo_random):
            chosen = np.where(close, rank, ~np.uint64(0)).argmin(axis=0), np.arange(len(some))
            parts.append(Candidates(some["id"], ids[near[chosen]], distance[chosen]))
    return _concat(*parts)


def _sort_keys(entries: np.ndarray) -> np.ndarray:
    """The key, 8 bits of the sketch, 18 of `fine`, and 8 pseudo-random ones that differ from band to band."""
    key, fine = (entries["key"] >> FLAG_BITS).astype(np.uint64), (entries["fine"] >> 14).astype(np.uint64)
    return key << 34 | (entries["sketch"][:, 0] & 0xFF) << 26 | fine << 8 | _mixed(entries["id"], key) >> 56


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
