"""`train` and `evaluate` for the classifier, which learns classes where every other method learns ratings."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pyspark.sql import SparkSession
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from qa_udfs.commands.labelled import LabelledInput, session_for
from qa_udfs.console import counted, show, show_table
from qa_udfs.curation.duplicates.in_memory import originals
from qa_udfs.errors import InputError, LabelError
from qa_udfs.evaluation.classification import Answers, Examples, cross_validated, figures, trained_on
from qa_udfs.evaluation.experiment import Protocol
from qa_udfs.evaluation.labelled_set import LabelledSet, Need, among, recorded, to_record
from qa_udfs.labels.reader import RANDOM, class_key, examples
from qa_udfs.learners import classifier
from qa_udfs.scoring.model import Model
from qa_udfs.scoring.registry import CLASSIFIER, FeatureSet
from qa_udfs.storage.file_outputs import FileOutput

# A class needs a second image for its confidence to be checked on.
FEWEST_LABELS, FEWEST_OF_A_CLASS = 10, 2


@dataclass(frozen=True)
class ClassifiedSet(LabelledSet):
    signatures: list[bytes | None]  # they tell which photos are copies
    features: FeatureSet  # those that `examples` has

    @classmethod
    def gather(
        cls, spark: SparkSession, source: LabelledInput, features: FeatureSet, more: Sequence[Need] = ()
    ) -> "ClassifiedSet":
        """The vectors of `features` at the chosen size, and any `more`."""
        rows, found, size = source.collect(spark, [features], more, signature=True)
        return cls(found.vectors, rows, found.sha256, size, found.signatures, features)

    def followed_by(self, other: "ClassifiedSet") -> "ClassifiedSet":
        need = self.features, self.size
        vectors, hashes = {need: np.vstack([self.vectors[need], other.vectors[need]])}, self.sha256 + other.sha256
        signatures = self.signatures + other.signatures
        return ClassifiedSet(vectors, self.labels + other.labels, hashes, self.size, signatures, self.features)

    @cached_property
    def names(self) -> np.ndarray:
        """Each row's class."""
        return np.array([label.category for label in self.labels], object)

    @property
    def is_random(self) -> np.ndarray:
        return np.array([label.chosen == RANDOM for label in self.labels])

    @cached_property
    def groups(self) -> np.ndarray:
        """A number that copies of one image share, as do rows with one `reference`."""
        firsts: dict[bytes, int] = {}
        pairs = list(enumerate(originals(self.signatures)))
        for row, (photo, scene) in enumerate(zip(self.photo_marks, self.scene_marks, strict=True)):
            pairs += [(row, firsts.setdefault(mark, row)) for mark in photo | scene]
        links = coo_array((np.ones(len(pairs)), np.transpose(pairs)), shape=(len(self.labels),) * 2)
        return connected_components(links, directed=False)[1]

    @property
    def examples(self) -> Examples:
        return Examples(self.vectors[self.features, self.size], self.names, self.groups, self.is_random)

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


def train_classifier(source: LabelledInput, label_file: str, output: FileOutput) -> None:
    source.check(CLASSIFIER)
    with session_for(source) as spark:
        method = source.classifier(spark)
        data = ClassifiedSet.gather(spark, source, method.features)
    data.require_enough()
    names, classes, counts = np.unique(data.names, return_inverse=True, return_counts=True)
    arrays = classifier.fit(data.examples.vectors, classes, data.groups, data.is_random).arrays
    training = [{"data": label_file, "photos": len(classes), "digests": to_record(data.photo_marks)}]
    model = Model.build(output.path.stem, method, arrays, size=data.size, training=training, classes=list(names))
    output.write(lambda draft: draft.write_bytes(model.data))
    show(f"Wrote {output.path}: {method.name}, from {len(classes):,} photos.")
    show_table(["class", "labels"], zip(names, counts.tolist(), strict=True))


