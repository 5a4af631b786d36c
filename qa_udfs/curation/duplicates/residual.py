"""What is left of the difference between two aligned pictures once the edits of a copy are fitted and taken away.

Each cell also gets a tolerance: what a copy may leave there. Its terms add as squares. They were fitted together to
separate edited copies from frames that differ by one small object.
`find_captions` tells whether all that is left is a line of text, and which picture has it.
"""

from dataclasses import dataclass

import numpy as np

from qa_udfs.curation.duplicates.alignment import Alignment
from qa_udfs.curation.duplicates.views import band_passed, cosines
from qa_udfs.features.pictures import STROKE_BANDS, STROKE_STEPS, WAVES, Pictures

SIDE = 32  # aligned pictures are compared as squares of this many cells
COSINES = cosines(WAVES, SIDE)
# A signature's coefficients end abruptly, and at another frequency in a crop. This fades them out before that.
_TAPER = np.exp(-((np.hypot(*np.indices((WAVES, WAVES), np.float32)) / 22) ** 3))
_GAUSSIAN = np.exp(-0.5 * (np.subtract.outer(np.arange(SIDE), np.arange(SIDE)) / 2) ** 2).astype(np.float32)
_NEARBY = _GAUSSIAN / _GAUSSIAN.sum(axis=1, keepdims=True)
_ALONG = np.linspace(0, 1, SIDE, dtype=np.float32)
_IS_BORDER = np.pad(np.zeros((SIDE - 2,) * 2, np.float32), 1, constant_values=1)
_EDGE_TERMS, _TONE_TERMS = slice(4), slice(5, None)

# The tolerance in grey levels for any pair, without and with edits.
_PLAIN_FLOOR, _FLOOR = 3, 4
# For each level of the signatures' error. Two of one version mostly err in the same way.
_FOR_ERROR, _FOR_ERROR_ACROSS_VERSIONS = 1.2, 3.5
# For each level of the median residual, up to a limit.
_FOR_MEDIAN, _MOST_MEDIAN = 3.5, 2.5
# Where the signatures' errors are independent they are noise, which peaks at this many times its median.
_NOISE_PEAK, _MOST_NOISE = 5.5, 1.2
# For each level of mean gradient in a pair that is framed differently, which is to say by this share of a side.
_FOR_REFRAMING, _REFRAMED = 0.37, 0.01
# For each level by which the tone changes: in the cell, and at most, which counts in highlights, since they clip.
_FOR_TONE, _FOR_CLIPPING, _MOST_TONE = 1.1, 1.7, 28
# The outermost cells may hold a trace of padding, and the edge of a trimmed picture is known to a pixel only.
_BORDER_REFRAMED, _BORDER_FOR_GRADIENT = 80, 1.6

_CHROMA_SIDE = 8
# The tolerance in levels of Cr and Cb: for any pair, and as a share of the strongest colour, without and with edits.
_CHROMA_FLOOR, _FOR_CHROMA, _FOR_EDITED_CHROMA = 4, 0.2, 0.7

# Each row marks the cells of a strip that may hold a caption, down the picture.
_STRIP = 7
_STRIPS = (np.arange(SIDE) - np.arange(SIDE - _STRIP + 1)[:, None]) // _STRIP == 0
_RINGING = 0.12  # outside the strip, as a share of the largest difference within it
# A line of text is this many times as wide as it is high, and at most this share of the image high.
_LEAST_ELONGATION, _MOST_HEIGHT = 3.5, 0.13
# Ink only lightens or only darkens. An object that has moved does both, and so do two different captions.
_LEAST_ONE_SIDED = 0.7
_LEAST_STROKES = 0.1  # in factors of two; a smaller rise does not tell which picture has the text


@dataclass(frozen=True)
class Residual:
    """Grey levels, each array of the shape (pairs, SIDE, SIDE)."""

    difference: np.ndarray  # the second picture less the first and the fitted edits
    plain_tolerance: np.ndarray  # for a copy that was only resized, recompressed, turned or mirrored
    tolerance: np.ndarray  # for any copy
    reframed: np.ndarray  # for each pair, from 0 to 1
    retoned: np.ndarray  # for each pair, the largest change of tone


