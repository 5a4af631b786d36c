"""What to compute for each photo, and the columns that result."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np

from qa_udfs.errors import InputError
from qa_udfs.imaging.status import ANALYSIS_SIZE, DEFAULT_LIMITS, Limits
from qa_udfs.scoring.model import Model
from qa_udfs.scoring.registry import (
    DEFAULT_MODEL,
    DETECTED,
    FEATURE_SETS,
    MEASURES,
    PER_IMAGE_COLUMNS,
    Detector,
    FeatureSet,
)

CONTENT = "content"
THUMBNAIL, PREVIEW = "thumbnail", "preview"
# In the record of a score table's column of vectors, which exports and `SELECT *` leave out.
INTERNAL = "internal"
_CLASSIFIERS = ("kind", "fault")


@dataclass(frozen=True)
class Column:
    """An output column. `made_by` is recorded in the table, and must match for a rerun to add rows."""

    name: str
    type: str  # a Spark SQL type
    made_by: dict[str, Any] = field(default_factory=dict)


class Extraction(NamedTuple):
    """A feature set at an analysis size, and the product that it is computed for."""

    product: str
    features: FeatureSet
    size: int


PHOTO_COLUMNS = (
    Column("status", "string"),
    Column("error", "string"),
    Column("width", "int"),
    Column("height", "int"),
    Column("format", "string"),
    Column("sha256", "string"),
)


@dataclass(frozen=True)
class Workload:
    models: tuple[Model, ...] = ()
    features: tuple[FeatureSet, ...] = ()
    size: int = ANALYSIS_SIZE  # for `features`; each model has its own
    limits: Limits = DEFAULT_LIMITS
    bytes_column: str | None = None
    thumbnail_bytes: int = 0
    preview: bool = False  # whether to give the photo, at `size`, as a JPEG
    signature: bool = False
    taken: tuple[str, ...] = ()  # the user's column names, as far as they displace ours; see `avoiding`

    def __post_init__(self) -> None:
        names = ["path", *(column.name.lower() for column in self.columns)]
        for name in names:
            if names.count(name) > 1 or name.startswith("_"):
                raise InputError(f"a model cannot write the column {name!r}; name another with COLUMN=MODEL_FILE")

    @cached_property
    def scorers(self) -> list[Model]:
        """The models that turn a feature vector into a score or a class."""
        return [model for model in self.models if not model.detector]

    @cached_property
    def detections(self) -> list[tuple[Model, list[Column]]]:
        """The other models, each with its columns."""
        return [(model, self._detected_columns(model, model.detector)) for model in self.models if model.detector]

    def _detected_columns(self, model: Model, detector: Detector) -> list[Column]:
        """A model that the user has named NAME writes NAME and NAME_collage, say, so that no column mixes two."""
        names = [self.named(role) for role in detector.columns]
        if model.name != detector.name:
            names = [model.name, *(self.named(f"{model.name}_{role}") for role in list(detector.columns)[1:])]
        made_by = {"detector": model.name, "named_by": model.fingerprint}
        made_by |= {"file": model.origin} if model.origin else {}
        roles = zip(names, detector.columns.items(), strict=True)
        return [Column(name, type, {"role": role, **made_by}) for name, (role, type) in roles]

    def avoiding(self, names: Iterable[str]) -> "Workload":
        """This workload for an input with these columns. Ours that are newer than version 0.1 leave them the name."""
        roles = (*_CLASSIFIERS, *DETECTED, *PER_IMAGE_COLUMNS)
        endings = tuple(f"_{each}" for each in (*_CLASSIFIERS, *DETECTED))
        taken = {name for name in map(str.lower, names) if name.rpartition("qa_")[2] in roles or name.endswith(endings)}
        return replace(self, taken=tuple(sorted(taken)))

    def named(self, role: str) -> str:
        """The column for a classifier or a per-image value: `kind`, say, or `qa_kind` if the user has a `kind`."""
        taken = {*self.taken, *(model.name.lower() for model in self.scorers)}
        while role.lower() in taken:
            role = f"qa_{role}"
        return role

    def class_column(self, model: Model, classifier: str) -> str:
        """`kind` for the default model, and `NAME_kind` for any other, so that no column mixes two."""
        return self.named(classifier if model.name == DEFAULT_MODEL else f"{model.name}_{classifier}")

    def predicted_columns(self, model: Model) -> list[Column]:
        """The columns that one of the `scorers` computes from its vector."""
        named_by = {"named_by": model.fingerprint}
        if model.gives_classes:
            confidence = Column(f"{model.name}_confidence", "double", named_by)
            return [Column(model.name, "string", _made_by_model(model)), confidence]
        return [
            Column(model.name, "double", _made_by_model(model)),
            *(Column(name, "string") for name in filter(None, [model.distortion_column])),
            *(
                Column(self.class_column(model, role), "string", {"role": role, **named_by})
                for role in model.classifiers
            ),
        ]

    def predict(self, model: Model, vectors: np.ndarray) -> dict[str, np.ndarray]:
        """The values of the `predicted_columns`."""
        if model.gives_classes:
            values = list(model.predict_classes(vectors))
        else:
            values = [each for each in model.predict(vectors) if each is not None]
            values += [model.classify(role, vectors) for role in model.classifiers]
        return dict(zip((each.name for each in self.predicted_columns(model)), values, strict=True))

    @cached_property
    def columns(self) -> list[Column]:
        predicted = [self.predicted_columns(model) for model in self.scorers]
        others = [column for _, *rest in predicted for column in rest]
        columns = [*PHOTO_COLUMNS, *(first for first, *_ in predicted)]
        columns += [each for each in others if "role" not in each.made_by]
        if source := self.measured_by:
            made_by = _made_by_features(FEATURE_SETS["quality"], source.size)  # which defines them, for any model
            columns += [Column(name, "double", made_by) for name in MEASURES]
        columns += [each for each in others if "role" in each.made_by]
        columns += [column for _, detected in self.detections for column in detected]
        columns += [
            Column(self.named(role), PER_IMAGE_COLUMNS[role].type, _made_by_role(role)) for role in self.per_image
        ]
        internal = {INTERNAL: True} if self.models else {}
        columns += [
            Column(each.column, "array<float>", _made_by_features(each, self.size) | internal) for each in self.features
        ]
        columns += [Column(PREVIEW, "binary")] if self.preview else []
        columns += [Column(THUMBNAIL, "binary")] if self.thumbnail_bytes else []
        return columns + ([Column(self.bytes_column, "binary")] if self.bytes_column else [])

    @property
    def products(self) -> list[str]:
        """The columns that take work, and that a photo may already have."""
        alone = (self.named(role) for role, source in self.per_image.items() if source is None)
        detected = (columns[0].name for _, columns in self.detections)
        return [*(model.name for model in self.scorers), *detected, *(each.column for each in self.features), *alone]

    @cached_property
    def _extractions(self) -> list[Extraction]:
        """Those that bring further columns with them. Kept vectors do, so that a later model needs no image."""
        kept = [Extraction(each.column, each, self.size) for each in self.features] if self.models else []
        return [*(Extraction(model.name, model.method.features, model.size) for model in self.scorers), *kept]

    @property
    def measured_by(self) -> Extraction | None:
        """That with which the explanatory columns are computed."""
        return next((each for each in self._extractions if each.features.measured), None)

    @cached_property
    def per_image(self) -> dict[str, Extraction | None]:
        """The PER_IMAGE_COLUMNS to compute, each with what it comes with, or None if it stands alone."""
        found = {}
        for role, each in PER_IMAGE_COLUMNS.items():
            source = next((source for source in self._extractions if source.features.name in each.feature_sets), None)
            if source or (each.asked_by and getattr(self, each.asked_by)):
                found[role] = source
        return found

    @property
    def has_network(self) -> bool:
        needs = (*self.features, *(model.detector or model.method.features for model in self.models))
        return any(each.has_network for each in needs)

    @cached_property
    def key(self) -> str:
        return hashlib.sha256(repr(self).encode()).hexdigest()


def _made_by_features(features: FeatureSet, size: int) -> dict[str, Any]:
    return {"feature_set": features.name, "feature_version": features.version, "analysis_size": size}


def _made_by_role(role: str) -> dict[str, Any]:
    name = PER_IMAGE_COLUMNS[role].version
    version = name and resolve_name(f"qa_udfs.{name}")
    return {"role": role} | ({f"{role}_version": version} if version else {})


def _made_by_model(model: Model) -> dict[str, Any]:
    features = _made_by_features(model.method.features, model.size)
    return {"method": model.method.name, "fingerprint": model.fingerprint, **features}
