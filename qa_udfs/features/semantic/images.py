"""A photo's place in the space that it shares with words."""

from functools import lru_cache

import numpy as np
from PIL import Image

from qa_udfs.features.backbone.network import one_thread_session
from qa_udfs.features.packing import packed, unit_vectors
from qa_udfs.features.semantic.prepared import IMAGE_GRAPH, prepared
from qa_udfs.imaging.photo import Photo

SIDE = 224

_session = lru_cache(1)(one_thread_session)


def semantic(photo: Photo) -> np.ndarray:
    """A vector with a norm of 1. It is rounded as a score table rounds it, so a model gets the same from both."""
    pixels = np.asarray(Image.fromarray(photo.rgb).resize((SIDE, SIDE), Image.Resampling.BILINEAR))
    vector = _session(str(prepared(IMAGE_GRAPH))).run(None, {"pixels": pixels})[0][0]
    return unit_vectors([packed(vector)], len(vector))[0]
