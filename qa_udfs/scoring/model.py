"""A trained model and its file: NumPy arrays and one JSON document in a zip, never pickle."""

import hashlib
import io
import json
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from qa_udfs.console import say
from qa_udfs.errors import ModelError
from qa_udfs.folders import package_folder
from qa_udfs.learners.perceptron import classify
from qa_udfs.learners.rbf import unpacked
from qa_udfs.learners.samples import Arrays, Prediction, Samples, unnest
from qa_udfs.scoring.registry import (
    CLASSIFIER,
    CLASSIFIERS,
    DETECTORS,
    SEMANTIC,
    SHIPPED,
    TRAINABLE,
    Detector,
    FeatureSet,
    Method,
    split_names,
)

# In format 1 the method alone decides the feature set. A file has format 2 only where that does not hold, so that
# earlier releases refuse it and read all others.
FORMAT_VERSION = 2

ModelNames = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def fit(method: Method, samples: Samples) -> Arrays:
    """Train `method` on samples that hold its feature set's whole vectors."""
    narrowed = Samples(_narrow(method, samples.features), samples.scores, samples.groups, samples.distortions)
    return _learner(method).fit(narrowed, **method.learner.options)


def predict(method: Method, arrays: Arrays, features: np.ndarray) -> Prediction:
    scores, distortions = _learner(method).predict(arrays, _narrow(method, features))
    if ceiling := unnest("ceiling", arrays):  # for files saved at a very low JPEG quality
        scores = np.minimum(scores, np.interp(features[:, ceiling["column"]], ceiling["values"], ceiling["scores"]))
    if discount := unnest("discount", arrays):  # for thumbnails
        scores = scores * np.interp(features[:, discount["column"]], discount["sides"], discount["factors"])
    return Prediction(scores, distortions)


