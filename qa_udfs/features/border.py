"""Find plain padding and letterboxing, of any colour, and cut it away.

Flatness alone does not make padding: a blown sky, a night and a product's white ground are flat too.
Padding also ends in an edge that is straight and abrupt along most of the picture.
"""

from typing import NamedTuple

import numpy as np

from qa_udfs.features.planes import once_a_photo
from qa_udfs.imaging.photo import Photo, prepare

# Grey levels by which JPEG lets a flat colour stray, away from any edge.
FLAT = 3
# Nearer an edge than this, JPEG's ringing and its coarse colour can disturb the padding.
RINGING = 18
RINGING_LEVELS = 2.5  # by how much it does, on average
THINNEST = 2
SMALLEST_PICTURE = 16
# The share of an edge that must stand out. Equal bands on opposite sides vouch for each other, which is needed
# where a picture's own sky or shadows have the padding's colour.
STRAIGHT_ALONE, STRAIGHT_IN_A_PAIR = 0.7, 0.3
# A letterboxed film still may have been padded again.
ROUNDS = 3
_SAMPLES_A_LINE = 128
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)


class Unpadded(NamedTuple):
    photo: Photo
    border: float  # the share of the frame that was cut away
    side: float  # the picture's size in the original's pixels: the root of its area


class _Band(NamedTuple):
    flat: int = 0  # lines of one colour
    edge: int = 0  # the first line of the picture, if the band is padding
    straight: float = 0.0
    level: float = 0.0  # its colour's luma


def unpadded(photo: Photo) -> Unpadded:
    """The picture inside `photo`'s padding, at the detail that it would have had without any."""
    bare, border, side = _cut_away(photo)
    return Unpadded(bare or photo, border, side)


def border_share(photo: Photo) -> float:
    """The share of the frame that is padding."""
    return round(unpadded(photo).border, 4)


@once_a_photo
def _cut_away(photo: Photo) -> tuple[Photo | None, float, float]:
    """None stands for `photo`: one that remembered itself would hold its pixels until the next garbage collection."""
    frame = picture = photo.finest
    for _ in range(ROUNDS):
        inner = _inside(picture)
        if inner.shape == picture.shape:
            break
        picture = inner
    share = picture.size / frame.size
    area = (photo.header.width or frame.shape[1]) * (photo.header.height or frame.shape[0])
    bare = None if picture is frame else prepare(picture, photo.header, min(photo.rgb.shape[:2]))
    return (bare, 1 - share, float(np.sqrt(share * area)))


def _inside(pixels: np.ndarray) -> np.ndarray:
    height, width = pixels.shape[:2]
    rows = np.atleast_3d(pixels)
    sides = rows, rows[::-1], rows.swapaxes(0, 1), rows.swapaxes(0, 1)[::-1]  # each from the outside in
    top, bottom, left, right = flats = [_flat_lines(side) for side in sides]
    if not any(flats) or top + bottom >= height or left + right >= width:
        return pixels
    spans = [slice(left, width - right)] * 2 + [slice(top, height - bottom)] * 2
    bands = [_band(side[:, span], flat) for side, span, flat in zip(sides, spans, flats, strict=True)]
    (top, bottom), (left, right) = _cuts(*bands[:2]), _cuts(*bands[2:])
    inner = pixels[top : height - bottom, left : width - right]
    return inner if min(inner.shape[:2]) >= SMALLEST_PICTURE else pixels


def _flat_lines(lines: np.ndarray) -> int:
    """How many of the first lines are one colour. Most photos are settled by the first."""
    sampled = lines[:, :: max(1, lines.shape[1] // _SAMPLES_A_LINE)]
    if _roughness(sampled[0]) > RINGING_LEVELS:
        return 0
    colour, start, end = _colour(sampled), 0, 13
    while start < len(lines):
        rough = np.flatnonzero(_distance(sampled[start:end], colour).max(axis=1) > FLAT)
        if len(rough):
            return max(start + int(rough[0]), 1)  # thin padding lies wholly within the ringing
        start, end = end, 4 * end
    return len(lines)


def _band(lines: np.ndarray, flat: int) -> _Band:
    """The edge just past the flat lines. JPEG keeps it sharp only in luma, but it may be one of colour alone."""
    if not flat:
        return _Band()
    first, colour = max(flat - 2, 0), _colour(lines)
    near = lines[first : flat + RINGING + 2]
    step, straight = _edge(np.abs(_luma(near) - _luma(colour)))
    if straight < STRAIGHT_ALONE and flat > 1:
        step, straight = max((step, straight), _edge(_distance(near, colour)), key=lambda edge: edge[1])
    return _Band(flat, first + step, straight if first + step >= THINNEST else 0.0, float(_luma(colour)))


def _edge(distance: np.ndarray) -> tuple[int, float]:
    """The line where `distance` from the padding's colour leaps, and the share of it that leaps."""
    rises = np.diff(distance.mean(axis=1))[:RINGING]
    # A dark picture may have a stronger line just inside it, so the first rise of some size wins.
    step = int(np.argmax(rises >= rises.max() / 2)) + 1
    outer, inner = distance[max(step - 2, 0)], distance[min(step + 1, len(distance) - 1)]
    return step, float(np.mean((inner > FLAT + 2 * outer) & (distance[step] >= 0.4 * inner)))


def _cuts(first: _Band, second: _Band) -> tuple[int, int]:
    return _cut(first, second), _cut(second, first)


def _cut(band: _Band, opposite: _Band) -> int:
    if band.straight >= STRAIGHT_ALONE:
        return band.edge
    if min(band.flat, opposite.flat) <= 1 or abs(band.level - opposite.level) > FLAT:
        return 0
    if abs(band.edge - opposite.edge) <= 2 and max(band.straight, opposite.straight) >= STRAIGHT_IN_A_PAIR:
        return band.edge
    # Where the picture merges with its padding on this side, the padding is taken to be as thick as on the other.
    merges = opposite.straight >= STRAIGHT_ALONE and band.flat >= opposite.flat - RINGING
    return min(opposite.edge, band.edge) if merges else 0


def _luma(pixels: np.ndarray) -> np.ndarray:
    return pixels @ _LUMA if pixels.shape[-1] == 3 else pixels[..., 0].astype(np.float32)


def _roughness(line: np.ndarray) -> float:
    luma = _luma(line)
    return float(np.abs(luma - luma.mean()).mean())


def _colour(lines: np.ndarray) -> np.ndarray:
    return np.sort(lines[0], axis=0)[lines.shape[1] // 2]


def _distance(lines: np.ndarray, colour: np.ndarray) -> np.ndarray:
    """Each pixel's largest difference from `colour` in any channel."""
    difference = np.abs(lines.astype(np.int16) - colour)
    return np.maximum.reduce([difference[..., channel] for channel in range(difference.shape[2])])
