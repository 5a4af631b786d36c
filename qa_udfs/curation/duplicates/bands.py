"""Locality-sensitive hashing of signatures, so that copies sort next to each other.

A key is five cross-polytope hashes (Andoni et al. 2015): each names the largest of 16 random projections of a view,
and its sign. Every band has projections of its own. The arithmetic is on small whole numbers, and so is exact.
"""

import hashlib

import numpy as np

from qa_udfs.curation.duplicates import views
from qa_udfs.features.signature import Pictures

# Pictures and frames are hashed in every band, and the nine crops only in the first few.
BANDS, CROP_BANDS = 16, 4
_HASHES, _CHOICES, _HASH_BITS = 5, 16, 5
SKETCH_BITS = 128

# From the highest bit of `key`: the band, the hashes, and two flags.
ENTRY = np.dtype([("id", "<i8"), ("sketch", "<u8", 2), ("key", "<u4")])
IS_CROP, IS_OTHER, FLAG_BITS = 1, 2, 2
# Only entries that agree above this bit, in the band and the first two hashes, can become candidates.
CELL_SHIFT = FLAG_BITS + (_HASHES - 2) * _HASH_BITS
CELLS = BANDS << 2 * _HASH_BITS

_LOW_FREQUENCIES = 64  # values of a view that the keys use; crops and captions disturb the finer ones more
_ROWS_AT_ONCE = 64  # their arrays stay in the cache
_SCALE = 256


def _random_signs(name: str, *shape: int) -> np.ndarray:
    """From SHAKE, whose stream, unlike NumPy's, is the same in every version on every executor."""
    stream = hashlib.shake_128(name.encode()).digest(int(np.prod(shape)))
    return (np.frombuffer(stream, np.uint8) % 2 * np.float32(2) - 1).reshape(shape)


def _orthogonal_signs(name: str, rows: int, length: int) -> np.ndarray:
    """Rows of a Hadamard matrix, shuffled and flipped by column."""
    columns = sorted(range(length), key=lambda column: hashlib.sha256(f"{name} {column}".encode()).digest())
    odd = np.bitwise_count(np.arange(rows)[:, None] & np.array(columns)) % 2
    return (1 - 2 * odd.astype(np.float32)) * _random_signs(name, length)


_ODD = views.ODD[:_LOW_FREQUENCIES]
_PROJECTIONS = np.stack(
    [
        _orthogonal_signs(f"band {band} hash {each}", _CHOICES, _LOW_FREQUENCIES)
        for band in range(BANDS)
        for each in range(_HASHES)
    ],
    axis=1,
).reshape(_CHOICES, BANDS, _HASHES, _LOW_FREQUENCIES)
_FACING = _random_signs("facing", _LOW_FREQUENCIES, BANDS) * _ODD[:, None]
_SKETCH = _orthogonal_signs("sketch", SKETCH_BITS, views.LENGTH).T
_SKETCHES = np.concatenate([_SKETCH, np.where(views.ODD[:, None], -_SKETCH, _SKETCH)], axis=1)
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
    """In each band a view is first mirrored to a canonical side, so that its mirror image gets the same key."""
    low = np.ascontiguousarray(vectors[:, :_LOW_FREQUENCIES].T)
    facing = _FACING[:, :bands].T @ low
    mirrored = facing < 0
    faced = np.where(mirrored[:, None], np.where(_ODD[:, None], -low, low), low)
    projected = (_WEIGHTS[:bands] @ faced).reshape(bands, _CHOICES, -1)
    projected += _LABELS
    hashes = np.abs(projected, out=projected).max(axis=1).astype(np.uint32) % (2 * _CHOICES)
    keys = (hashes.reshape(bands, _HASHES, -1) * _PLACE_VALUES[:, None]).sum(axis=1, dtype=np.uint32)
    sketches = np.packbits(vectors @ _SKETCHES > 0, axis=1).view("<u8").reshape(-1, 2, 2)

    hashed = np.empty((bands, len(ids)), ENTRY)
    hashed["id"] = ids
    hashed["key"] = keys | np.arange(bands, dtype=np.uint32)[:, None] << (FLAG_BITS + _HASHES * _HASH_BITS) | flags
    hashed["sketch"] = np.where(mirrored[..., None], sketches[:, 1], sketches[:, 0])
    return hashed.ravel()
