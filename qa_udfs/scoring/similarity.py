"""SOS's local similarity maps (its Figure 2) of one photo, without Spark."""

import os

import numpy as np

from qa_udfs.errors import InputError
from qa_udfs.imaging.decode import decode, from_array
from qa_udfs.imaging.photo import Photo
from qa_udfs.imaging.status import ANALYSIS_SIZE, DEFAULT_LIMITS, Limits
from qa_udfs.inputs.reader import read_file
from qa_udfs.scoring.registry import SIMILARITIES
from qa_udfs.scoring.single import Image
from qa_udfs.storage.locations import absolute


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
    if isinstance(image, np.ndarray):
        return from_array(image, size=size, limits=limits)
    if isinstance(image, str | os.PathLike):
        return decode(read_file(absolute(image), limits), size=size, limits=limits)
    if isinstance(image, bytes | bytearray | memoryview):
        return decode(bytes(image), size=size, limits=limits)
    raise InputError(f"an image is encoded bytes, a path or a uint8 array, not {type(image).__name__}")
