"""Tell whether a photo that is tested was also learned from."""

import base64
import hashlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

# Among a million photos, two share a digest of this length by chance once in 30 million times.
_DIGEST_BYTES = 8

Marks = frozenset[bytes]  # two photos that have a mark in common are the same


def photo_marks(sha256: Sequence[str | None], vectors: Iterable[np.ndarray]) -> list[Marks]:
    """Each photo is known by its bytes and by its row of each of `vectors`.

    The features find the same pixels under another name or in another format. The bytes find the same
    file where a different CPU rounded its features another way.
    """
    marks = [{_digest(each.encode())} if each else set() for each in sha256]
    for matrix in vectors:
        for found, row in zip(marks, matrix, strict=True):
            found.add(_digest(row.astype("<f4").tobytes()))
    return [frozenset(found) for found in marks]


def scene_marks(scenes: Iterable[str | None]) -> list[Marks]:
    return [frozenset([_digest(f"scene {name}".encode(errors="replace"))] if name else []) for name in scenes]


def among(marks: Sequence[Marks], others: Iterable[Marks]) -> np.ndarray:
    """For each of `marks`, whether it is one of `others`."""
    seen: Marks = frozenset().union(*others)
    return np.array([not seen.isdisjoint(each) for each in marks], bool)


def to_record(marks: Iterable[Marks]) -> str:
    """Text for a model file's `training` entry. Neither a name nor a picture can be read from it."""
    return base64.b64encode(b"".join(sorted(frozenset().union(*marks)))).decode()


def recorded(training: Iterable[dict[str, Any]]) -> Marks:
    """The marks in a model's `training` entries. Shipped models and files of version 0.1 have none."""
    data = b"".join(base64.b64decode(entry.get("digests", "")) for entry in training)
    return frozenset(data[start : start + _DIGEST_BYTES] for start in range(0, len(data), _DIGEST_BYTES))


def _digest(data: bytes) -> bytes:
    return hashlib.blake2b(data, digest_size=_DIGEST_BYTES).digest()
