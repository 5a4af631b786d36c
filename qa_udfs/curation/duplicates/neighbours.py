"""The compiled loops that sort hash entries and pair those that lie next to each other, for `candidates`."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from qa_udfs.compiled import kernel
from qa_udfs.curation.duplicates.entries import CELL_SHIFT, FLAG_BITS, mixed

# An entry is checked against this many on each side of it in key order, which share the most leading hashes.
_NEIGHBOURS = 4
# Sketches of views that correlate by 0.7 differ in about this many bits.
_MOST_BITS_APART = 32

_mixed = kernel(mixed)


def in_order(entries: np.ndarray) -> np.ndarray:
    """`entries` by their sort keys, in an order that does not depend on the order of arrival."""
    # Sorting numbers is several times faster than sorting positions, so each key's lowest bits hold its position.
    positions = np.uint64((1 << len(entries).bit_length()) - 1)
    packed = _sort_keys(entries)
    packed &= ~positions
    packed |= np.arange(len(entries), dtype=np.uint32)
    packed.sort()
    same = np.flatnonzero(packed[1:] ^ packed[:-1] <= positions)
    packed &= positions
    entries, tied = entries.take(packed.view(np.int64)), np.union1d(same, same + 1)
    ties = entries.take(tied)
    entries[tied] = ties.take(np.lexsort((ties["fine"], *ties["sketch"].T, ties["id"], _sort_keys(ties))))
    return entries


@kernel
def pairs(queries: np.ndarray, hashed: np.ndarray) -> np.ndarray:
    """For each query, its closest neighbour in `hashed` and a pseudo-random one, of those that are close enough.

    Both must be `in_order`. Each row of the result is two ids and their distance.
    """
    found = np.empty((2 * len(queries), 3), np.int64)  # only the part that is filled takes memory
    keys, middle, count = _sort_keys(hashed), 0, 0
    for query in queries:
        key = _sort_key(query)
        while middle < len(keys) and keys[middle] < key:
            middle += 1
        closest = drawn = (np.uint64(2**64 - 1), 0, -1)
        for other in hashed[max(middle - _NEIGHBOURS, 0) : middle + _NEIGHBOURS + 1]:
            distance = _bits(query.sketch[0] ^ other.sketch[0]) + _bits(query.sketch[1] ^ other.sketch[1])
            if distance <= _MOST_BITS_APART and other.id != query.id and (other.key ^ query.key) >> CELL_SHIFT == 0:
                distance += _bits(np.uint64(query.fine ^ other.fine))
                lot = _mixed(np.uint64(other.id), np.uint64(query.key)) >> np.uint64(1)
                rank = np.uint64(distance) << np.uint64(56) | lot >> np.uint64(8)
                closest = (rank, other.id, distance) if rank < closest[0] else closest
                drawn = (lot, other.id, distance) if lot < drawn[0] else drawn
        if closest[2] >= 0:
            for _, id, distance in (closest, drawn):
                found[count, 0], found[count, 1], found[count, 2] = query.id, id, distance
                count += 1
    return found[:count]


@kernel
def _sort_keys(entries: np.ndarray) -> np.ndarray:
    keys = np.empty(len(entries), np.uint64)
    for position, entry in enumerate(entries):
        keys[position] = _sort_key(entry)
    return keys


@kernel
def _sort_key(entry: Any) -> np.uint64:
    """The key, 8 bits of the sketch, 18 of `fine`, and 8 pseudo-random ones that differ from band to band."""
    key = entry.key >> FLAG_BITS
    lot = np.int64(_mixed(np.uint64(entry.id), np.uint64(key)) >> np.uint64(56))
    return np.uint64(key << 34 | (np.int64(entry.sketch[0]) & 0xFF) << 26 | entry.fine >> 14 << 8 | lot)


def _count_bits(_: Any, word: Any) -> Any:
    """The number of bits that are set in a 64-bit word. Numba has no np.bitwise_count."""
    return types.int64(word), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])


_bits: Any = intrinsic(_count_bits)
