"""The one interface of every computed column, and each kind of column in its terms.

A table records what made each of its columns. Those records are written here, and read here. Modules that handle
pixels are imported only by `Computation.load`, so a driver can plan a table without them.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qa_udfs.features.packing import packed
from qa_udfs.imaging.status import Header
from qa_udfs.scoring.model import Model
from qa_udfs.scoring.registry import DEFAULT_MODEL, FEATURE_SETS, MEASURES, PER_IMAGE_COLUMNS, Detector, FeatureSet

if TYPE_CHECKING:
    from qa_udfs.imaging.photo import Photo

Row = dict[str, Any]
Record = dict[str, Any]
Naming = Callable[[str], str]  # from the name that we want for a column to one that is free

# In the record of a score table's column of vectors, which exports and `SELECT *` leave out.
INTERNAL = "internal"
_SCORE, _EXPLANATION, _OTHER = range(3)


@dataclass(frozen=True)
class Column:
    """An output column. `made_by` is its version: the table records it, and it must match for a rerun to add rows."""

    name: str
    type: str  # a Spark SQL type
    made_by: Record = field(default_factory=dict)
    rank: int = _OTHER  # columns of a lower rank come first
    model_file: str | None = None  # a table records it too, so that a rerun finds the model


@dataclass(frozen=True)
class Computation:
    """Columns that are computed together, in two steps.

    `load()` gives a function of one Photo. It runs once a photo, however many computations share it. `finish` takes
    its results for a batch of photos, and gives the values of each column. Both can be pickled.
    """

    title: str  # what the error of a failed photo calls the function
    columns: list[Column]
    size: int  # the analysis size of the photo
    load: Callable[[], Callable[["Photo"], Any]]
    finish: Callable[[list], Iterable[Sequence]]
    features: FeatureSet | None = None  # if `finish` takes these vectors, so that stored ones spare it the photo
    comes_with: str = ""  # the product that it is part of, if it is not one itself
    has_network: bool = False
    files: tuple[str, ...] = ()  # that the driver prepares and sends, by their names in `features.semantic.prepared`
    row_bytes: int = 0  # about how much it adds to a row, if that is more than a few numbers

    @property
    def product(self) -> str:
        """The column that shows whether a stored row has had this work."""
        return self.comes_with or self.columns[0].name

    def fill(self, rows: Sequence[Row], results: list) -> None:
        """Set the columns in `rows`, from the result for each one's photo."""
        for column, values in zip(self.columns, self.finish(results), strict=True):
            for row, value in zip(rows, values, strict=True):
                row[column.name] = value


def of_scorer(model: Model, named: Naming) -> Computation:
    """A score or a class. The default model also writes `kind`, and others NAME_kind, so that no column mixes two."""
    method, named_by = model.method, {"named_by": model.fingerprint}
    record = {"method": method.name, "fingerprint": model.fingerprint, **_features_record(method.features, model.size)}
    columns = [Column(model.name, "string" if model.gives_classes else "double", record, _SCORE, model.origin)]
    if model.gives_classes:
        columns.append(Column(f"{model.name}_confidence", "double", named_by, _EXPLANATION))
    elif model.distortion_column:
        columns.append(Column(model.distortion_column, "string", {}, _EXPLANATION))
    prefix = "" if model.name == DEFAULT_MODEL else f"{model.name}_"
    columns += [Column(named(prefix + role), "string", {"role": role, **named_by}) for role in model.classifiers]
    return _on_features(method.features, model.size, columns, model.column_values, features=method.features)


def of_detector(model: Model, detector: Detector, named: Naming) -> Computation:
    """A model that the user has named NAME writes NAME and NAME_collage, say, so that no column mixes two."""
    names = [named(role) for role in detector.columns]
    if model.name != detector.name:
        names = [model.name, *(named(f"{model.name}_{role}") for role in list(detector.columns)[1:])]
    record = {"detector": model.name, "named_by": model.fingerprint} | ({"file": model.origin} if model.origin else {})
    roles = zip(names, detector.columns.items(), strict=True)
    columns = [Column(name, type, {"role": role, **record}) for name, (role, type) in roles]
    load = partial(getattr, model, "detect")
    return Computation(f"{model.name} model", columns, model.size, load, _transposed, has_network=detector.has_network)


