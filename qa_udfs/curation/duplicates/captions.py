"""Whether all that two pictures differ by is a line of text, and which of them has it."""

import numpy as np

from qa_udfs.curation.duplicates.alignment import Alignment
from qa_udfs.curation.duplicates.residual import SIDE, Residual
from qa_udfs.features.signature import STROKE_BANDS, STROKE_STEPS

# Each row marks the cells of a strip that may hold a caption, down the picture.
_STRIP = 7
_STRIPS = (np.arange(SIDE) - np.arange(SIDE - _STRIP + 1)[:, None]) // _STRIP == 0
_RINGING = 0.12  # outside the strip, as a share of the largest difference within it
# A line of text is this many times as wide as it is high, and at most this share of the image high.
_LEAST_ELONGATION, _MOST_HEIGHT = 3.5, 0.13
# Ink only lightens or only darkens. An object that has moved does both, and so do two different captions.
_LEAST_ONE_SIDED = 0.7
_LEAST_STROKES = 0.1  # in factors of two; a smaller rise does not tell which picture has the text


def find_captions(aligned: Alignment, grey: Residual) -> tuple[np.ndarray, np.ndarray]:
    """For each pair, whether the difference is a caption; and 1 if the second picture has it, -1 if the first, or 0."""
    aspect, (height, width) = aligned.aspects[0], np.diff(aligned.places[0])[..., 0].T
    upright, rows = _is_line_of_text(grey.difference, grey.tolerance, aspect, height)
    sideways, _ = _is_line_of_text(grey.difference.swapaxes(1, 2), grey.tolerance.swapaxes(1, 2), -aspect, width)
    own, other = map(_strokes, (each.records for each in aligned.pictures), aligned.windows)
    rise = np.vecdot(other - own - np.median(other - own, axis=1, keepdims=True), rows)
    has_strokes = np.minimum(*(each.records["version"] for each in aligned.pictures)) > 1
    is_known = upright & ~aligned.transposed & has_strokes & (np.abs(rise) >= _LEAST_STROKES)
    return upright | (sideways & aligned.transposed), np.sign(rise) * is_known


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