@dataclass(frozen=True)
class Model:
    """A model file's bytes, and the name of the column that it writes."""

    name: str
    data: bytes
    origin: str | None = None  # the file's path; None for a shipped model
    edition: str | None = None  # of a shipped model, such as `quality@1`
    pinned: bool = False  # whether it was asked for by its edition, and not as the newest

    @classmethod
    def build(cls, name: str, method: Method | Detector, arrays: Arrays, *, size: int, **description: Any) -> "Model":
        metadata = {
            "format_version": FORMAT_VERSION if method == CLASSIFIERS[SEMANTIC.name] else 1,
            "method": method.name,
            "feature_set": _features_of(method).name,
            "feature_version": _features_of(method).version,
            "analysis_size": size,
            **description,
            "arrays": sorted(arrays),
        }
        file = io.BytesIO()
        contents: dict[str, Any] = {"metadata": np.array(json.dumps(metadata)), **arrays}
        np.savez_compressed(file, allow_pickle=False, **contents)
        return cls(name, file.getvalue())

    def __repr__(self) -> str:
        return f"Model({self.name!r}, {self.fingerprint})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.name, self.data, self.origin, self.edition, self.pinned)  # without the unpacked arrays

    @cached_property
    def metadata(self) -> dict[str, Any]:
        label = self.origin or self.name
        try:
            metadata = json.loads(str(self._unpack("metadata")["metadata"]))
            if metadata["format_version"] > FORMAT_VERSION:
                raise ModelError(f"{label} has model format {metadata['format_version']}; upgrade qa-udfs")
            if not (method := DETECTORS.get(metadata["method"]) or _method_of(metadata)):
                raise ModelError(
                    f"{label} uses the unknown method {metadata['method']!r} on {metadata['feature_set']!r};"
                    " upgrade qa-udfs"
                )
            features = _features_of(method)
            if metadata["feature_version"] != features.version:
                raise ModelError(
                    f"{label} was trained on version {metadata['feature_version']} of the {features.name}"
                    f" features, and this is version {features.version}; train it again"
                )
        except (KeyError, TypeError, json.JSONDecodeError) as error:
            raise ModelError(f"{label} is not a qa-udfs model file") from error
        return metadata

    @cached_property
    def arrays(self) -> Arrays:
        return {name: array for name, array in self._unpack().items() if name != "metadata"}

    @cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.data).hexdigest()[:16]

    @property
    def detector(self) -> Detector | None:
        """What it is, if it gives no score."""
        return DETECTORS.get(self.metadata["method"])

    @cached_property
    def detect(self) -> Callable[[Any], tuple[float, ...]]:
        """A detector's function from a Photo to the values of its columns."""
        return import_module(f"qa_udfs.scoring.{self.metadata['method']}").detector(self.arrays)

    @property
    def method(self) -> Method:
        if not (method := _method_of(self.metadata)):
            raise ModelError(f"{self.origin or self.name} gives no quality score, so it cannot be trained or evaluated")
        return method

    @property
    def size(self) -> int:
        return self.metadata["analysis_size"]

    @property
    def distortion_column(self) -> str | None:
        if not self.method.learner.names_distortions:
            return None
        return "distortion" if self.name == "nss_ts" else f"{self.name}_distortion"

    @property
    def classifiers(self) -> list[str]:
        """What it names besides giving a score, such as `kind` and `fault`."""
        return self.metadata.get("classifiers", [])

    @property
    def gives_classes(self) -> bool:
        """Whether its column holds one of the user's classes, and not a score."""
        return self.metadata["method"] == CLASSIFIER.name

    def predict_classes(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's class, and the probability that it is right, to four decimals."""
        numbers, confidence = _learner(CLASSIFIER).predict(self.arrays, features)
        return np.array(self.metadata["classes"], object)[numbers], confidence.round(4)

    def predict(self, features: np.ndarray) -> Prediction:
        """Scores of 0-100, to four decimals so that they do not depend on how rows are batched."""
        scores, distortions = predict(self.method, self._ready, features)
        return Prediction(np.clip(scores, 0, 100).round(4), distortions)

    def column_values(self, vectors: list[np.ndarray]) -> list[list]:
        """For each column that it writes, the value for each of `vectors`."""
        features = np.stack(vectors)
        values = [*(self.predict_classes if self.gives_classes else self.predict)(features)]
        values += [classify(unnest(role, self._ready), features) for role in self.classifiers]
        return [each.tolist() for each in values if each is not None]

    @cached_property
    def _ready(self) -> Arrays:
        return unpacked(self.arrays)

    def _unpack(self, *names: str) -> Arrays:
        try:
            with np.load(io.BytesIO(self.data), allow_pickle=False) as file:
                return {name: file[name] for name in names or file.files}
        except Exception as error:  # zipfile, zlib and NumPy each have their own
            raise ModelError(f"{self.origin or self.name} is not a qa-udfs model file, or is damaged") from error


def load_models(names: ModelNames) -> list[Model]:
    """Models from NAME, NAME@EDITION, `all`, file paths and COLUMN=MODEL, as a list or separated by commas."""
    if isinstance(names, os.PathLike) or (isinstance(names, str) and os.path.isfile(names)):  # noqa: PTH113
        names = [names]
    wanted = split_names(names if isinstance(names, str) else map(str, names), SHIPPED)
    return [_load_shipped(name) if name in SHIPPED else _load_named(name) for name in wanted or [""]]


def shipped_model(column: str, fingerprint: str) -> Model | None:
    """The shipped model, of any edition, that has `fingerprint`, set to write `column`."""
    for name in sorted(SHIPPED, key=lambda name: name != column):
        for edition in range(SHIPPED[name], 0, -1):
            if (model := _load_edition(name, edition)).fingerprint == fingerprint:
                return _as_column(model, column)
    return None


def newest_edition(model: Model) -> Model:
    """The shipped model that succeeds `model`, for the same column; or else `model` itself."""
    newest = _load_shipped(model.edition.partition("@")[0]) if model.edition else model
    return model if newest.edition == model.edition else _as_column(newest, model.name)


def edition_for(model: Model, has_vectors: Callable[[Model], bool]) -> Model:
    """`model`, or else its newest edition for which a table, perhaps of an earlier release, `has_vectors`."""
    if model.pinned or not model.edition or has_vectors(model):
        return model
    name, _, newest = model.edition.partition("@")
    for edition in range(int(newest) - 1, 0, -1):
        if has_vectors(earlier := _as_column(_load_edition(name, edition), model.name, pinned=True)):
            say(f"The table lacks the {model.method.features.name} features, so {model.name} is {earlier.edition}.")
            return earlier
    return model


def _load_shipped(name: str) -> Model:
    return _load_edition(name, SHIPPED[name])


@cache
def _load_edition(name: str, edition: int) -> Model:
    file = name if edition == SHIPPED[name] else f"{name}@{edition}"
    return Model(name, (package_folder("models") / f"{file}.npz").read_bytes(), edition=f"{name}@{edition}")


@lru_cache(maxsize=8)
def _as_column(model: Model, column: str, *, pinned: bool = False) -> Model:
    """Cached, so that a model is unpacked once however often it is named."""
    return replace(model, name=column, pinned=pinned)


def _load_named(text: str) -> Model:
    column, _, source = ("", "", text) if Path(text).is_file() or "=" not in text else text.partition("=")
    path = Path(source).expanduser().absolute()
    if path.is_file():
        status = path.stat()
        return _load_file(_column_name(column or path.stem), path, (status.st_mtime_ns, status.st_size))
    name, pinned, edition = source.partition("@")
    if name in SHIPPED:
        editions = [str(number) for number in range(1, SHIPPED[name] + 1)]
        if pinned and edition not in editions:
            raise ModelError(f"there is no {source}; there are {', '.join(f'{name}@{each}' for each in editions)}")
        model = _load_edition(name, int(edition or SHIPPED[name]))
        return _as_column(model, _column_name(column or name), pinned=bool(pinned))
    if name in TRAINABLE:
        raise ModelError(f"{name} does not come trained; make a model file with `qa-udfs train --method {name}`")
    raise ModelError(f"unknown model {text!r}: it is not a file, nor one of all, {', '.join(SHIPPED)}")


def _column_name(text: str) -> str:
    return re.sub(r"\W", "_", text)


@lru_cache(maxsize=8)
def _load_file(name: str, path: Path, _stamp: tuple[int, int]) -> Model:
    model = Model(name, path.read_bytes(), str(path))
    detector = model.detector  # which checks the metadata
    if missing := sorted(_expected_arrays(model) - model.arrays.keys()):
        raise ModelError(f"{path} is not a whole {model.metadata['method']} model: it lacks {', '.join(missing)}")
    try:
        if detector:
            _ = model.detect
        else:
            model.column_values([row := np.zeros(model.method.features.length, np.float32)])
            if model.method.learner.names_distortions:
                _learner(model.method).try_each_regressor(model.arrays, _narrow(model.method, row[None]))
    except (KeyError, IndexError, ValueError) as error:
        raise ModelError(f"{path} is not a whole {model.metadata['method']} model: {error}") from error
    return model


def _expected_arrays(model: Model) -> set[str]:
    """The arrays that a file lists. One of an earlier release lists none, but may be a copy of a shipped model."""
    if "arrays" in model.metadata:
        return set(model.metadata["arrays"])
    editions = (_load_edition(name, number + 1) for name, newest in SHIPPED.items() for number in range(newest))
    return next((set(each.arrays) for each in editions if each.metadata == model.metadata), set())


def _method_of(metadata: dict[str, Any]) -> Method | None:
    if metadata["method"] == CLASSIFIER.name:
        return CLASSIFIERS.get(metadata["feature_set"])
    return TRAINABLE.get(metadata["method"])


def _features_of(method: Method | Detector) -> FeatureSet | Detector:
    """A detector computes its own."""
    return method if isinstance(method, Detector) else method.features


def _learner(method: Method) -> Any:
    return import_module(f"qa_udfs.learners.{method.learner.module}")


def _narrow(method: Method, features: np.ndarray) -> np.ndarray:
    return features if method.columns is None else features[:, method.columns]