def residual(aligned: Alignment) -> Residual:
    (own, other), (own_window, window) = aligned.pictures, aligned.windows
    first, left = _smooth(own, own_window), None
    for _ in range(2):
        second = _smooth(other, window)
        terms = _edit_terms((first + second) / 2)
        weights, left = _robust_fit(terms, second - first, left)
        window = window - weights[:, _EDGE_TERMS].clip(-1, 1).reshape(-1, 2, 2) / SIDE * np.diff(window)
    assert left is not None

    tone = (weights[:, _TONE_TERMS, None, None] * terms[:, _TONE_TERMS]).sum(axis=1)
    gradient = local_mean(terms[:, :2].sum(axis=1) ** 2 + terms[:, 2:4].sum(axis=1) ** 2)
    error = ((own.errors**2 + other.errors**2) * _TAPER**2).sum(axis=(1, 2), keepdims=True)
    median, retoned = _median(np.abs(left)), np.abs(tone).max(axis=(1, 2), keepdims=True)
    reframed = (np.abs(np.sort(own_window) - np.sort(window)).max(axis=(1, 2), keepdims=True) / _REFRAMED).clip(0, 1)
    highlight = (np.maximum(first, second) / 255).clip(0, 1) ** 2

    error[own.records["version"] != other.records["version"]] *= (_FOR_ERROR_ACROSS_VERSIONS / _FOR_ERROR) ** 2
    always = _FOR_ERROR**2 * error + _IS_BORDER * (_BORDER_REFRAMED**2 * reframed + _BORDER_FOR_GRADIENT**2 * gradient)
    edits = (
        _FOR_REFRAMING**2 * reframed * gradient.mean(axis=(1, 2), keepdims=True)
        + (_FOR_TONE * tone.clip(-_MOST_TONE, _MOST_TONE)) ** 2
    )
    edits += (_FOR_CLIPPING * np.minimum(retoned, _MOST_TONE) * highlight) ** 2
    return Residual(
        difference=left,
        plain_tolerance=np.maximum(np.sqrt(always + _PLAIN_FLOOR**2), _NOISE_PEAK * np.minimum(median, _MOST_NOISE)),
        tolerance=np.sqrt(always + _FLOOR**2 + (_FOR_MEDIAN * np.minimum(median, _MOST_MEDIAN)) ** 2 + edits),
        reframed=reframed.ravel(),
        retoned=retoned.ravel(),
    )


def colour_excess(aligned: Alignment, grey: Residual) -> np.ndarray:
    """Each pair's largest difference of colour, over its tolerance. Saturation and tint are evened out first."""
    chroma = np.stack(list(map(Pictures.draw_chroma, aligned.pictures, aligned.windows, (_CHROMA_SIDE,) * 2)))
    chroma -= chroma.mean(axis=(3, 4), keepdims=True)
    strength = np.linalg.norm(chroma, axis=2).max(axis=(2, 3))
    spread = np.linalg.norm(chroma.reshape(2, len(grey.difference), -1), axis=2) + 1e-6
    chroma *= (spread.min(axis=0) / spread)[..., None, None, None]
    edited = np.maximum(grey.reframed, (grey.retoned / _MOST_TONE).clip(0, 1))
    tolerance = np.hypot(_CHROMA_FLOOR, (_FOR_CHROMA + _FOR_EDITED_CHROMA * edited) * strength.min(axis=0))
    return np.linalg.norm(chroma[0] - chroma[1], axis=1).max(axis=(1, 2)) / tolerance


def local_mean(cells: np.ndarray) -> np.ndarray:
    """Each cell's mean with those around it, under a Gaussian with a standard deviation of two cells."""
    return _NEARBY @ cells @ _NEARBY.T


def _smooth(pictures: Pictures, window: np.ndarray) -> np.ndarray:
    return _tapered(pictures.draw(window, SIDE)) + pictures.records["margin"][:, None, None]


def _tapered(cells: np.ndarray) -> np.ndarray:
    return band_passed(cells, COSINES, _TAPER)


def _edit_terms(cells: np.ndarray) -> np.ndarray:
    """(pairs, 8, SIDE, SIDE): what moving each of four edges adds, what blurring does, and three tone curves."""
    down, across = np.gradient(cells, axis=(1, 2))
    edges = [down * (1 - _ALONG[:, None]), down * _ALONG[:, None], across * (1 - _ALONG), across * _ALONG]
    level = (cells - cells.mean(axis=(1, 2), keepdims=True)) / (cells.std(axis=(1, 2), keepdims=True) + 8)
    return np.stack([*edges, _tapered(cells) - cells, np.ones_like(cells), level, level * np.tanh(level / 2)], axis=1)


