"""Align two pictures: find the orientation, offset and scale under which they agree best."""

from dataclasses import dataclass, replace

import numpy as np

from qa_udfs.curation.duplicates import views
from qa_udfs.features.pictures import Pictures

_SIDE, _WAVES = 24, 20
_COSINES = views.cosines(_WAVES, _SIDE)
_RADIUS = np.hypot(*np.indices((_WAVES, _WAVES))).astype(np.float32)
# Low frequencies come first, since they converge from further away. Higher ones then align more exactly.
_BANDS = [_RADIUS**1.2 * np.exp(-((_RADIUS / reach) ** 2)) for reach in (9, 14, 18)]
_ALONG = np.linspace(0.5 / _SIDE, 1 - 0.5 / _SIDE, _SIDE, dtype=np.float32)
_LONGEST_STEP = 0.05
# Edges this close are one edge, trimmed a little differently. The strip between them may be padding.
_SAME_EDGE = 0.1
# Between images of the same framing there is no padding, and a wider strip may hold an object beside a product.
_SAME_EDGE_IN_ONE_FRAME, _SAME_FRAMING = 0.025, 0.015
_INWARDS = np.array([1, -1], np.float32)


@dataclass(frozen=True)
class Alignment:
    """Pairs of pictures, with a window on each that shows the same part of the scene, as `Pictures.draw` takes it."""

    pictures: tuple[Pictures, Pictures]  # the second is transposed where that makes them agree
    windows: tuple[np.ndarray, np.ndarray]
    transposed: np.ndarray
    # The share of the first picture or of the second, whichever is less, that lies in this part.
    cover: np.ndarray

    def only(self, which: np.ndarray) -> "Alignment":
        (first, second), (own, other) = self.pictures, self.windows
        pictures, windows = (first.only(which), second.only(which)), (own[which], other[which])
        return Alignment(pictures, windows, self.transposed[which], self.cover[which])

    def widened(self) -> "Alignment":
        """With the strips at the edges too in which only one picture shows something, if they are framed alike."""
        own, other = (np.abs(np.diff(each)) for each in self.places)
        same_edge = np.where(np.abs(own - other) < _SAME_FRAMING, _SAME_EDGE_IN_ONE_FRAME, _SAME_EDGE)
        return replace(self, windows=_shared(*self.pictures, *self.windows, same_edge))

    @property
    def places(self) -> list[np.ndarray]:
        """The windows, measured so that each image's whole frame spans 0 to 1."""
        frames = (each.frame for each in self.pictures)
        return [(window - frame[..., :1]) / np.diff(frame) for window, frame in zip(self.windows, frames, strict=True)]

    @property
    def aspects(self) -> list[np.ndarray]:
        """The log2(width / height) of that part in each picture."""
        spans = (np.log2(np.abs(np.diff(window)[..., 0])) for window in self.windows)
        return [pictures.aspect + np.diff(span)[:, 0] for pictures, span in zip(self.pictures, spans, strict=True)]


def align(first: Pictures, second: Pictures) -> Alignment:
    """The windows on all that either picture shows, as far as it lies in both frames."""
    own, other, orientation = _closest_views(first, second)
    transposed, window = orientation & views.TRANSPOSED > 0, views.windows(second, other)
    second, window[transposed] = second.transposed(transposed), window[transposed, ::-1]
    for axis, flip in enumerate((views.UPSIDE_DOWN, views.MIRRORED)):
        window[orientation & flip > 0, axis] = window[orientation & flip > 0, axis, ::-1]
    start, window = _shared(first, second, views.windows(first, own), window)
    target = first.draw(start, _SIDE)
    for band in _BANDS:
        window = _improve(_filtered(target, band), _filtered(second.draw(window, _SIDE), band), window)
    both = _shared(first, second, start, window)
    cover = np.minimum(*(np.abs(np.diff(np.clip(each, 0, 1))).prod(axis=(1, 2)) for each in both))
    return Alignment((first, second), both, transposed, cover)


def _closest_views(first: Pictures, second: Pictures) -> tuple[np.ndarray, ...]:
    """The view of the first picture, that of the second, and the second's orientation."""
    ours, theirs = views.describe_views(first), views.in_each_orientation(views.describe_views(second))
    alike = (ours @ theirs.reshape(len(ours), -1, views.LENGTH).swapaxes(1, 2)).reshape(len(ours), -1)
    return np.unravel_index(alike.argmax(axis=1), (views.VIEWS, views.VIEWS, views.ORIENTATIONS))


def _shared(
    first: Pictures, second: Pictures, ours: np.ndarray, theirs: np.ndarray, same_edge: np.ndarray | float = _SAME_EDGE
) -> tuple[np.ndarray, np.ndarray]:
    """Grow or shrink two windows that show the same until they cover what the pictures share."""
    scale = np.diff(theirs) / np.diff(ours)
    shift = theirs[..., :1] - scale * ours[..., :1]
    picture, frame = (np.sort((span - shift) / scale) for span in (np.array([0, 1], np.float32), second.frame))
    # Far edges are measured backwards here, so that at both ends a greater value lies further in.
    own, other = np.array([0, -1], np.float32), picture * _INWARDS
    edges = np.where(np.abs(own - other) < same_edge, np.maximum(own, other), np.minimum(own, other))
    window = np.maximum(edges, np.maximum(first.frame * _INWARDS, frame * _INWARDS)) * _INWARDS
    window[..., 1] = np.maximum(window[..., 1], window[..., 0] + 0.1)
    return window, window * scale + shift


def _filtered(cells: np.ndarray, band: np.ndarray) -> np.ndarray:
    """Band-pass `cells` and cap their contrast, so that neither tone nor a caption biases the fit."""
    cells = views.band_passed(cells, _COSINES, band)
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
