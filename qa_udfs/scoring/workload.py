"""What to compute for each photo, the columns that result, and how a column is named when its name is in use."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from qa_udfs.errors import InputError
from qa_udfs.imaging.status import ANALYSIS_SIZE, DEFAULT_LIMITS, Limits
from qa_udfs.scoring import computed
from qa_udfs.scoring.computed import Column, Computation
from qa_udfs.scoring.model import Model
from qa_udfs.scoring.registry import MODEL_ROLES, PER_IMAGE_COLUMNS, FeatureSet

CONTENT = "content"
THUMBNAIL, PREVIEW = "thumbnail", "preview"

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
    """What was asked for. All else goes by its `computations`, whatever their kind."""

    models: tuple[Model, ...] = ()
    features: tuple[FeatureSet, ...] = ()
    size: int = ANALYSIS_SIZE  # for `features`; each model has its own
    limits: Limits = DEFAULT_LIMITS
    bytes_column: str | None = None
    thumbnail_bytes: int = 0
    preview: bool = False  # whether to give the photo, at `size`, as a JPEG
    signature: bool = False
    user_columns: tuple[str, ...] = ()  # those of the input's columns that could clash with ours, in lower case

    def __post_init__(self) -> None:
        names = ["path", *(column.name.lower() for column in self.columns)]
        for name in names:
            if names.count(name) > 1 or name.startswith("_"):
                raise InputError(f"a model cannot write the column {name!r}; name another with COLUMN=MODEL_FILE")

    def with_user_columns(self, names: Iterable[str]) -> "Workload":
        """Prefix our columns with `qa_` where the input has the same name. Those of version 0.1 keep their names."""
        roles, endings = (*MODEL_ROLES, *PER_IMAGE_COLUMNS), tuple(f"_{role}" for role in MODEL_ROLES)
        kept = {name for name in map(str.lower, names) if name.rpartition("qa_")[2] in roles or name.endswith(endings)}
        return replace(self, user_columns=tuple(sorted(kept)))

    @cached_property
    def scorers(self) -> list[Model]:
        """The models that turn a feature vector into a score or a class."""
        return [model for model in self.models if not model.detector]

    @cached_property
    def computations(self) -> list[Computation]:
        found = [self.computation_of(model) for model in sorted(self.models, key=lambda model: bool(model.detector))]
        found += self._per_image()
        found += [computed.of_vectors(each, self.size, internal=bool(self.models)) for each in self.features]
        if self.preview:
            found.append(computed.of_picture(PREVIEW, self.size))
        if self.thumbnail_bytes:
            found.append(computed.of_picture(THUMBNAIL, self.size, max_bytes=self.thumbnail_bytes))
        return found

    def computation_of(self, model: Model) -> Computation:
        if model.detector:
            return computed.of_detector(model, model.detector, self._named)
        return computed.of_scorer(model, self._named)

    @cached_property
    def columns(self) -> list[Column]:
        ours = sorted((column for each in self.computations for column in each.columns), key=lambda each: each.rank)
        return [*PHOTO_COLUMNS, *ours, *([Column(self.bytes_column, "binary")] if self.bytes_column else [])]

    @property
    def products(self) -> list[str]:
        """The columns that take work, and that a photo may already have."""
        return [each.product for each in self.computations if not each.comes_with]

    @property
    def files(self) -> list[str]:
        """The prepared files that it runs."""
        return list(dict.fromkeys(name for each in self.computations for name in each.files))

    @cached_property
    def key(self) -> str:
        return hashlib.sha256(repr(self).encode()).hexdigest()

    def _named(self, role: str) -> str:
        """The column for a role: `kind`, say, or `qa_kind` if the user has a `kind`."""
        return free_name(role, [*self.user_columns, *(model.name for model in self.scorers)], "qa_")

    def _per_image(self) -> Iterator[Computation]:
        """The columns that need no model. Kept vectors bring those that a model on them would, for a later model."""
        sources = [(model.method.features, model.size, model.name) for model in self.scorers]
        sources += [(each, self.size, each.column) for each in self.features if self.models]
        if measured := [(size, product) for features, size, product in sources if features.measured]:
            yield computed.of_measures(*measured[0])
        for role, each in PER_IMAGE_COLUMNS.items():
            if found := [(size, product) for features, size, product in sources if features.name in each.feature_sets]:
                yield computed.of_role(role, self._named, *found[0])
            elif each.asked_by and getattr(self, each.asked_by):
                yield computed.of_role(role, self._named, ANALYSIS_SIZE)


def free_name(wanted: str, in_use: Iterable[str], prefix: str = "", suffix: str = "") -> str:
    """`wanted`, with `prefix` and `suffix` added until it differs from each name `in_use` in more than case."""
    lowered = {name.lower() for name in in_use}
    while wanted.lower() in lowered:
        wanted = prefix + wanted + suffix
    return wanted
