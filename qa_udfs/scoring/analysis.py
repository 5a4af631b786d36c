"""Bytes to pixels to features to scores, for a batch of photos. No Spark."""

import hashlib
from collections.abc import Callable
from dataclasses import asdict
from functools import cache
from pkgutil import resolve_name
from typing import Any, TypeVar

import numpy as np

from qa_udfs.features.measures import measure
from qa_udfs.imaging.decode import decode, from_array
from qa_udfs.imaging.photo import Photo, preview, thumbnail
from qa_udfs.imaging.status import ANALYSIS_SIZE, FULL_SCALE, PhotoError, Status
from qa_udfs.scoring.extract import extractor
from qa_udfs.scoring.registry import PER_IMAGE_COLUMNS, FeatureSet
from qa_udfs.scoring.workload import PREVIEW, THUMBNAIL, Workload

Row = dict[str, Any]
T = TypeVar("T")

_ERROR_LENGTH = 300


def failed_row(error: PhotoError) -> Row:
    reason = " ".join(error.reason.split())[:_ERROR_LENGTH].encode(errors="backslashreplace").decode()
    return {"status": error.status.value, "error": reason, **asdict(error.header)}


class Batch:
    """Add photos one by one, then finish: each is decoded once, and each model predicts once.

    Rows hold only the columns that have a value.
    """

    def __init__(self, workload: Workload) -> None:
        self._workload = workload
        self._rows: list[Row] = []
        self._waiting: dict[str, list[tuple[Row, np.ndarray]]] = {model.name: [] for model in workload.scorers}

    def add(self, image: bytes | np.ndarray | None, *, skip: frozenset[str] = frozenset(), if_sha256: str = "") -> None:
        """Leave out the products in `skip`; if `if_sha256` is given, only while the bytes still have it."""
        row: Row = {}
        if isinstance(image, bytes):
            row["sha256"] = hashlib.sha256(image).hexdigest()
            if self._workload.bytes_column:
                row[self._workload.bytes_column] = image
        if if_sha256:
            row["_unchanged"] = row.get("sha256") == if_sha256
            skip = skip if row["_unchanged"] else frozenset()
        try:
            if not (row.get("_unchanged") and skip.issuperset(self._workload.products)):
                self._analyse(image, skip, row)
        except PhotoError as error:
            row |= {**failed_row(error), "_unchanged": False}
        self._rows.append(row)

    def add_failure(self, error: PhotoError) -> None:
        self._rows.append(failed_row(error))

    def finish(self) -> list[Row]:
        for model in self._workload.scorers:
            if waiting := self._waiting[model.name]:
                vectors = np.stack([vector for _, vector in waiting])
                for column, values in self._workload.predict(model, vectors).items():
                    for (row, _), value in zip(waiting, values.tolist(), strict=True):
                        row[column] = value
        return self._rows

    def _analyse(self, image: bytes | np.ndarray | None, skip: frozenset[str], row: Row) -> None:
        workload = self._workload
        models = [model for model in workload.scorers if model.name not in skip]
        features = [each for each in workload.features if each.column not in skip]
        needs = {(model.method.features, model.size) for model in models} | {(each, workload.size) for each in features}
        per_image = {
            role: source.size if source else ANALYSIS_SIZE
            for role, source in workload.per_image.items()
            if (source.product if source else workload.named(role)) not in skip
        }
        detections = [(model, columns) for model, columns in workload.detections if columns[0].name not in skip]
        sizes = {size for _, size in needs} | set(per_image.values()) | {model.size for model, _ in detections}
        photos = self._at_each_size(image, sizes or {workload.size})
        vectors = {(each, size): _extract(each, photos[size]) for each, size in needs}

        photo = next(iter(photos.values()))
        found: Row = {each.column: vectors[each, workload.size] for each in features}
        if workload.thumbnail_bytes:
            found[THUMBNAIL] = thumbnail(photo, workload.thumbnail_bytes)
        if workload.preview:
            found[PREVIEW] = _attempt("preview", preview, photo)
        for role, size in per_image.items():
            found[workload.named(role)] = _attempt(role, per_image_function(role), photos[size])
        for model, detected in detections:
            values = _attempt(f"{model.name} model", model.detect, photos[model.size])
            found |= {column.name: value for column, value in zip(detected, values, strict=True)}
        if (measured := workload.measured_by) and measured.product not in skip:
            columns = measure(photos[measured.size]).columns
            found |= {name: round(float(np.float32(value)), 4) for name, value in columns.items()}
        row |= {"status": Status.OK.value, **asdict(photo.header), **found}
        for model in models:
            self._waiting[model.name].append((row, vectors[model.method.features, model.size]))

    def _at_each_size(self, image: bytes | np.ndarray | None, sizes: set[int]) -> dict[int, Photo]:
        photos: dict[int, Photo] = {}
        for size in sorted(sizes):
            whole = next((each for each in photos.values() if size == FULL_SCALE and each.has_full_scale), None)
            photos[size] = whole or self._decode(image, size)
        return photos

    def _decode(self, image: bytes | np.ndarray | None, size: int) -> Photo:
        if isinstance(image, np.ndarray):
            return from_array(image, size=size, limits=self._workload.limits)
        return decode(image, size=size, limits=self._workload.limits)


def _extract(features: FeatureSet, photo: Photo) -> np.ndarray:
    vector = _attempt(f"{features.name} features", extractor(features), photo)
    if not np.isfinite(vector).all():
        raise PhotoError(Status.UNREADABLE, f"the {features.name} features are not finite", photo.header)
    return vector


@cache
def per_image_function(role: str) -> Callable[[Photo], Any]:
    """The function of one of PER_IMAGE_COLUMNS. Its module is imported by the first call."""
    return resolve_name(f"qa_udfs.{PER_IMAGE_COLUMNS[role].function}")


def _attempt(what: str, compute: Callable[[Photo], T], photo: Photo) -> T:
    try:
        return compute(photo)
    except Exception as error:  # one photo must not end the job; a rerun tries it again
        raise PhotoError(Status.UNREADABLE, f"the {what} failed: {error!r}", photo.header) from error
