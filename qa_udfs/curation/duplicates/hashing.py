"""The compiled loops that hash views, for `bands`.

The random projections are rows of Hadamard matrices, shuffled and flipped by column, so a fast Walsh-Hadamard
transform gives them all with a few additions. The last axis of each working array runs over a batch of views.
"""

import hashlib

import numpy as np

from qa_udfs.compiled import kernel
from qa_udfs.curation.duplicates import views
from qa_udfs.curation.duplicates.entries import BANDS, FLAG_BITS, HASH_BITS, HASHES, SKETCH_BITS, UPRIGHT_BANDS

_BATCH, _TILE = 256, 32  # views that are hashed together, and that are transposed together
_CHOICES = 1 << HASH_BITS - 1
_LOW_FREQUENCIES = 64  # values of a view that the keys use; crops and captions disturb the finer ones more
# `fine` has two bits for each of 16 projections: which step of 2 to this power it lies in, modulo 4, as a Gray code.
_FINE_STEP_BITS, _FINE_PROJECTIONS = 5, 16


def _random_signs(name: str, length: int) -> np.ndarray:
    """From SHAKE, whose stream, unlike NumPy's, is the same in every version on every executor."""
    return np.frombuffer(hashlib.shake_128(name.encode()).digest(length), np.uint8) % 2 * np.int16(2) - 1


def _shuffled(name: str, length: int) -> np.ndarray:
    """For each value of a view, its column of the Hadamard matrix and its sign."""
    columns = sorted(range(length), key=lambda column: hashlib.sha256(f"{name} {column}".encode()).digest())
    return np.array([columns, _random_signs(name, length)], np.int16)


_PROJECTIONS = np.array(
    [[_shuffled(f"band {band} hash {each}", _LOW_FREQUENCIES) for each in range(HASHES)] for band in range(BANDS)]
)
_FACING = np.array([_random_signs(f"facing {band}", _LOW_FREQUENCIES) for band in range(BANDS)])
_SKETCH = _shuffled("sketch", views.LENGTH)
_SOURCES, _SIGNS = views.SOURCES, views.SIGNS.astype(np.int16)


@kernel
def hash_views(ids: np.ndarray, vectors: np.ndarray, flags: int, entries: np.ndarray) -> None:
    """Fill `entries`, which has a row for each band and a column for each of the 16-bit `vectors`.

    In each band a view is first put in a canonical orientation: the one that agrees best with a random pattern.
    """
    orientations = views.ORIENTATIONS if len(entries) > UPRIGHT_BANDS else 2
    oriented = np.zeros((orientations, views.LENGTH, _BATCH), np.int16)
    sketches = np.empty((orientations, SKETCH_BITS // 64, _BATCH), np.uint64)
    for start in range(0, len(ids), _BATCH):
        count = min(_BATCH, len(ids) - start)
        for first in range(0, count, _TILE):
            tile = vectors[start + first : start + first + _TILE]
            for place in range(views.LENGTH):
                target = oriented[0, place, first:]
                for view in range(len(tile)):
                    target[view] = tile[view, place]
        for turn in range(orientations):
            for place in range(views.LENGTH if turn else 0):
                source, target, sign = oriented[0, _SOURCES[turn, place]], oriented[turn, place], _SIGNS[turn, place]
                for view in range(_BATCH):
                    target[view] = sign * source[view]
            _sketch(oriented[turn], sketches[turn])
        for band in range(len(entries)):
            turns, canonical = _canonical(oriented[: 2 if band < UPRIGHT_BANDS else orientations], _FACING[band])
            keys, fine = _keys(canonical, _PROJECTIONS[band])
            for view in range(count):
                entry = entries[band, start + view]
                entry.id, entry.fine = ids[start + view], fine[view]
                entry.key = (band << HASHES * HASH_BITS | keys[view]) << FLAG_BITS | flags
                entry.sketch[0], entry.sketch[1] = sketches[turns[view], 0, view], sketches[turns[view], 1, view]


@kernel
def _canonical(oriented: np.ndarray, pattern: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The orientation of each view that agrees best with `pattern`, and its low frequencies in that orientation."""
    turns, best = np.zeros(_BATCH, np.int16), np.full(_BATCH, -(2**15), np.int16)
    agreement, canonical = np.empty(_BATCH, np.int16), np.zeros((_LOW_FREQUENCIES, _BATCH), np.int16)
    for turn in range(len(oriented)):
        agreement[:] = 0
        for place in range(_LOW_FREQUENCIES):
            _add(agreement, pattern[place], oriented[turn, place])
        for place in range(_LOW_FREQUENCIES):
            source, target = oriented[turn, place], canonical[place]
            for view in range(_BATCH):
                target[view] += (agreement[view] > best[view]) * (source[view] - target[view])
        for view in range(_BATCH):
            if agreement[view] > best[view]:
                turns[view], best[view] = turn, agreement[view]
    return turns, canonical


@kernel
def _keys(canonical: np.ndarray, projections: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The hashes of one band, side by side in one number, and `fine`."""
    keys, fine, largest = np.zeros(_BATCH, np.int32), np.zeros(_BATCH, np.uint32), np.empty(_BATCH, np.int32)
    for each in range(HASHES):
        projected = _project(canonical, projections[each], _CHOICES)
        largest[:] = 0
        for choice in range(_CHOICES):
            row, number = projected[choice], choice * HASHES + each
            for view in range(_BATCH):
                # The lowest bits of the largest tell which projection it was, and its sign.
                marked = np.int32(np.int32(row[view]) << HASH_BITS | choice)
                largest[view] = max(largest[view], marked, np.int32(~marked))
            for view in range(_BATCH if number < _FINE_PROJECTIONS else 0):
                step = row[view] >> _FINE_STEP_BITS & 3
                fine[view] |= (step ^ step >> 1) * np.uint32(1 << 30 - 2 * number)
        for view in range(_BATCH):
            keys[view] = keys[view] << HASH_BITS | largest[view] & (1 << HASH_BITS) - 1
    return keys, fine


@kernel
def _sketch(values: np.ndarray, words: np.ndarray) -> None:
    """Fill `words` with a bit for each projection that is positive. The first is the highest of its byte."""
    projected = _project(values, _SKETCH, SKETCH_BITS)
    words[:] = 0
    for number in range(SKETCH_BITS):
        row, word, bit = projected[number], words[number // 64], np.uint64(1) << np.uint64(number % 64 ^ 7)
        for view in range(_BATCH):
            word[view] |= bit if row[view] > 0 else np.uint64(0)


@kernel
def _project(values: np.ndarray, shuffle: np.ndarray, rows: int) -> np.ndarray:
    """The products of `values` and the first `rows` of a matrix that is `_shuffled`."""
    source, target, half = np.zeros((rows, _BATCH), np.int16), np.empty((rows, _BATCH), np.int16), rows // 2
    for place in range(len(values)):
        _add(source[shuffle[0, place] & rows - 1], shuffle[1, place], values[place])
    for _ in range(int(np.log2(rows))):  # LLVM would not vectorise a transform in place
        for row in range(rows):
            low, high, result, sign = source[row // 2], source[row // 2 + half], target[row], 1 - row % 2 * 2
            for view in range(_BATCH):
                result[view] = low[view] + sign * high[view]
        source, target = target, source
    return source


@kernel
def _add(total: np.ndarray, sign: int, values: np.ndarray) -> None:
    for view in range(_BATCH):
        total[view] += sign * values[view]
