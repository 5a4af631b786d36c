"""Filters and resolutions that several papers share, and a way to share work on one photo. Borders are mirrored."""

import math
from collections.abc import Callable, Iterator
from functools import wraps
from typing import TypeVar

import cv2
import numpy as np

from qa_udfs.imaging.photo import Photo

Plane = np.ndarray  # two-dimensional and C-contiguous
Vector = np.ndarray
T = TypeVar("T")

# Every kernel has room for its coarsest scale at this size. It matters only if --min-side is lowered.
SMALLEST_SIDE = 32

# glibc hands freed planes back to the system, and faulting their pages in again doubles a kernel's
# time. Freeing one large block, never touched, raises its thresholds (mallopt(3), M_MMAP_THRESHOLD).
np.empty(31 * 2**20, np.uint8)


def centred(luma: Plane) -> Plane:
    """uint8 as float32 around zero, so that local variances keep their precision."""
    return np.subtract(luma, 128, dtype=np.float32)


def gaussian(plane: Plane, sigma: float, *, radius: int | None = None) -> Plane:
    """Gaussian filter, cut at three sigma unless `radius` says otherwise."""
    side = 2 * (radius or math.ceil(3 * sigma)) + 1
    return cv2.GaussianBlur(plane, (side, side), sigma)


def halved(plane: Plane) -> Plane:
    """Means of 2x2 pixels. An odd last row or column is dropped."""
    height, width = plane.shape[0] // 2, plane.shape[1] // 2
    return cv2.resize(plane[: 2 * height, : 2 * width], (width, height), interpolation=cv2.INTER_AREA)


def pyramid(plane: Plane, *, levels: int) -> Iterator[Plane]:
    """`plane`, then `halved` again and again."""
    yield plane
    for _ in range(levels - 1):
        yield (plane := halved(plane))


def line_sums(plane: Plane, axis: int) -> np.ndarray:
    """The exact sums of a uint8 plane along `axis`, sooner than NumPy gives them."""
    return cv2.reduce(plane, axis, cv2.REDUCE_SUM, dtype=cv2.CV_32S).ravel()


def mirrored(plane: Plane, margin: int) -> Plane:
    return cv2.copyMakeBorder(plane, margin, margin, margin, margin, cv2.BORDER_REFLECT_101)


def at_least(plane: Plane, side: int) -> Plane:
    """`plane`, mirrored at its far edges until both sides reach `side`."""
    below, right = max(0, side - plane.shape[0]), max(0, side - plane.shape[1])
    return cv2.copyMakeBorder(plane, 0, below, 0, right, cv2.BORDER_REFLECT_101) if below or right else plane


def once_a_photo(function: Callable[[Photo], T]) -> Callable[[Photo], T]:
    """Keep the result on the photo, as `cached_property` would, so that it goes when the photo does."""
    key = f"{function.__module__}.{function.__qualname__}"

    @wraps(function)
    def remembered(photo: Photo) -> T:
        if key not in photo.__dict__:
            photo.__dict__[key] = function(photo)
        return photo.__dict__[key]

    return remembered


@once_a_photo
def centred_luma(photo: Photo) -> Plane:
    """What the papers' feature sets start from: float32 around zero. It is shared, so it must not be written to."""
    return centred(at_least(photo.luma, SMALLEST_SIDE))
