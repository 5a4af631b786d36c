"""Labels beside their photos' features, and the marks that tell whether a tested photo was also learned from."""

import base64
import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qa_udfs.labels.matching import stem
from qa_udfs.labels.reader import Label
from qa_udfs.labels.scale import Scale
from qa_udfs.learners.samples import PRISTINE, Samples
from qa_udfs.scoring.registry import FeatureSet, Method

Need = tuple[FeatureSet, int]  # a feature set at an analysis size

_PRISTINE_NAMES = {PRISTINE, "pristine", "reference", "ref", "original", "undistorted"}
# Among a million photos, two share a digest of this length by chance once in 30 million times.
_DIGEST_BYTES = 8

Marks = frozenset[bytes]  # two photos that have a mark in common are the same


@dataclass(frozen=True)
class LabelledSet:
    """What `train` and `evaluate` work on. The first three fields have a row for each photo."""

    vectors: dict[Need, np.ndarray]
    labels: list[Label]
    sha256: list[str | None]
    size: int  # the analysis size that methods are trained at

    @cached_property
    def photo_marks(self) -> list[Marks]:
        """Each photo is known by its bytes and by its vectors.

        The features find the same pixels under another name or in another format. The bytes find the same
        file where a different CPU rounded its features another way.
        """
        marks = [{_digest(each.encode())} if each else set() for each in self.sha256]
        for matrix in self.vectors.values():
            for found, row in zip(marks, matrix, strict=True):
                found.add(_digest(row.astype("<f4").tobytes()))
        return [frozenset(found) for found in marks]

    @cached_property
    def scene_marks(self) -> list[Marks]:
        scenes = (label.reference and stem(label.reference) for label in self.labels)
        return [frozenset([_digest(f"scene {name}".encode(errors="replace"))] if name else []) for name in scenes]


@dataclass(frozen=True)
class RatedSet(LabelledSet):
    """Rated photos, followed by any references: undistorted scenes that only two-step methods learn from."""

    rated: int
    scale: Scale

    @property
    def has_scenes(self) -> bool:
        return any(label.reference for label in self.labels[: self.rated])

    @cached_property
    def groups(self) -> np.ndarray:
        return np.array([stem(each.reference) if each.reference else f"#{n}" for n, each in enumerate(self.labels)])

    @cached_property
    def distortions(self) -> np.ndarray | None:
        if not any(label.distortion for label in self.labels[: self.rated]):
            return None
        spelled = dict.fromkeys(_PRISTINE_NAMES, PRISTINE)  # names that differ in case take the first one's spelling
        names = (label.distortion or PRISTINE for label in self.labels)
        return np.array([spelled.setdefault(name.casefold(), name) for name in names])

    def samples(self, features: FeatureSet, size: int | None = None) -> Samples:
        scores = self.scale.to_scores(np.array([label.rating for label in self.labels]))
        return Samples(self.vectors[features, size or self.size], scores, self.groups, self.distortions)

    def rows_for(self, method: Method) -> int:
        """How many rows, from the first, `method` learns from."""
        return len(self.labels) if method.learner.names_distortions else self.rated

    def names(self, rows: np.ndarray) -> list[str]:
        """Of the photos that the mask `rows` picks."""
        return [self.labels[row].name for row in np.flatnonzero(rows)]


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
