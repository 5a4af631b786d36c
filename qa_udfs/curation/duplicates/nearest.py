"""Candidates by exact nearest neighbours, for the frames of one scene, which the hashes hardly tell apart."""

import numpy as np

from qa_udfs.curation.duplicates import views
from qa_udfs.features.pictures import Pictures

MOST_FRAMES = 2_000  # the work grows with their square
_NEAREST = 5
_ROWS_AT_ONCE = 64
_SCALE = 1024  # products of whole numbers this small are exact, and so the same on every machine


def nearest_pairs(records: np.ndarray) -> np.ndarray:
    """Pairs of positions, (2, pairs): each picture with the _NEAREST as wholes, and those of which it may be a crop."""
    parts = [slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(records), _ROWS_AT_ONCE)]
    vectors = np.rint(np.concatenate([views.describe_views(Pictures.unpack(records[part])) for part in parts]) * _SCALE)
    positions, pairs = np.arange(len(records)), []
    for some in (vectors[:, : views.FRAME + 1], vectors[:, views.FRAME + 1 :]):
        others = some.swapaxes(0, 1).reshape(-1, views.LENGTH).T
        for part in parts:
            own = views.in_each_orientation(vectors[part, views.PICTURE])
            alike = (own.reshape(-1, views.LENGTH) @ others).reshape(len(own), -1, len(records)).max(axis=1)
            alike[np.arange(len(own)), positions[part]] = -np.inf
            nearest = np.argsort(-alike, axis=1, kind="stable")[:, : min(_NEAREST, len(records) - 1)]
            pairs.append([positions[part].repeat(nearest.shape[1]), nearest.ravel()])
    return np.unique(np.sort(np.concatenate(pairs, axis=1), axis=0), axis=1)
