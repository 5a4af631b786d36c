"""Locality-sensitive hashing of signatures, so that copies sort next to each other.

A key is five cross-polytope hashes (Andoni et al. 2015): each names the largest of 16 random projections of a view,
and its sign. Every band has projections of its own. The arithmetic is on small whole numbers, and so is exact.
"""

import hashlib

import numpy as np

from qa_udfs.curation.duplicates import views
from qa_udfs.features.pictures import Pictures

# Pictures and frames are hashed in every band, and the nine crops only in the first few. A mirror image has the same
# key in every band. In the last ones a turned image has too, though an edit is then more likely to change the key.
BANDS, CROP_BANDS, _UPRIGHT_BANDS = 24, 4, 16
_HASHES, _CHOICES, _HASH_BITS = 5, 16, 5
SKETCH_BITS = 128

# From the highest bit of `key`: the band, the hashes, and two flags.
# Frames of one scene share the key and most of the sketch. `fine` tells them apart, and a copy has nearly the same.
ENTRY = np.dtype([("id", "<i8"), ("sketch", "<u8", 2), ("key", "<u4"), ("fine", "<u4")])
IS_CROP, IS_OTHER, FLAG_BITS = 1, 2, 2
# Only entries that agree above this bit, in the band and the first two hashes, can become candidates.
CELL_SHIFT = FLAG_BITS + (_HASHES - 2) * _HASH_BITS
CELLS = BANDS << 2 * _HASH_BITS

_LOW_FREQUENCIES = 64  # values of a view that the keys use; crops and captions disturb the finer ones more
_ROWS_AT_ONCE = 64  # their arrays stay in the cache
_SCALE = 256
# `fine` has two bits for each of 16 projections: which step of 2 to this power it lies in, modulo 4, as a Gray code.
_FINE_STEP_BITS = 10
_FINE_SHIFTS = np.arange(30, -1, -2, dtype=np.uint32)[:, None]


def _random_signs(name: str, *shape: int) -> np.ndarray:
    """From SHAKE, whose stream, unlike NumPy's, is the same in every version on every executor."""
    stream = hashlib.shake_128(name.encode()).digest(int(np.prod(shape)))
    return (np.frombuffer(stream, np.uint8) % 2 * np.float32(2) - 1).reshape(shape)


def _orthogonal_signs(name: str, rows: int, length: int) -> np.ndarray:
    """Rows of a Hadamard matrix, shuffled and flipped by column."""
    columns = sorted(range(length), key=lambda column: hashlib.sha256(f"{name} {column}".encode()).digest())
    odd = np.bitwise_count(np.arange(rows)[:, None] & np.array(columns)) % 2
    return (1 - 2 * odd.astype(np.float32)) * _random_signs(name, length)


_PROJECTIONS = np.stack(
    [
        _orthogonal_signs(f"band {band} hash {each}", _CHOICES, _LOW_FREQUENCIES)
        for band in range(BANDS)
        for each in range(_HASHES)
    ],
    axis=1,
).reshape(_CHOICES, BANDS, _HASHES, _LOW_FREQUENCIES)
_FACING = np.stack([_random_signs(f"facing {band}", _LOW_FREQUENCIES) for band in range(BANDS)], axis=1)
_SKETCH = _orthogonal_signs("sketch", SKETCH_BITS, views.LENGTH).T
# Projections are multiples of 32, so the remainder of the largest tells which it was, and its sign.
_WEIGHTS = 2 * _CHOICES * _PROJECTIONS.transpose(1, 0, 2, 3).reshape(BANDS, -1, _LOW_FREQUENCIES)
_LABELS = np.arange(_CHOICES, dtype=np.float32)[:, None] + 0.5
_PLACE_VALUES = 1 << (FLAG_BITS + _HASH_BITS * np.arange(_HASHES - 1, -1, -1, dtype=np.uint32))


def hash_entries(ids: np.ndarray, records: np.ndarray, *, other: bool = False) -> np.ndarray:
    """An ENTRY for each view of these signatures in each band. `other` marks the table that is searched in."""
    parts = [np.empty(0, ENTRY)]
    for start in range(0, len(ids), _ROWS_AT_ONCE):
        some, pictures = ids[start : start + _ROWS_AT_ONCE], Pictures.unpack(records[start : start + _ROWS_AT_ONCE])
        vectors = np.rint(views.describe_views(pictures) * _SCALE)
        trimmed = (pictures.frame != (0, 1)).any(axis=(1, 2))
        wholes = np.concatenate([vectors[:, views.PICTURE], vectors[trimmed, views.FRAME]])
        crops = vectors[:, views.FRAME + 1 :]
        parts += [
            _hash_views(np.concatenate([some, some[trimmed]]), wholes, BANDS, IS_OTHER * other),
            _hash_views(
                some.repeat(crops.shape[1]), crops.reshape(-1, views.LENGTH), CROP_BANDS, IS_OTHER * other | IS_CROP
            ),
        ]
    return concat_entries(parts)


def concat_entries(parts: list[np.ndarray]) -> np.ndarray:
    """Like np.concatenate, which is slow on structured arrays."""
    return np.frombuffer(b"".join(part.data for part in parts), ENTRY)


def _hash_views(ids: np.ndarray, vectors: np.ndarray, bands: int, flags: int) -> np.ndarray:
    """In each band a view is first put in a canonical orientation: the one that agrees best with a random pattern."""
    oriented = views.in_each_orientation(vectors, views.ORIENTATIONS if bands > _UPRIGHT_BANDS else 2)
    facing = oriented[..., :_LOW_FREQUENCIES] @ _FACING[:, :bands]
    facing[:, 2:, :_UPRIGHT_BANDS] = -np.inf
    chosen = np.arange(len(ids)), facing.argmax(axis=1).T
    projected = _WEIGHTS[:bands] @ oriented[..., :_LOW_FREQUENCIES][chosen].swapaxes(1, 2)
    steps = (projected[:, : len(_FINE_SHIFTS)].astype(np.int32) >> _FINE_STEP_BITS & 3).astype(np.uint32)
    projected = projected.reshape(bands, _CHOICES, -1) + _LABELS
    hashes = np.abs(projected, out=projected).max(axis=1).astype(np.uint32) % (2 * _CHOICES)
    keys = (hashes.reshape(bands, _HASHES, -1) * _PLACE_VALUES[:, None]).sum(axis=1, dtype=np.uint32)
    signs = (oriented.reshape(-1, views.LENGTH) @ _SKETCH > 0).reshape(*oriented.shape[:2], SKETCH_BITS)

    hashed = np.empty((bands, len(ids)), ENTRY)
    hashed["id"] = ids
    hashed["key"] = keys | np.arange(bands, dtype=np.uint32)[:, None] << (FLAG_BITS + _HASHES * _HASH_BITS) | flags
    hashed["sketch"] = np.packbits(signs, axis=2).view("<u8")[chosen]
    hashed["fine"] = ((steps ^ steps >> 1) << _FINE_SHIFTS).sum(axis=1, dtype=np.uint32)
    return hashed.ravel()
