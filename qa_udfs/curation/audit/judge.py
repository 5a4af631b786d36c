"""Fit the models of labels and topics on a sample, and give any row its verdict. No Spark."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qa_udfs.curation.audit import labels as label_check
from qa_udfs.curation.audit import topics as topic_check
from qa_udfs.curation.audit.labels import LabelModel
from qa_udfs.curation.audit.reference import NO_CLASS, Evidence, Reference, copy_cosine, without_copies
from qa_udfs.curation.audit.topics import TopicModel

MOST_CLASSES, MOST_OF_A_CLASS = 5000, 10_000
_USUAL_ROWS, _MOST_ROWS, _ENOUGH_OF_A_CLASS = 20_000, 60_000, 50
FEWEST_OF_A_CLASS, FEWEST_IMAGES = 5, 20  # that are no copies of each other
# Labels say nothing of the images if the model gets less than this share of the way from chance to all right.
_LEAST_SKILL = 0.15
_DOUBTFUL_TOPIC = -3.0  # the second fit leaves out the rows under this

NameVectors = Callable[[Sequence[str]], dict[str, np.ndarray]]


class Verdicts(NamedTuple):
    """NaN or None where a row is not judged."""

    label_fit: np.ndarray
    topic_fit: np.ndarray
    other_class: np.ndarray  # the likeliest one but the row's own
    looks_like: np.ndarray  # the likeliest class, going by the image alone

    @property
    def is_wrong(self) -> np.ndarray:
        return self.label_fit < label_check.FLAGGED

    @property
    def is_off_topic(self) -> np.ndarray:
        return self.topic_fit < topic_check.FLAGGED


@dataclass(frozen=True)
class Judge:
    classes: list[str]  # those that are judged; none if all the images are taken as one class
    reference: Reference
    topics: TopicModel
    labels: LabelModel | None
    has_idle_labels: bool = False  # whether the labels were set aside, since the images do not predict them

    @classmethod
    def fit(cls, vectors: np.ndarray, labels: np.ndarray, name_vectors: NameVectors) -> "Judge | None":
        """`labels` are text or None. Without two classes that can be told apart, only topics are judged.

        The result is None if there are too few different images for that too.
        """
        names, numbers = _numbered(labels)
        least = copy_cosine(vectors, numbers)
        is_used = without_copies(vectors, numbers, least) & (numbers != NO_CLASS)
        is_large = np.bincount(numbers[is_used], minlength=len(names)) >= FEWEST_OF_A_CLASS
        if has_classes := is_large.sum() > 1:
            is_used &= is_large[numbers]
            classes, numbers = _numbered(labels[is_used])
            found = name_vectors(classes)
            words = np.array([found.get(name, np.full(vectors.shape[1], np.nan)) for name in classes], np.float32)
            judge, evidence = cls._fit_twice(vectors[is_used], numbers, classes, words, least)
            if judge.labels and _skill(judge.labels.predictions(evidence), numbers) >= _LEAST_SKILL:
                return judge
        vectors = vectors[np.random.default_rng(0).permutation(len(vectors))[:MOST_OF_A_CLASS]]
        least = copy_cosine(vectors, numbers := np.zeros(len(vectors), int))
        if (is_used := without_copies(vectors, numbers, least)).sum() < FEWEST_IMAGES:
            return None
        no_name = np.full((1, vectors.shape[1]), np.nan, np.float32)
        judge = cls._fit_twice(vectors[is_used], numbers[is_used], [], no_name, least)[0]
        return cls([], judge.reference, judge.topics, None, bool(has_classes))

    @classmethod
    def _fit_twice(
        cls, vectors: np.ndarray, numbers: np.ndarray, classes: list[str], words: np.ndarray, least: float
    ) -> tuple["Judge", Evidence]:
        """The second reference lacks the rows that the first doubts, unless their class would then be too small."""
        evidence = Reference.fit(vectors, numbers, words, least).evidence(vectors, numbers)
        is_sound = label_check.is_plausible(evidence) & ~(TopicModel.fit(evidence).fits(evidence) < _DOUBTFUL_TOPIC)
        is_member = is_sound | (np.bincount(numbers, is_sound) < FEWEST_OF_A_CLASS)[numbers]
        reference = Reference.fit(vectors[is_member], numbers[is_member], words, least)
        evidence = reference.evidence(vectors, numbers)
        labels = LabelModel.fit(reference, evidence) if classes else None
        return cls(classes, reference, TopicModel.fit(evidence), labels), evidence

    def verdicts(self, vectors: np.ndarray, labels: np.ndarray) -> Verdicts:
        """A row whose class is too small to judge gets none, since nothing in the sample stands for its class."""
        known = {name: number for number, name in enumerate(self.classes)}
        numbers = np.array([known.get(each, NO_CLASS) for each in labels])
        evidence, has_class = self.reference.evidence(vectors, numbers), numbers != NO_CLASS
        topic_fit = self.topics.fits(evidence)
        if not self.labels:
            return Verdicts(np.full(len(numbers), np.nan), topic_fit, *2 * [np.full(len(numbers), None)])
        topic_fit[~has_class & labels.astype(bool)] = np.nan
        probabilities, names = self.labels.probabilities(evidence), np.array([*self.classes, None], object)
        other = evidence.classes[np.arange(len(numbers)), 1 + probabilities[:, 1:].argmax(axis=1)]
        other, likeliest = names[np.where(has_class, [other, self.labels.predictions(evidence)], NO_CLASS)]
        return Verdicts(np.where(has_class, probabilities[:, 0], np.nan), topic_fit, other, likeliest)


def sample_quota(classes: int) -> int:
    """How many rows of each class to fit on. It bounds the driver's memory, and the work for each row."""
    return min(max(_USUAL_ROWS // classes, min(_ENOUGH_OF_A_CLASS, _MOST_ROWS // classes)), MOST_OF_A_CLASS)


def _numbered(labels: np.ndarray) -> tuple[list[str], np.ndarray]:
    known = {name: number for number, name in enumerate(sorted(set(labels) - {None}))}
    return list(known), np.array([known.get(each, NO_CLASS) for each in labels], int)


def _skill(predicted: np.ndarray, numbers: np.ndarray) -> float:
    """The balanced accuracy, scaled so that chance gives 0."""
    recalls = np.bincount(numbers, predicted == numbers) / np.bincount(numbers)
    return (recalls.sum() - 1) / (len(recalls) - 1)
