"""Short descriptors of a picture's views: the picture, its whole frame, and nine crops of the frame."""

import numpy as np

from qa_udfs.features.pictures import WAVES, Pictures, cell_means

CROP_SHARE = 0.9
# Where the crops start. No crop to 90% is more than 2% of a side away from one of these.
_STARTS = (0.01, 0.05, 0.09)
_SPANS = np.array([(0, 1), *((start, start + CROP_SHARE) for start in _STARTS)], np.float32)
# After the picture itself come the frame and its nine crops, each a span down and a span across.
_DOWN, _ACROSS = np.array([(0, 0), *((down, across) for down in (1, 2, 3) for across in (1, 2, 3))]).T
PICTURE, FRAME, VIEWS = 0, 1, 11
LENGTH = 128

_DRAWN, _SIDE, _WAVES = 32, 16, 13


def cosines(waves: int, side: int) -> np.ndarray:
    """The first rows of the orthonormal DCT matrix."""
    rows = np.cos(np.pi * np.arange(waves)[:, None] * (np.arange(side) + 0.5) / side) * np.sqrt(2 / side)
    rows[0] /= np.sqrt(2)
    return rows.astype(np.float32)


def band_passed(cells: np.ndarray, waves: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Square `cells`, with each product of two of the `cosines` in `waves` multiplied by its gain."""
    return waves.T @ (waves @ cells @ waves.T * gains) @ waves


def _span_waves(start: float, end: float) -> np.ndarray:
    """The matrix from _DRAWN cells to the cosine coefficients of a span of them."""
    edges = np.clip((np.arange(_DRAWN + 1) / _DRAWN - start) / (end - start), 0, 1)
    turns = np.pi * np.arange(1, _WAVES)[:, None]
    return np.diff([edges, *(np.sqrt(2) * np.sin(turns * edges) / turns)]).astype(np.float32)


_TO_SPANS = np.concatenate([_span_waves(*span) for span in _SPANS])
_COSINES = cosines(_WAVES, _SIDE)
_BACK = _COSINES.T.copy()
_RADIUS = np.hypot(*np.indices((_WAVES, _WAVES))).astype(np.float32)
_BAND = np.tile(_RADIUS**1.3 * np.exp(-((_RADIUS / 12) ** 2)), VIEWS)
_HALF_MEAN = np.full((1, _SIDE), 0.5 / _SIDE**2, np.float32)
_ORDER = np.argsort(_RADIUS, axis=None, kind="stable")[1 : LENGTH + 1]
_PLACES = (_ORDER // _WAVES * VIEWS + np.arange(VIEWS)[:, None]) * _WAVES + _ORDER % _WAVES
# The values whose sign a mirror flips.
_ODD = _ORDER % _WAVES % 2 == 1
# The eight ways to turn and mirror a picture. In the number of one, these bits say what is done, the highest first.
TRANSPOSED, UPSIDE_DOWN, MIRRORED, ORIENTATIONS = 4, 2, 1, 8
_TRANSPOSED_ORDER = np.array([[*_ORDER].index(each % _WAVES * _WAVES + each // _WAVES) for each in _ORDER])
_ORIENTATION = np.arange(ORIENTATIONS)[:, None]
# In each orientation, where each value of a descriptor comes from, and its sign.
SOURCES = np.where(_ORIENTATION & TRANSPOSED, _TRANSPOSED_ORDER, np.arange(LENGTH))
_FLIPS = (_ODD & (_ORIENTATION & MIRRORED > 0)) ^ (_ODD[_TRANSPOSED_ORDER] & (_ORIENTATION & UPSIDE_DOWN > 0))
SIGNS = np.where(_FLIPS, -1, 1).astype(np.float32)


def describe_views(pictures: Pictures) -> np.ndarray:
    """Unit vectors of the shape (n, VIEWS, LENGTH), with the lowest frequencies first."""
    # Views lie side by side, as (n, down, view, across), so that one product a picture transforms them all.
    count = len(pictures.waves)
    frames, which = np.unique(pictures.frame.reshape(-1).view(np.complex64), return_inverse=True)  # most are whole
    to_spans = _TO_SPANS @ cell_means(frames[:, None].view(np.float32), _DRAWN, WAVES)
    down, across = to_spans[which[::2]], to_spans.swapaxes(1, 2).copy()[which[1::2]]
    spans = (down @ pictures.waves @ across).reshape(count, 4, _WAVES, 4, _WAVES)
    crops = [spans[:, span, :, 1:] for span in (1, 2, 3)]
    waves = np.concatenate([pictures.waves[:, :_WAVES, None, :_WAVES], spans[:, 0, :, :1], *crops], axis=2)
    cells = (_COSINES.T @ (waves.reshape(count, _WAVES, -1) * _BAND)).reshape(count, -1, _WAVES) @ _COSINES
    cells = cells.reshape(count, _SIDE, -1)
    # Capping the contrast lets a caption count for no more than its area.
    size = np.abs(cells)
    size += (_HALF_MEAN @ size).reshape(count, VIEWS, _SIDE).sum(axis=2).repeat(_SIDE, axis=1)[:, None] + 1e-6
    cells /= size
    vectors = ((_COSINES @ cells).reshape(count, -1, _SIDE) @ _BACK).reshape(count, -1).take(_PLACES, axis=1)
    vectors *= 1 / np.sqrt(np.vecdot(vectors, vectors) + 1e-12)[..., None]
    return vectors


def in_each_orientation(vectors: np.ndarray) -> np.ndarray:
    """(..., ORIENTATIONS, LENGTH): what descriptors become in each orientation."""
    return vectors.take(SOURCES, axis=-1) * SIGNS


def windows(pictures: Pictures, views: np.ndarray) -> np.ndarray:
    """Where one view of each picture lies, in the shape (n, 2, 2) that `Pictures.draw` takes."""
    start, end = pictures.frame[..., :1], pictures.frame[..., 1:]
    spans = np.stack([_SPANS[_DOWN[views - FRAME]], _SPANS[_ACROSS[views - FRAME]]], axis=1)
    return np.where((views == PICTURE)[:, None, None], _SPANS[0], start + (end - start) * spans)
