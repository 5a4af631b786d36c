"""Classes beside their photos' vectors: what `train` and `evaluate` work on for the classifier."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from qa_udfs.curation.duplicates.in_memory import originals
from qa_udfs.errors import LabelError
from qa_udfs.evaluation.classification import Examples
from qa_udfs.evaluation.labelled_set import Marks, photo_marks, scene_marks
from qa_udfs.labels.matching import stem
from qa_udfs.labels.reader import RANDOM, Label, examples

# A class needs a second image for its confidence to be checked on.
FEWEST_LABELS, FEWEST_OF_A_CLASS = 10, 2


@dataclass(frozen=True)
class Classified:
    vectors: dict[int, np.ndarray]  # at each analysis size
    labels: list[Label]
    size: int
    sha256: list[str | None]
    signatures: list[bytes | None]

    def followed_by(self, other: "Classified") -> "Classified":
        vectors = {self.size: np.vstack([self.vectors[self.size], other.vectors[self.size]])}
        hashes, signatures = self.sha256 + other.sha256, self.signatures + other.signatures
        return Classified(vectors, self.labels + other.labels, self.size, hashes, signatures)

    @cached_property
    def names(self) -> np.ndarray:
        """Each row's class."""
        return np.array([label.category for label in self.labels], object)

    @property
    def is_random(self) -> np.ndarray:
        return np.array([label.chosen == RANDOM for label in self.labels])

    @cached_property
    def marks(self) -> list[Marks]:
        return photo_marks(self.sha256, self.vectors.values())

    @cached_property
    def groups(self) -> np.ndarray:
        """A number that copies of one image share, as do rows with one `reference`."""
        scenes = scene_marks(label.reference and stem(label.reference) for label in self.labels)
        firsts: dict[bytes, int] = {}
        pairs = list(enumerate(originals(self.signatures)))
        for row, (photo, scene) in enumerate(zip(self.marks, scenes, strict=True)):
            pairs += [(row, firsts.setdefault(mark, row)) for mark in photo | scene]
        links = coo_array((np.ones(len(pairs)), np.transpose(pairs)), shape=(len(self.labels),) * 2)
        return connected_components(links, directed=False)[1]

    @property
    def examples(self) -> Examples:
        return Examples(self.vectors[self.size], self.names, self.groups, self.is_random)

    def require_enough(self) -> None:
        """Raise unless a classifier can be learned and calibrated."""
        counts = Counter(name for name, _ in set(zip(self.names, self.groups, strict=True)))
        if len(counts) < 2:
            raise LabelError(f"every label is {self.names[0]!r}; a classifier needs at least two classes")
        if (images := len(set(self.groups))) < FEWEST_LABELS:
            raise LabelError(f"too few labels: a classifier needs {FEWEST_LABELS} different images, and has {images}")
        if rare := sorted(repr(name) for name, count in counts.items() if count < FEWEST_OF_A_CLASS):
            raise LabelError(
                f"too few labels of {examples(rare)}: each class needs {FEWEST_OF_A_CLASS} different images;"
                " correct a misspelling, or find more with `label` and its More like this"
            )
