"""Align two pictures: find the mirroring, offset and scale under which they agree best."""

from dataclasses import dataclass

import numpy as np

from qa_udfs.curation.duplicates import views
from qa_udfs.features.signature import Pictures

_SIDE, _WAVES = 24, 20
_COSINES = views.cosines(_WAVES, _SIDE)
_RADIUS = np.hypot(*np.indices((_WAVES, _WAVES))).astype(np.float32)
# Low frequencies come first, since they converge from further away. Higher ones then align more exactly.
_BANDS = [_RADIUS**1.2 * np.exp(-((_RADIUS / reach) ** 2)) for reach in (9, 14, 18)]
_ALONG = np.linspace(0.5 / _SIDE, 1 - 0.5 / _SIDE, _SIDE, dtype=np.float32)
_LONGEST_STEP = 0.05
# Edges this close are one edge, trimmed a little differently. The strip between them may be padding.
_SAME_EDGE = 0.1
_INWARDS = np.array([1, -1], np.float32)
_MIRROR = np.where(views.ODD, -1, 1).astype(np.float32)


@dataclass(frozen=True)
class Alignment:
    """A window on each picture that shows the same part of the scene, in the form that `Pictures.draw` takes."""

    first: np.ndarray
    second: np.ndarray
    # The share of the first picture or of the second, whichever is less, that lies in this part.
    cover: np.ndarray


def align(first: Pictures, second: Pictures) -> Alignment:
    """The windows on all that either picture shows, as far as it lies in both frames."""
    start = _shared(first, second, *_closest_views(first, second))
    target, window = first.draw(start.first, _SIDE), start.second
    for band in _BANDS:
        window = _improve(_filtered(target, band), _filtered(second.draw(window, _SIDE), band), window)
    return _shared(first, second, start.first, window)


def _closest_views(first: Pictures, second: Pictures) -> tuple[np.ndarray, np.ndarray]:
    ours, theirs = views.describe_views(first), views.describe_views(second)
    alike = ours @ np.concatenate([theirs, theirs * _MIRROR], axis=1).swapaxes(1, 2)
    own, mirrored, other = np.unravel_index(alike.reshape(len(alike), -1).argmax(axis=1), (views.VIEWS, 2, views.VIEWS))
    window = views.windows(second, other)
    window[mirrored == 1, 1] = window[mirrored == 1, 1, ::-1]
    return views.windows(first, own), window


def _shared(first: Pictures, second: Pictures, ours: np.ndarray, theirs: np.ndarray) -> Alignment:
    """Grow or shrink two windows that show the same until they cover what the pictures share."""
    scale = np.diff(theirs) / np.diff(ours)
    shift = theirs[..., :1] - scale * ours[..., :1]
    picture, frame = (np.sort((span - shift) / scale) for span in (np.array([0, 1], np.float32), second.frame))
    # Far edges are measured backwards here, so that at both ends a greater value lies further in.
    own, other = np.array([0, -1], np.float32), picture * _INWARDS
    edges = np.where(np.abs(own - other) < _SAME_EDGE, np.maximum(own, other), np.minimum(own, other))
    window = np.maximum(edges, np.maximum(first.frame * _INWARDS, frame * _INWARDS)) * _INWARDS
    window[..., 1] = np.maximum(window[..., 1], window[..., 0] + 0.1)
    both = (window, window * scale + shift)
    return Alignment(*both, np.minimum(*(np.abs(np.diff(np.clip(each, 0, 1))).prod(axis=(1, 2)) for each in both)))


def _filtered(cells: np.ndarray, band: np.ndarray) -> np.ndarray:
    """Band-pass `cells` and cap their contrast, so that neither tone nor a caption biases the fit."""
    cells = _COSINES.T @ (_COSINES @ cells @ _COSINES.T * band) @ _COSINES
    size = np.abs(cells)
    return cells / (size + (size.mean(axis=(1, 2), keepdims=True) + 1e-6))


def _improve(target: np.ndarray, drawn: np.ndarray, window: np.ndarray) -> np.ndarray:
    """One Gauss-Newton step (Lucas and Kanade 1981) on the window's four edges."""
    both, inner = target + drawn, _ALONG[1:-1]
    down = (both[:, 2:, 1:-1] - both[:, :-2, 1:-1]) * (_SIDE / 4)
    across = (both[:, 1:-1, 2:] - both[:, 1:-1, :-2]) * (_SIDE / 4)
    error = (target - drawn)[:, 1:-1, 1:-1]
    terms = [down * (1 - inner[:, None]), down * inner[:, None], across * (1 - inner), across * inner, error]
    slopes = np.stack(terms, axis=1).reshape(len(window), 5, -1)
    trust = 1 / (1 + 8 * slopes[:, 4:] ** 2)
    normal = (slopes[:, :4] * trust) @ slopes.swapaxes(1, 2)
    damping = np.eye(4, dtype=np.float32) * (1 + 1e-3 * np.trace(normal, axis1=1, axis2=2))[:, None, None]
    step = np.linalg.solve(normal[..., :4] + damping, normal[..., 4:]).reshape(-1, 2, 2)
    return window + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP) * np.diff(window)
