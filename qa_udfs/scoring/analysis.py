"""Bytes to pixels to features to scores, for a batch of photos. No Spark."""

import hashlib
from dataclasses import asdict
from typing import Any

import numpy as np

from qa_udfs.imaging.decode import decode, from_array
from qa_udfs.imaging.photo import Photo, thumbnail
from qa_udfs.imaging.status import PhotoError, Status
from qa_udfs.scoring.extract import extractor
from qa_udfs.scoring.registry import FeatureSet
from qa_udfs.scoring.workload import THUMBNAIL, Workload

Row = dict[str, Any]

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
        self._waiting: dict[str, list[tuple[Row, np.ndarray]]] = {model.name: [] for model in workload.models}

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
        for model in self._workload.models:
            if waiting := self._waiting[model.name]:
                scores, distortions = model.predict(np.stack([vector for _, vector in waiting]))
                for index, (row, _) in enumerate(waiting):
                    row[model.name] = float(scores[index])
                    if model.distortion_column and distortions is not None:
                        row[model.distortion_column] = str(distortions[index])
        return self._rows

    def _analyse(self, image: bytes | np.ndarray | None, skip: frozenset[str], row: Row) -> None:
        workload = self._workload
        models = [model for model in workload.models if model.name not in skip]
        features = [each for each in workload.features if each.column not in skip]
        needs = {(model.method.features, model.size) for model in models} | {(each, workload.size) for each in features}
        photos = {size: self._decode(image, size) for size in {size for _, size in needs} or {workload.size}}
        vectors = {(each, size): _extract(each, photos[size]) for each, size in needs}

        photo = next(iter(photos.values()))
        row |= {"status": Status.OK.value, **asdict(photo.header)}
        row |= {each.column: vectors[each, workload.size] for each in features}
        if workload.thumbnail_bytes:
            row[THUMBNAIL] = thumbnail(photo, workload.thumbnail_bytes)
        for model in models:
            vector = vectors[model.method.features, model.size]
            self._waiting[model.name].append((row, vector))
            if model is workload.measured_by:
                names = model.method.features.measures
                row |= {name: round(float(value), 4) for name, value in zip(names, vector[-len(names) :], strict=True)}

    def _decode(self, image: bytes | np.ndarray | None, size: int) -> Photo:
        if isinstance(image, np.ndarray):
            return from_array(image, size=size, limits=self._workload.limits)
        return decode(image, size=size, limits=self._workload.limits)


def _extract(features: FeatureSet, photo: Photo) -> np.ndarray:
    extract = extractor(features)
    try:
        vector = extract(photo)
    except Exception as error:  # one photo must not end the job; a rerun tries it again
        raise PhotoError(Status.UNREADABLE, f"the {features.name} features failed: {error!r}", photo.header) from error
    if not np.isfinite(vector).all():
        raise PhotoError(Status.UNREADABLE, f"the {features.name} features are not finite", photo.header)
    return vector
