"""Keep what is tested out of training, or warn where it is too late for that."""

from collections.abc import Iterator

import numpy as np

from qa_udfs.errors import InputError
from qa_udfs.evaluation.labelled_set import RatedSet, among, recorded
from qa_udfs.evaluation.trials import FEWEST_ROWS
from qa_udfs.labels.reader import examples
from qa_udfs.scoring.model import Model

# Which rows of the training set may be learned from, and what to tell the user.
Cleared = tuple[np.ndarray, list[str]]


def clear_references(data: RatedSet) -> Cleared:
    """A reference that no label names may be the original of any test photo, so it is never safe."""
    strangers = ~np.isin(data.groups, data.groups[: data.rated])
    if not strangers.any():
        return ~strangers, []
    return ~strangers, [
        f"{strangers.sum():,} --references images are left out of training, because no label's `reference` names"
        f" them and they may show a tested scene: {examples(data.names(strangers))}."
    ]


def clear_of_test_set(data: RatedSet, test: RatedSet) -> Cleared:
    """A photo that is in both sets leaves the training set, with the rest of its scene."""
    shared = among(data.photo_marks, test.photo_marks)
    usable = ~np.isin(data.groups, data.groups[shared])
    if shared.any() and usable[: data.rated].sum() < FEWEST_ROWS:
        raise InputError(
            f"--test shares {shared.sum():,} photos with the training set, which leaves nothing to train on;"
            " give other photos, or drop --test to split this set"
        )
    warnings = []
    if shared.any():
        others = (~usable & ~shared).sum()
        warnings.append(
            f"{shared.sum():,} photos are in the --test set too, and are left out of training"
            f"{f' with {others:,} more of their scenes' if others else ''}: {examples(data.names(shared))}."
        )
    if (namesakes := among(data.scene_marks, test.scene_marks) & usable).any():
        scenes = np.unique(data.groups[namesakes]).tolist()
        warnings.append(
            f"Both sets have the references {examples(scenes)}. If those are the same scenes, the figures are too good."
        )
    return usable, warnings


def seen_before(model: Model, test: RatedSet, label_file: str) -> Iterator[str]:
    """Warnings that a saved `model` has learned from `test`, whose ratings are in a file named `label_file`."""
    training = model.metadata.get("training", [])
    if model.origin is None:
        sets = "; ".join(entry["data"] for entry in training)
        yield f"{model.name} learned from {sets}, so figures on those are too good."
        return
    marks = [recorded(training)]
    photos, scenes = (among(each[: test.rated], marks) for each in (test.photo_marks, test.scene_marks))
    if photos.any():
        yield (
            f"{model.name} was trained on {photos.sum():,} of these {test.rated:,} photos, so its figures are too"
            f" good: {examples(test.names(photos))}."
        )
    elif scenes.any():
        names = np.unique(test.groups[: test.rated][scenes]).tolist()
        yield (
            f"{model.name} was trained on references named {examples(names)}."
            " If those are the same scenes, its figures are too good."
        )
    elif any(entry.get("data") == label_file and "digests" not in entry for entry in training):
        yield (
            f"{model.name} was trained on a label file also named {label_file}, and does not record its photos."
            " If those are the same, its figures are too good."
        )
