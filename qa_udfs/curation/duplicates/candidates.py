"""From filed entries to the few pairs that are worth comparing. However full a band's bucket, the work is linear."""

from typing import NamedTuple

import numpy as np

from qa_udfs.curation.duplicates.bands import CELL_SHIFT, FLAG_BITS, IS_CROP, IS_OTHER

# An entry meets this many on each side of it in the order of keys: those that share the most leading hashes.
REACH = 4
# Sketches of views that correlate by 0.7 differ in about this many bits.
_MOST_BITS_APART = 32
# A signature is compared with this many of its closest candidates, and with one more drawn by lot.
CLOSEST = 3
_ENTRIES_AT_ONCE = 1 << 15
_MIX = np.uint64(0x9E3779B97F4A7C15)


class Candidates(NamedTuple):
    """Columns of equal length."""

    id: np.ndarray
    other: np.ndarray
    distance: np.ndarray


def within(entries: np.ndarray) -> Candidates:
    """The shortlist of each signature among the others. `entries` must hold whole cells."""
    found = _neighbours(entries, _only(entries, IS_CROP, 0))
    found = Candidates(*(column[found.id != found.other] for column in found))
    return shortlist(_together(found, Candidates(found.other, found.id, found.distance)))


def across(entries: np.ndarray) -> Candidates:
    """The shortlist of each signature among those of the other table."""
    both = IS_CROP | IS_OTHER
    wholes = _neighbours(_only(entries, both, 0), _only(entries, IS_OTHER, IS_OTHER))
    return shortlist(_together(wholes, _neighbours(_only(entries, both, IS_CROP), _only(entries, both, IS_OTHER))))


def shortlist(found: Candidates) -> Candidates:
    """Each id's closest others, and one by lot, which ties together the knots within a very large group.

    The shortlist of several shortlists is that of all their candidates.
    """
    order = np.lexsort((found.distance, found.other, found.id))
    order = order[_starts(found.id[order]) | _starts(found.other[order])]
    ids, others, distances = (column[order] for column in found)
    place = np.arange(len(ids))
    place -= np.maximum.accumulate(np.where(_starts(ids), place, 0))
    closest = np.lexsort((distances, ids))[place < CLOSEST]
    drawn = np.lexsort((_mixed(ids, others), ids))[place == 0]
    kept = np.union1d(closest, drawn)
    return Candidates(ids[kept], others[kept], distances[kept])


def _neighbours(seekers: np.ndarray, filed: np.ndarray) -> Candidates:
    empty = Candidates(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.int32))
    if not len(filed):
        return empty
    places, sought = _places(filed), _places(seekers)
    order = np.argsort(places)
    if not _starts(places[order]).all():
        order = np.lexsort((*filed["sketch"].T, filed["id"], places))
    places, ids, cells = places[order], filed["id"][order], filed["key"][order] >> CELL_SHIFT
    low, high = (filed["sketch"][:, word][order] for word in (0, 1))

    parts, turns = [empty], np.argsort(sought)
    for start in range(0, len(turns), _ENTRIES_AT_ONCE):
        turn = turns[start : start + _ENTRIES_AT_ONCE]
        some = seekers.take(turn)
        near = np.searchsorted(places, sought[turn]) + np.arange(-REACH, REACH + 1)[:, None]
        near = near.clip(0, len(places) - 1)
        own_low, own_high = some["sketch"].T.copy()
        distance = np.bitwise_count(low[near] ^ own_low) + np.bitwise_count(high[near] ^ own_high)
        close = np.flatnonzero(distance <= _MOST_BITS_APART)
        seeker, near = close % len(some), near.ravel()[close]
        same = cells[near] == some["key"][seeker] >> CELL_SHIFT
        parts.append(Candidates(some["id"][seeker[same]], ids[near[same]], distance.ravel()[close[same]]))
    return _together(*parts)


def _places(entries: np.ndarray) -> np.ndarray:
    """The key; among equal keys a part of the sketch; and then a lot that differs from band to band."""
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


def _together(*parts: Candidates) -> Candidates:
    return Candidates(*map(np.concatenate, zip(*parts, strict=True)))
