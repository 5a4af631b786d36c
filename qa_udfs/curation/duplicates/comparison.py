"""The similarity of two signatures: how well their pictures' detail correlates once they are aligned."""

import numpy as np

from qa_udfs.curation.duplicates.alignment import Alignment
from qa_udfs.curation.duplicates.views import band_passed, cosines, gaussian_blur
from qa_udfs.features.signature import WAVES, Pictures

_SIDE = 32
_COSINES = cosines(WAVES, _SIDE)
_DOWN, _ACROSS = np.indices((WAVES, WAVES), np.float32)
# High frequencies count most, since similar scenes share the low ones. Those along an axis count less:
# horizons, boxes and lines of text put them into pictures that have nothing else in common.
_OFF_AXIS = np.minimum(1, 0.35 + 0.35 * np.minimum(_DOWN, _ACROSS))
_BAND = np.hypot(_DOWN, _ACROSS) ** 1.6 * np.exp(-((np.hypot(_DOWN, _ACROSS) / 24) ** 4)) * _OFF_AXIS
_NEARBY = gaussian_blur(_SIDE, 2)
# Local contrast is normalised down to about the picture's mean; below it lies the quantiser's noise.
_CONTRAST_FLOOR = 0.7
# Each column marks the rows of a strip that may hold a caption, a fifth of the picture high.
_ROWS, _STRIP = _SIDE - 2, 6
_STRIPS = (np.arange(_ROWS)[:, None] - np.arange(_ROWS - _STRIP + 1)) // _STRIP == 0
_OUTSIDE = (~_STRIPS).astype(np.float32)
# A caption also hides some of the picture, so two thirds of one-sidedness count as all.
_CAPTION = 1.5
_LEAST_COVER = 0.6
# What a change of proportions by a factor of two costs, and what opposite colours do.
_STRETCH_COST, _COLOUR_COST = 0.1, 0.3
# Pages, slides and screens share templates, so among pictures of one flat level a difference counts this much more.
_FLAT_COST = 0.7


def similarity(aligned: Alignment) -> np.ndarray:
    """From 0 to 1, for each pair."""
    flat = np.minimum(*(each.records["flat"] for each in aligned.pictures)) / 255
    first, second = map(_detail, aligned.pictures, aligned.windows)
    correlation, turned = _correlation(first, second), aligned.transposed
    if turned.any():  # a caption may run along the rows of either picture
        sideways = _correlation(first[turned].swapaxes(1, 2), second[turned].swapaxes(1, 2))
        correlation[turned] = np.maximum(correlation[turned], sideways)
    difference = (1 - correlation) * (1 + _FLAT_COST * flat)
    difference += _STRETCH_COST * _stretch(aligned) + _COLOUR_COST * _hue_difference(aligned)
    return np.where(aligned.cover >= _LEAST_COVER, np.clip(1 - difference, 0, 1), 0)


def _detail(pictures: Pictures, window: np.ndarray) -> np.ndarray:
    return band_passed(pictures.draw(window, _SIDE), _COSINES, _BAND)


def _correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The correlation of the normalised detail, without the worst strip in so far as that looks like a caption."""
    together, own, other = _row_products(_contrast_normalised(first), _contrast_normalised(second))
    whole = together.sum(axis=(1, 2)) / np.sqrt(own.sum(axis=(1, 2)) * other.sum(axis=(1, 2)) + 1e-6)
    without = ((together @ _OUTSIDE) / np.sqrt((own @ _OUTSIDE) * (other @ _OUTSIDE) + 1e-6))[:, 0]
    caption = _one_sided(first, second, _STRIPS.T[without.argmax(axis=1)])
    return whole + caption * np.maximum(without.max(axis=1) - whole, 0)


def _one_sided(first: np.ndarray, second: np.ndarray, strip: np.ndarray) -> np.ndarray:
    """1 if `strip` differs by detail that only one picture has; 0 if each has its own, as two labels do."""
    products = np.concatenate(_row_products(first, second), axis=1)
    together, own, other = (products * strip[:, None]).sum(axis=2).T
    _, own_outside, other_outside = (products * ~strip[:, None]).sum(axis=2).T + 1e-6
    gain = np.sqrt(own_outside / other_outside)
    other = other * gain**2
    return np.minimum(1, _CAPTION * np.abs(own - other) / (np.abs(own + other - 2 * gain * together) + 1e-6))


def _contrast_normalised(detail: np.ndarray) -> np.ndarray:
    energy = _NEARBY @ (detail * detail) @ _NEARBY.T
    return detail / np.sqrt(energy + (_CONTRAST_FLOOR * np.sqrt(energy).mean(axis=(1, 2), keepdims=True) ** 2 + 1e-6))


def _row_products(first: np.ndarray, second: np.ndarray) -> list[np.ndarray]:
    """Three sums of products, each (n, 1, _ROWS). The outermost cells may hold a trace of padding, and are left out."""
    first, second = first[:, 1:-1, 1:-1], second[:, 1:-1, 1:-1]
    return [np.vecdot(*pair)[:, None] for pair in ((first, second), (first, first), (second, second))]


def _stretch(aligned: Alignment) -> np.ndarray:
    """By how many factors of two the shared part's proportions differ."""
    return np.abs(np.subtract(*aligned.aspects))


def _hue_difference(aligned: Alignment) -> np.ndarray:
    """From 0, for the same hues or a picture that is grey or evenly tinted, to 1 for hues at right angles or more."""
    own, other = (pictures.colour.copy() for pictures in aligned.pictures)
    for axis, flipped in enumerate(np.diff(aligned.windows[1])[..., 0].T < 0):
        other[flipped] = np.flip(other[flipped], 1 + axis)
    variety = np.minimum(*(np.sqrt(cells.var(axis=(1, 2)).sum(axis=1)) for cells in (own, other)))
    own, other = own.reshape(len(own), -1), other.reshape(len(own), -1)
    cosine = np.vecdot(own, other) / np.sqrt(np.vecdot(own, own) * np.vecdot(other, other) + 1e-6)
    return np.clip(variety / 3 - 1, 0, 1) * np.clip(1 - cosine / 0.8, 0, 1)