def evaluate_classes(
    source: LabelledInput, other: LabelledInput | None, models: list[Model], protocol: Protocol, *, retrain: bool
) -> dict[str, Any]:
    """Show the results, and return them as `--json` writes them. `other` is the --test set."""
    source.check(CLASSIFIER)
    with session_for(source, other) as spark:
        needs = [(model.method.features, model.size) for model in models]
        features = (source.classifier(spark) if retrain else models[0].method).features
        data = ClassifiedSet.gather(spark, source, features, needs)
        test = ClassifiedSet.gather(spark, other, features, [*needs, (features, data.size)]) if other else data

    answers: dict[str, tuple[str, FeatureSet, Answers]] = {}
    warnings: list[str] = []
    if retrain:
        data.require_enough()
        how, found = _across(data, test, warnings) if other else _within(data, protocol)
        answers[CLASSIFIER.name] = how, features, found
    for model, need in zip(models, needs, strict=True):
        answers[f"{model.name} (saved)"] = "as it is", need[0], model.predict_classes(test.vectors[need])
        if seen := among(test.photo_marks, [recorded(model.metadata["training"])]).sum():
            warnings.append(f"{model.name} was trained on {seen:,} of these photos, so its figures are too good.")
    results = {
        name: {"protocol": how, "feature_set": used.name, **_figures(test, *found)}
        for name, (how, used, found) in answers.items()
    }
    for name, result in results.items():
        _show(name, result)
    return {"photos": len(test.labels), "methods": results, "warnings": warnings}


def _within(data: ClassifiedSet, protocol: Protocol) -> tuple[str, Answers]:
    groups = len(set(data.groups))
    # scikit-learn wants some class to reach every fold.
    most = min(groups, np.unique(data.names, return_counts=True)[1].max())
    folds = int(np.clip(round(1 / (1 - protocol.train_share)), 2, most))
    how = f"{folds}-fold cross-validation, with copies on one side ({counted(groups, 'different image')})"
    return how, cross_validated(data.examples, folds, protocol.seed)


def _across(data: ClassifiedSet, test: ClassifiedSet, warnings: list[str]) -> tuple[str, Answers]:
    shared = data.followed_by(test).groups
    rows = np.flatnonzero(~np.isin(shared[: len(data.labels)], shared[len(data.labels) :]))
    if len(rows) < FEWEST_LABELS:
        raise InputError("--test shares so many photos with the training set that too few are left to train on")
    if left_out := len(data.labels) - len(rows):
        warnings.append(f"{left_out:,} photos or their copies are in the --test set too, and are left out of training.")
    answers = trained_on(data.examples.take(rows), test.vectors[data.features, data.size])
    return f"trained on {len(rows):,} photos of INPUT", answers


def _figures(test: ClassifiedSet, predicted: np.ndarray, confidence: np.ndarray) -> dict[str, Any]:
    """`label` chooses most images for being hard, so its random ones are also measured alone."""
    spelled = {class_key(name): name for name in set(test.names)}
    predicted = np.array([spelled.get(class_key(name), name) for name in predicted], object)
    result = figures(test.names, predicted, confidence)
    if (is_random := test.is_random).any() and not is_random.all():
        result["random_sample"] = figures(test.names[is_random], predicted[is_random], confidence[is_random])
    return result


def _show(name: str, result: dict[str, Any]) -> None:
    show(f"{name}: {result['protocol']}")
    parts = {"all": result} | ({"the random sample": result["random_sample"]} if "random_sample" in result else {})
    keys = ("balanced_accuracy", "accuracy", "calibration_error")
    show_table(
        ["labels", "images", *(key.replace("_", " ") for key in keys)],
        ([part, sum(map(sum, each["confusion_matrix"])), *map(each.get, keys)] for part, each in parts.items()),
        number=".3f",
    )
    classes = result["classes"]
    show()
    show_table(["class", "images", "precision", "recall"], ([n, *c.values()] for n, c in classes.items()), number=".3f")
    show()
    show("Confusion matrix: a row for each label, and a column for each prediction.")
    show_table(["", *classes], ([n, *row] for n, row in zip(classes, result["confusion_matrix"], strict=True)))
    show()
