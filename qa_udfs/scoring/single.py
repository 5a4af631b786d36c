"""One photo at a time, in this process, without Spark."""

import os
from typing import Any

import numpy as np

from qa_udfs.errors import InputError
from qa_udfs.imaging.photo import Photo
from qa_udfs.imaging.status import ANALYSIS_SIZE, DEFAULT_LIMITS, Limits, PhotoError, Status
from qa_udfs.inputs.reader import read_file
from qa_udfs.scoring.analysis import Batch, photo_of
from qa_udfs.scoring.computed import Row
from qa_udfs.scoring.model import ModelNames, load_models
from qa_udfs.scoring.registry import DEFAULT_MODEL, SIMILARITIES, feature_sets, only
from qa_udfs.scoring.workload import Workload
from qa_udfs.storage.locations import Location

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


def similarity_maps(
    image: Image, similarity: str = "ssim", *, size: int = ANALYSIS_SIZE, limits: Limits = DEFAULT_LIMITS
) -> dict[str, np.ndarray]:
    """Return maps of how alike each part of `image` is to four shifted and four smoothed copies of it.

    `image` is encoded bytes, a path or a uint8 array, and `similarity` is "ssim", "rnse" or "mse". The eight
    float32 maps, `shift_0_1` to `smooth_4`, are those that the feature set `sos_<similarity>` describes, in its
    order. They are of the photo at its analysis `size`, less up to two pixels where a copy does not reach.
    Raises PhotoError if `image` cannot be decoded.
    """
    return maps_of(read_photo(image, size, limits), similarity)


def maps_of(photo: Photo, similarity: str) -> dict[str, np.ndarray]:
    from qa_udfs.features import sos

    if similarity not in SIMILARITIES:
        raise InputError(f"unknown similarity {similarity!r}; choose from {', '.join(SIMILARITIES)}")
    names = [*(f"shift_{down}_{right}" for down, right in sos.SHIFTS), *(f"smooth_{s:g}" for s in sos.SMOOTHING)]
    return dict(zip(names, getattr(sos, f"{similarity}_maps")(photo), strict=True))


def read_photo(image: Image, size: int, limits: Limits) -> Photo:
    return photo_of(_contents(image, limits), size, limits)


def _analyse(image: Image | None, workload: Workload) -> Row:
    batch = Batch(workload)
    try:
        batch.add(None if image is None else _contents(image, workload.limits))
    except PhotoError as error:
        batch.add_failure(error)
    return {"path": str(Location.parse(image)) if isinstance(image, str | os.PathLike) else None, **batch.finish()[0]}


def _contents(image: Image, limits: Limits) -> bytes | np.ndarray:
    if isinstance(image, str | os.PathLike):
        return read_file(Location.parse(image), limits)
    if isinstance(image, bytes | bytearray | memoryview):
        return bytes(image)
    if isinstance(image, np.ndarray):
        return image
    raise InputError(f"an image is encoded bytes, a path or a uint8 array, not {type(image).__name__}")
