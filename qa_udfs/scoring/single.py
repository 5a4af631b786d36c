"""One photo at a time, in this process, without Spark."""

import os
from typing import Any

import numpy as np

from qa_udfs.errors import InputError
from qa_udfs.imaging.status import ANALYSIS_SIZE, DEFAULT_LIMITS, Limits, PhotoError, Status
from qa_udfs.inputs.reader import read_file
from qa_udfs.scoring.analysis import Batch, Row
from qa_udfs.scoring.model import ModelNames, load_models
from qa_udfs.scoring.registry import DEFAULT_MODEL, feature_sets, only
from qa_udfs.scoring.workload import Workload
from qa_udfs.storage.locations import absolute

Image = bytes | bytearray | memoryview | str | os.PathLike[str] | np.ndarray


def score_image(image: Image, models: ModelNames = DEFAULT_MODEL, *, limits: Limits = DEFAULT_LIMITS) -> dict[str, Any]:
    """Score one image without Spark, and return its row of the score table as a dict.

    `image` is encoded bytes, a path, or a uint8 grey or RGB array.
    A photo that cannot be scored gives a row with its status and reason, not an exception.
    """
    workload = Workload(models=tuple(load_models(models)), limits=limits)
    row = _analyse(image, workload)
    return {name: row.get(name) for name in ("path", *(column.name for column in workload.columns))}


def extract_features(
    image: Image, name: str, *, size: int = ANALYSIS_SIZE, limits: Limits = DEFAULT_LIMITS
) -> np.ndarray:
    """Return the float32 vector of the feature set `name` for one image, without Spark.

    `image` is anything that `score_image` takes. Raises PhotoError if it cannot be decoded.
    """
    features = only(feature_sets(name), "feature set")
    row = _analyse(image, Workload(features=(features,), size=size, limits=limits))
    if row["status"] != Status.OK:
        raise PhotoError(Status(row["status"]), row["error"])
    return row[features.column]


def _analyse(image: Image | None, workload: Workload) -> Row:
    batch, path = Batch(workload), None
    if isinstance(image, str | os.PathLike):
        path = absolute(image)
        try:
            batch.add(read_file(path, workload.limits))
        except PhotoError as error:
            batch.add_failure(error)
    elif isinstance(image, bytes | bytearray | memoryview):
        batch.add(bytes(image))
    elif image is None or isinstance(image, np.ndarray):
        batch.add(image)
    else:
        raise InputError(f"an image is encoded bytes, a path or a uint8 array, not {type(image).__name__}")
    return {"path": path, **batch.finish()[0]}
