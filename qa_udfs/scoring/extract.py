"""Run a feature set by name."""

from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from pathlib import Path

import numpy as np

from qa_udfs.imaging.photo import Photo
from qa_udfs.imaging.status import Header
from qa_udfs.scoring.registry import FeatureSet


@cache
def extractor(feature_set: FeatureSet) -> Callable[[Photo], np.ndarray]:
    """A function from a photo to its float32 vector, compiled and ready."""
    from qa_udfs.features.planes import SMALLEST_SIDE, at_least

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