def of_vectors(features: FeatureSet, size: int, *, internal: bool) -> Computation:
    """The vectors themselves. They are `internal` in a score table."""
    record = _features_record(features, size) | ({INTERNAL: True} if internal else {})
    if features.packed and internal:
        columns = [Column(features.column, "binary", record)]
        return _on_features(features, size, columns, _packed_column, row_bytes=features.length)
    columns = [Column(features.column, "array<float>", record)]
    return _on_features(features, size, columns, _one_column, row_bytes=4 * features.length)


def of_measures(size: int, comes_with: str) -> Computation:
    """The explanatory columns. The `quality` features define them, for any model."""
    record, load = _features_record(FEATURE_SETS["quality"], size), partial(_imported, "features.measures:explanations")
    columns = [Column(name, "double", record, _EXPLANATION) for name in MEASURES]
    return Computation("measures", columns, size, load, _transposed, comes_with=comes_with)


def of_role(role: str, named: Naming, size: int, comes_with: str = "") -> Computation:
    """One of the PER_IMAGE_COLUMNS."""
    each = PER_IMAGE_COLUMNS[role]
    record = {"role": role} | ({f"{role}_version": _imported(each.version)} if each.version else {})
    columns, load = [Column(named(role), each.type, record)], partial(_imported, each.function)
    return Computation(role, columns, size, load, _one_column, comes_with=comes_with, row_bytes=each.row_bytes)


def of_picture(name: str, size: int, **options: int) -> Computation:
    """The photo as the function `name` in `imaging.photo` encodes it, for a page to show."""
    load = partial(_imported, f"imaging.photo:{name}", **options)
    return Computation(name, [Column(name, "binary")], size, load, _one_column)


class RecordedModel(NamedTuple):
    """The model that made a stored column."""

    name: str
    fingerprint: str
    file: str | None  # None for a shipped model
    is_detector: bool


def recorded_model(column: str, record: Record) -> RecordedModel | None:
    """The model that `record` names, if the column is a score, a class or a detector's."""
    if "detector" in record:
        return RecordedModel(record["detector"], record["named_by"], record.get("file"), True)
    return RecordedModel(column, record["fingerprint"], record.get("file"), False) if "fingerprint" in record else None


def recorded_features(column: str, record: Record) -> FeatureSet | None:
    """The feature set whose vectors the column holds."""
    features = FEATURE_SETS.get(record.get("feature_set", ""))
    return features if features and features.column == column else None


def recorded_version(record: Record) -> int:
    """The newest version that a per-image column's values have, or 0 if they have none."""
    return record.get(f"{record.get('role')}_version", 0)


def is_optional(record: Record) -> bool:
    """Whether a rerun may leave the column out, as `--no-signature` does."""
    return record.get("role") in PER_IMAGE_COLUMNS and bool(PER_IMAGE_COLUMNS[record["role"]].asked_by)


@cache
def extractor(feature_set: FeatureSet) -> Callable[["Photo"], np.ndarray]:
    """A function from a photo to its float32 vector, compiled and ready."""
    from qa_udfs.features.planes import SMALLEST_SIDE, at_least
    from qa_udfs.imaging.photo import Photo

    module = import_module(f"qa_udfs.features.{feature_set.module}")
    function = getattr(module, feature_set.name)

    def extract(photo: Photo) -> np.ndarray:
        source = at_least(photo.luma, SMALLEST_SIDE) if feature_set.takes_luma else photo
        return function(source).astype(np.float32)

    warm_up = partial(extract, Photo(np.zeros((64, 64, 3), np.uint8), Header()))
    if feature_set.has_kernels:
        from qa_udfs.compiled import compile_once

        compile_once(feature_set.name, warm_up, sources=Path(str(module.__file__)).parent)
    else:
        warm_up()
    return extract


def _on_features(of: FeatureSet, size: int, columns: list[Column], finish: Callable, **more: Any) -> Computation:
    load, title = partial(extractor, of), f"{of.name} features"
    return Computation(title, columns, size, load, finish, has_network=of.has_network, files=of.files, **more)


def _features_record(features: FeatureSet, size: int) -> Record:
    return {"feature_set": features.name, "feature_version": features.version, "analysis_size": size}


def _imported(name: str, **options: int) -> Any:
    found = resolve_name(f"qa_udfs.{name}")
    return partial(found, **options) if options else found


def _one_column(results: list) -> list[list]:
    return [results]


def _packed_column(results: list[np.ndarray]) -> list[list[bytes]]:
    return [[packed(each) for each in results]]


def _transposed(results: list[tuple]) -> Iterable[tuple]:
    return zip(*results, strict=True)
