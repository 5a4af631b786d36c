"""Locality-sensitive hashing of signatures, so that copies sort next to each other.

A key is five cross-polytope hashes (Andoni et al. 2015): each names the largest of 16 random projections of a view,
and its sign. Every band has projections of its own. The arithmetic is on small whole numbers, and so is exact.
"""

from collections.abc import Iterable

import numpy as np

from qa_udfs.curation.duplicates import views
from qa_udfs.curation.duplicates.entries import BANDS, CROP_BANDS, ENTRY, IS_CROP, IS_OTHER
from qa_udfs.features.pictures import Pictures

_DESCRIBED_AT_ONCE, _HASHED_AT_ONCE = 64, 896  # rows; their arrays stay in the cache
_SCALE = 256  # no sum of the signed values of a unit vector then needs more than 16 bits


def hash_entries(ids: np.ndarray, records: np.ndarray, *, other: bool = False) -> np.ndarray:
    """An ENTRY for each view of these signatures in each band. `other` marks the table that is searched in."""
    parts = []
    for start in range(0, len(ids), _HASHED_AT_ONCE):
        some = ids[start : start + _HASHED_AT_ONCE]
        vectors, trimmed = _described(records[start : start + _HASHED_AT_ONCE])
        wholes = np.concatenate([vectors[:, views.PICTURE], vectors[trimmed, views.FRAME]])
        crops = vectors[:, views.FRAME + 1 :]
        parts += [
            _hashed(np.concatenate([some, some[trimmed]]), wholes, BANDS, IS_OTHER * other),
            _hashed(some.repeat(crops.shape[1]), crops, CROP_BANDS, IS_OTHER * other | IS_CROP),
        ]
    return concat_entries(parts)


def concat_entries(parts: Iterable[np.ndarray]) -> np.ndarray:
    """Like np.concatenate, which is slow on structured arrays."""
    return np.concatenate([np.empty(0, np.uint8), *(part.view(np.uint8) for part in parts)]).view(ENTRY)


def _described(records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The views of each signature in whole numbers, and whether its picture is only a part of its frame."""
    vectors, trimmed = np.empty((len(records), views.VIEWS, views.LENGTH), np.int16), np.empty(len(records), bool)
    for start in range(0, len(records), _DESCRIBED_AT_ONCE):
        part = slice(start, start + _DESCRIBED_AT_ONCE)
        pictures = Pictures.unpack(records[part])
        vectors[part] = np.rint(views.describe_views(pictures) * _SCALE)
        trimmed[part] = (pictures.frame != (0, 1)).any(axis=(1, 2))
    return vectors, trimmed


def _hashed(ids: np.ndarray, vectors: np.ndarray, bands: int, flags: int) -> np.ndarray:
    from qa_udfs.curation.duplicates.hashing import hash_views  # the driver need not load Numba

    entries = np.empty((bands, len(ids)), ENTRY)
    hash_views(ids, vectors.reshape(-1, views.LENGTH), flags, entries)
    return entries.ravel()
