"""NSS-TS: name the distortion, then ask that distortion's own regressor."""

from importlib import import_module
from types import ModuleType

import numpy as np

from qa_udfs.errors import ModelError
from qa_udfs.learners.samples import PRISTINE, Arrays, Prediction, Samples, nest, unnest
from qa_udfs.learners.svr import vote

_MACHINES = ("mkl", "svr")


def fit(samples: Samples, *, machine: str) -> Arrays:
    """`machine` names the module that fits both steps: "mkl" or "svr"."""
    if samples.distortions is None:
        raise ModelError("a two-step method needs a `distortion` column in the label file")
    names, classes = np.unique(samples.distortions.astype(str), return_inverse=True)
    if len(names) < 2:
        raise ModelError(f"a two-step method needs at least two distortions; the labels have only {names[0]!r}")
    learner = import_module(f"qa_udfs.learners.{machine}")
    arrays = {"machine": np.array(_MACHINES.index(machine)), "names": names}
    arrays |= nest("classifier", learner.fit_classifier(samples, classes))
    for index, name in enumerate(names):
        members = samples.take(classes == index)
        constant = name == PRISTINE or len(members) < 2
        arrays |= nest(str(index), {"mean": np.array(members.scores.mean())} if constant else learner.fit(members))
    return arrays


def predict(arrays: Arrays, features: np.ndarray) -> Prediction:
    classes = vote(_machine(arrays).decide(unnest("classifier", arrays), features))
    scores = np.empty(len(features))
    for index in np.unique(classes):
        scores[classes == index] = _regress(arrays, index, features[classes == index])
    return Prediction(scores, arrays["names"][classes])


def try_each_regressor(arrays: Arrays, features: np.ndarray) -> None:
    """Raises KeyError if one lacks an array, which `predict` notices only when a photo has that distortion."""
    for index in range(len(arrays["names"])):
        _regress(arrays, index, features)


def _regress(arrays: Arrays, index: int, features: np.ndarray) -> np.ndarray:
    regressor = unnest(str(index), arrays)
    return regressor["mean"] if "mean" in regressor else _machine(arrays).predict(regressor, features).scores


def _machine(arrays: Arrays) -> ModuleType:
    return import_module(f"qa_udfs.learners.{_MACHINES[int(arrays['machine'])]}")
