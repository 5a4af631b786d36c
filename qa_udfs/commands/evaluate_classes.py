"""`evaluate` for the classifier: balanced accuracy, each class's precision and recall, and the confusion matrix."""

from typing import Any

import numpy as np

from qa_udfs.commands.classified_set import FEWEST_LABELS, Classified
from qa_udfs.commands.evaluation_contenders import Contenders
from qa_udfs.commands.labelled import LabelledInput, session_for
from qa_udfs.console import counted, show, show_table
from qa_udfs.errors import InputError
from qa_udfs.evaluation.classification import Answers, cross_validated, figures, trained_on
from qa_udfs.evaluation.experiment import Protocol
from qa_udfs.evaluation.labelled_set import among, recorded
from qa_udfs.labels.reader import class_key
from qa_udfs.scoring.registry import CLASSIFIER


def evaluate_classes(
    source: LabelledInput, other: LabelledInput | None, contenders: Contenders, protocol: Protocol
) -> dict[str, Any]:
    """Show the results, and return them as `--json` writes them. `other` is the --test set."""
    source.check(CLASSIFIER)
    with session_for(source, other) as spark:
        sizes = [model.size for model in contenders.models]
        data = source.gather_classes(spark, sizes)
        test = other.gather_classes(spark, [*sizes, data.size]) if other else data

    answers: dict[str, tuple[str, Answers]] = {}
    warnings: list[str] = []
    if contenders.methods:
        data.require_enough()
        answers[CLASSIFIER.name] = _across(data, test, warnings) if other else _within(data, protocol)
    for model in contenders.models:
        answers[f"{model.name} (saved)"] = "as it is", model.predict_classes(test.vectors[model.size])
        if seen := among(test.marks, [recorded(model.metadata["training"])]).sum():
            warnings.append(f"{model.name} was trained on {seen:,} of these photos, so its figures are too good.")
    results = {name: {"protocol": how, **_figures(test, *found)} for name, (how, found) in answers.items()}
    for name, result in results.items():
        _show(name, result)
    return {"photos": len(test.labels), "methods": results, "warnings": warnings}


def _within(data: Classified, protocol: Protocol) -> tuple[str, Answers]:
    groups = len(set(data.groups))
    # scikit-learn wants some class to reach every fold.
    most = min(groups, np.unique(data.names, return_counts=True)[1].max())
    folds = int(np.clip(round(1 / (1 - protocol.train_share)), 2, most))
    how = f"{folds}-fold cross-validation, with copies on one side ({counted(groups, 'different image')})"
    return how, cross_validated(data.examples, folds, protocol.seed)


def _across(data: Classified, test: Classified, warnings: list[str]) -> tuple[str, Answers]:
    shared = data.followed_by(test).groups
    rows = np.flatnonzero(~np.isin(shared[: len(data.labels)], shared[len(data.labels) :]))
    if len(rows) < FEWEST_LABELS:
        raise InputError("--test shares so many photos with the training set that too few are left to train on")
    if left_out := len(data.labels) - len(rows):
        warnings.append(f"{left_out:,} photos or their copies are in the --test set too, and are left out of training.")
    return f"trained on {len(rows):,} photos of INPUT", trained_on(data.examples.take(rows), test.vectors[data.size])


def _figures(test: Classified, predicted: np.ndarray, confidence: np.ndarray) -> dict[str, Any]:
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
