"""Labels beside their photos' features: what `train` and `evaluate` work on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qa_udfs.evaluation.leaks import Marks, photo_marks, scene_marks
from qa_udfs.labels.matching import stem
from qa_udfs.labels.reader import Label
from qa_udfs.labels.scale import Scale
from qa_udfs.learners.samples import PRISTINE, Samples
from qa_udfs.scoring.registry import FeatureSet, Method

Need = tuple[FeatureSet, int]  # a feature set at an analysis size

_PRISTINE_NAMES = {PRISTINE, "pristine", "reference", "ref", "original", "undistorted"}


@dataclass(frozen=True)
class Labelled:
    """Rated photos, followed by any references: undistorted scenes that only two-step methods learn from."""

    vectors: dict[Need, np.ndarray]
    labels: list[Label]
    rated: int
    scale: Scale
    size: int
    sha256: list[str | None]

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

    @cached_property
    def photo_marks(self) -> list[Marks]:
        return photo_marks(self.sha256, self.vectors.values())

    @cached_property
    def scene_marks(self) -> list[Marks]:
        return scene_marks(label.reference and stem(label.reference) for label in self.labels)

    def samples(self, features: FeatureSet, size: int | None = None) -> Samples:
        scores = self.scale.to_scores(np.array([label.rating for label in self.labels]))
        return Samples(self.vectors[features, size or self.size], scores, self.groups, self.distortions)

    def rows_for(self, method: Method) -> int:
        """How many rows, from the first, `method` learns from."""
        return len(self.labels) if method.learner.names_distortions else self.rated

    def names(self, rows: np.ndarray) -> list[str]:
        """Of the photos that the mask `rows` picks."""
        return [self.labels[row].name for row in np.flatnonzero(rows)]

    def without_scenes(self) -> "Labelled":
        return replace(self, labels=[label._replace(reference=None) for label in self.labels])
