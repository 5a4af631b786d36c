"""Bytes to pixels to the values of a workload's columns, for a batch of photos. No Spark."""

import hashlib
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from qa_udfs.imaging.decode import decode, from_array
from qa_udfs.imaging.photo import Photo
from qa_udfs.imaging.status import FULL_SCALE, Limits, PhotoError, Status
from qa_udfs.scoring.computed import Row
from qa_udfs.scoring.workload import Workload

_ERROR_LENGTH = 300


class Batch:
    """Add photos one by one, then finish: each is decoded once, and each model predicts once.

    Rows hold only the columns that have a value.
    """

    def __init__(self, workload: Workload) -> None:
        self._workload = workload
        self._rows: list[Row] = []
        self._results: list[tuple[Row, dict[int, Any]]] = []  # of each photo that is ok, by the computation's number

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
            row |= {**_failed_row(error), "_unchanged": False}
        self._rows.append(row)

    def add_failure(self, error: PhotoError) -> None:
        self._rows.append(_failed_row(error))

    def finish(self) -> list[Row]:
        for number, each in enumerate(self._workload.computations):
            if waiting := [(row, results[number]) for row, results in self._results if number in results]:
                each.fill([row for row, _ in waiting], [result for _, result in waiting])
        return self._rows

    def _analyse(self, image: bytes | np.ndarray | None, skip: frozenset[str], row: Row) -> None:
        wanted = {number: each for number, each in enumerate(self._workload.computations) if each.product not in skip}
        photos: dict[int, Photo] = {}
        for size in sorted({each.size for each in wanted.values()} or {self._workload.size}):
            whole = next((each for each in photos.values() if size == FULL_SCALE and each.has_full_scale), None)
            photos[size] = whole or photo_of(image, size, self._workload.limits)
        results, shared = {}, {}
        for number, each in wanted.items():
            function = each.load()
            if (function, each.size) not in shared:
                shared[function, each.size] = _attempt(each.title, function, photos[each.size])
            results[number] = shared[function, each.size]
        row |= {"status": Status.OK.value, **asdict(photos[min(photos)].header)}
        self._results.append((row, results))


def photo_of(image: bytes | np.ndarray | None, size: int, limits: Limits) -> Photo:
    if isinstance(image, np.ndarray):
        return from_array(image, size=size, limits=limits)
    return decode(image, size=size, limits=limits)


def _attempt(what: str, compute: Callable[[Photo], Any], photo: Photo) -> Any:
    try:
        result = compute(photo)
    except Exception as error:  # one photo must not end the job; a rerun tries it again
        raise PhotoError(Status.UNREADABLE, f"the {what} failed: {error!r}", photo.header) from error
    if isinstance(result, np.ndarray) and not np.isfinite(result).all():
        raise PhotoError(Status.UNREADABLE, f"the {what} are not finite", photo.header)
    return result


def _failed_row(error: PhotoError) -> Row:
    reason = " ".join(error.reason.split())[:_ERROR_LENGTH].encode(errors="backslashreplace").decode()
    return {"status": error.status.value, "error": reason, **asdict(error.header)}
