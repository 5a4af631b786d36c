"""What to compute for each photo, and the columns that result."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from qa_udfs.errors import InputError
from qa_udfs.imaging.status import ANALYSIS_SIZE, DEFAULT_LIMITS, Limits
from qa_udfs.scoring.model import Model
from qa_udfs.scoring.registry import FeatureSet

CONTENT = "content"
THUMBNAIL = "thumbnail"


@dataclass(frozen=True)
class Column:
    """An output column. `made_by` is recorded in the table, and must match for a rerun to add rows."""

    name: str
    type: str  # a Spark SQL type
    made_by: dict[str, Any] = field(default_factory=dict)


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
    stores: tuple[str, ...] = ()  # URIs whose options open an object store; never recorded in a table

    def __post_init__(self) -> None:
        names = ["path", *(column.name.lower() for column in self.columns)]
        for name in names:
            if names.count(name) > 1 or name.startswith("_"):
                raise InputError(f"a model cannot write the column {name!r}; name another with COLUMN=MODEL_FILE")

    @cached_property
    def columns(self) -> list[Column]:
        columns = [*PHOTO_COLUMNS]
        columns += [Column(model.name, "double", _made_by_model(model)) for model in self.models]
        columns += [Column(name, "string") for model in self.models if (name := model.distortion_column)]
        if source := self.measured_by:
            made_by = _made_by_features(source.method.features, source.size)
            columns += [Column(name, "double", made_by) for name in source.method.features.measures]
        columns += [Column(each.column, "array<float>", _made_by_features(each, self.size)) for each in self.features]
        columns += [Column(THUMBNAIL, "binary")] if self.thumbnail_bytes else []
        return columns + ([Column(self.bytes_column, "binary")] if self.bytes_column else [])

    @property
    def products(self) -> list[str]:
        """The columns that take work, and that a photo may already have."""
        return [model.name for model in self.models] + [each.column for each in self.features]

    @property
    def measured_by(self) -> Model | None:
        """The model whose features supply the explanatory columns."""
        return next((model for model in self.models if model.method.features.measures), None)

    @property
    def feature_sets(self) -> set[FeatureSet]:
        return {*self.features, *(model.method.features for model in self.models)}

    @cached_property
    def key(self) -> str:
        return hashlib.sha256(repr(self).encode()).hexdigest()


def _made_by_features(features: FeatureSet, size: int) -> dict[str, Any]:
    return {"feature_set": features.name, "feature_version": features.version, "analysis_size": size}


def _made_by_model(model: Model) -> dict[str, Any]:
    features = _made_by_features(model.method.features, model.size)
    return {"method": model.method.name, "fingerprint": model.fingerprint, **features}