def _robust_fit(terms: np.ndarray, target: np.ndarray, left: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The weights of `terms`, and what they leave. The cells of an object get no say, so that it is left whole."""
    columns = terms.reshape(*terms.shape[:2], -1)
    left = target - _median(target) if left is None else left
    for _ in range(2):
        trust = 1 / (1 + (left / (4 * _median(np.abs(left)) + 0.5)) ** 2) ** 2
        trusted = columns * trust.reshape(len(trust), 1, -1)
        normal = trusted @ columns.swapaxes(1, 2) + np.eye(terms.shape[1], dtype=np.float32)
        weights = np.linalg.solve(normal, trusted @ target.reshape(len(target), -1, 1))
        left = target - (weights.swapaxes(1, 2) @ columns).reshape(target.shape)
    return weights[..., 0], left


def _median(cells: np.ndarray) -> np.ndarray:
    middle = SIDE**2 // 2
    return np.partition(cells.reshape(len(cells), -1), middle)[:, middle, None, None]


def find_captions(aligned: Alignment, grey: Residual) -> tuple[np.ndarray, np.ndarray]:
    """For each pair, whether the difference is a caption; and 1 if the second picture has it, -1 if the first, or 0."""
    aspect, (height, width) = aligned.aspects[0], np.diff(aligned.places[0])[..., 0].T
    upright, rows = _is_line_of_text(grey.difference, grey.tolerance, aspect, height)
    is_caption, turned = upright.copy(), aligned.transposed
    if turned.any():  # a caption may run along the rows of either picture
        sideways = grey.difference[turned].swapaxes(1, 2), grey.tolerance[turned].swapaxes(1, 2)
        is_caption[turned] |= _is_line_of_text(*sideways, -aspect[turned], width[turned])[0]
    own, other = map(_strokes, (each.records for each in aligned.pictures), aligned.windows)
    rise = np.vecdot(other - own - np.median(other - own, axis=1, keepdims=True), rows)
    has_strokes = np.minimum(*(each.records["version"] for each in aligned.pictures)) > 1
    is_known = upright & ~turned & has_strokes & (np.abs(rise) >= _LEAST_STROKES)
    return is_caption, np.sign(rise) * is_known


def _is_line_of_text(
    difference: np.ndarray, tolerance: np.ndarray, aspect: np.ndarray, height: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The cells cover `height` of the image. Also gives the share of the difference that lies in each row."""
    strip = _STRIPS[(np.square(difference).sum(axis=2) @ _STRIPS.T).argmax(axis=1)][..., None]
    inside, outside = difference * strip, np.abs(difference * ~strip)
    ringing = _RINGING * np.abs(inside).max(axis=(1, 2), keepdims=True)
    is_alone = (outside <= np.hypot(tolerance, ringing)).all(axis=(1, 2))

    rows, columns = (np.square(inside).sum(axis=axis) + 1e-6 for axis in (2, 1))
    # Letters differ in weight, so the width goes by amplitude and not by power, above the noise.
    width = _extent(np.sqrt(np.maximum(columns - 0.03 * columns.max(axis=1, keepdims=True), 0)))
    is_line = (_extent(rows) / SIDE * height <= _MOST_HEIGHT) & (
        width * np.exp2(aspect) >= _LEAST_ELONGATION * _extent(rows)
    )
    power = rows.sum(axis=1)
    is_ink = np.abs((inside * np.abs(inside)).sum(axis=(1, 2))) >= _LEAST_ONE_SIDED * power
    return is_alone & is_line & is_ink, rows / power[:, None]


def _extent(profile: np.ndarray) -> np.ndarray:
    """How many cells an even profile would fill that is as concentrated."""
    return profile.sum(axis=1) ** 2 / np.vecdot(profile, profile)


def _strokes(records: np.ndarray, window: np.ndarray) -> np.ndarray:
    """The signature's `strokes` at each row of cells in `window`, in factors of two."""
    places = window[:, 0, :1] + np.diff(window[:, 0]) * (np.arange(SIDE) + 0.5) / SIDE
    bands = (places * STROKE_BANDS).astype(int).clip(0, STROKE_BANDS - 1)
    return np.take_along_axis(records["strokes"], bands, axis=1) / STROKE_STEPS
