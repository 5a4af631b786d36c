"""Work that several feature sets and columns need of one photo is done once."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar

from qa_udfs.imaging.photo import Photo

T = TypeVar("T")


def once_a_photo(function: Callable[[Photo], T]) -> Callable[[Photo], T]:
    """Keep the result on the photo, as `cached_property` would, so that it goes when the photo does."""
    key = f"{function.__module__}.{function.__qualname__}"

    @wraps(function)
    def remembered(photo: Photo) -> T:
        if key not in photo.__dict__:
            photo.__dict__[key] = function(photo)
        return photo.__dict__[key]

    return remembered
