"""Compare pairs of signatures: how similar they are as a whole, and whether they are the same picture."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from qa_udfs.curation.duplicates.alignment import Alignment, align
from qa_udfs.curation.duplicates.hues import hue_difference
from qa_udfs.curation.duplicates.residual import COSINES, SIDE, colour_excess, find_captions, local_mean, residual
from qa_udfs.curation.duplicates.views import band_passed
from qa_udfs.features.pictures import WAVES, Pictures

_PAIRS_AT_ONCE = 64  # their arrays stay in the cache
_MOST_RETONED = 100  # grey levels; beyond this a product has another finish, and is not merely brightened
_LEAST_EDITED = 0.9  # below this similarity, what the edits seem to explain is a second shot
_SAME_PLACE = 0.01  # as a share of a side
_LEAST_CUT = 0.06  # of a picture's area; two copies may differ by less in how their margins were trimmed

_DOWN, _ACROSS = np.indices((WAVES, WAVES), np.float32)
# High frequencies count most, since similar scenes share the low ones. Those along an axis count less:
# horizons, boxes and lines of text put them into pictures that have nothing else in common.
_OFF_AXIS = np.minimum(1, 0.35 + 0.35 * np.minimum(_DOWN, _ACROSS))
_BAND = np.hypot(_DOWN, _ACROSS) ** 1.6 * np.exp(-((np.hypot(_DOWN, _ACROSS) / 24) ** 4)) * _OFF_AXIS
# Local contrast is normalised down to about the picture's mean; below it lies the quantiser's noise.
_CONTRAST_FLOOR = 0.7
# Each column marks the rows of a strip that may hold a caption, a fifth of the picture high.
_ROWS, _STRIP = SIDE - 2, 6
_STRIPS = (np.arange(_ROWS)[:, None] - np.arange(_ROWS - _STRIP + 1)) // _STRIP == 0
_OUTSIDE = (~_STRIPS).astype(np.float32)
# A caption also hides some of the picture, so two thirds of one-sidedness count as all.
_CAPTION = 1.5
_LEAST_COVER = 0.6
# What a change of proportions by a factor of two costs, and what opposite colours do.
_STRETCH_COST, _COLOUR_COST = 0.1, 0.3
# Pages, slides and screens share templates, so among pictures of one flat level a difference counts this much more.
_FLAT_COST = 0.7


class Likeness(IntEnum):
    """What tells two similar pictures apart. The greater, the surer it is that they are the same picture."""

    DIFFERENT = 0  # something in one place: they are at most frames of one scene
    CAPTIONED = 1  # a line of text
    EDITED = 2  # a change of tone or framing, which may hide a faint object
    TURNED = 3  # nothing but orientation or a little of the framing, besides size, compression and loss of colour
    IN_PLACE = 4  # not even those, so a box drawn on one fits the other


class Comparisons(NamedTuple):
    """A value for each pair."""

    similarity: np.ndarray  # from 0 to 1
    likeness: np.ndarray
    caption: np.ndarray  # 1 where the second has a caption that the first lacks, -1 the other way round, or else 0
    crop: np.ndarray  # 1 where the second shows only a part of the first, -1 the other way round, or else 0


def compare(first: np.ndarray, second: np.ndarray, least_similarity: float) -> Comparisons:
    """Compare signature records pair by pair. Those below `least_similarity` are DIFFERENT without a closer look."""
    found = Comparisons(np.empty(len(first)), *np.zeros((3, len(first)), np.int8))
    for start in range(0, len(first), _PAIRS_AT_ONCE):
        part = slice(start, start + _PAIRS_AT_ONCE)
        aligned = align(Pictures.unpack(first[part]), Pictures.unpack(second[part]))
        found.similarity[part] = _similarity(aligned).round(3)
        found.crop[part] = _crop(aligned)
        if len(similar := np.flatnonzero(found.similarity[part] >= least_similarity)):
            closely = _look_closely(aligned.only(similar).widened(), found.similarity[start + similar])
            found.likeness[start + similar], found.caption[start + similar] = closely
    return found


def _look_closely(aligned: Alignment, similarities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    grey = residual(aligned)
    is_plain, is_edited = (
        (np.abs(grey.difference) <= each).all(axis=(1, 2)) for each in (grey.plain_tolerance, grey.tolerance)
    )
    same_colours = (colour_excess(aligned, grey) <= 1) & (grey.retoned <= _MOST_RETONED)
    is_caption, caption = find_captions(aligned, grey)
    own, other = aligned.places
    is_in_place = ~aligned.transposed & (np.abs(own - other).max(axis=(1, 2)) < _SAME_PLACE)
    conditions = {
        Likeness.IN_PLACE: same_colours & is_plain & is_in_place,
        Likeness.TURNED: same_colours & is_plain,
        Likeness.EDITED: same_colours & is_edited & (similarities >= _LEAST_EDITED),
        Likeness.CAPTIONED: is_caption,
    }
    likeness = np.select(list(conditions.values()), list(conditions), Likeness.DIFFERENT)
    return likeness, caption * (likeness == Likeness.CAPTIONED)


def _crop(aligned: Alignment) -> np.ndarray:
    """A crop lacks a part of the other's picture, unlike an unpadded copy, and of its frame, unlike a trimmed one."""
    shared = np.abs(np.diff(np.clip([aligned.windows, aligned.places], 0, 1))).prod(axis=(3, 4))
    cut = shared[:, 1] - shared[:, 0]
    return (cut.min(axis=0) >= _LEAST_CUT).astype(int) - (cut.max(axis=0) <= -_LEAST_CUT)


def _similarity(aligned: Alignment) -> np.ndarray:
    """How well the detail of each pair correlates once it is aligned, from 0 to 1."""
    flat = np.minimum(*(each.records["flat"] for each in aligned.pictures)) / 255
    first, second = map(_detail, aligned.pictures, aligned.windows)
    correlation, turned = _correlation(first, second), aligned.transposed
    if turned.any():  # a caption may run along the rows of either picture
        sideways = _correlation(first[turned].swapaxes(1, 2), second[turned].swapaxes(1, 2))
        correlation[turned] = np.maximum(correlation[turned], sideways)
    difference = (1 - correlation) * (1 + _FLAT_COST * flat)
    difference += _STRETCH_COST * _stretch(aligned) + _COLOUR_COST * hue_difference(aligned)
    return np.where(aligned.cover >= _LEAST_COVER, np.clip(1 - difference, 0, 1), 0)


def _detail(pictures: Pictures, window: np.ndarray) -> np.ndarray:
    return band_passed(pictures.draw(window, SIDE), COSINES, _BAND)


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
    energy = local_mean(detail * detail)
    return detail / np.sqrt(energy + (_CONTRAST_FLOOR * np.sqrt(energy).mean(axis=(1, 2), keepdims=True) ** 2 + 1e-6))


def _row_products(first: np.ndarray, second: np.ndarray) -> list[np.ndarray]:
    """Three sums of products, each (n, 1, _ROWS). The outermost cells may hold a trace of padding, and are left out."""
    first, second = first[:, 1:-1, 1:-1], second[:, 1:-1, 1:-1]
    return [np.vecdot(*pair)[:, None] for pair in ((first, second), (first, first), (second, second))]


def _stretch(aligned: Alignment) -> np.ndarray:
    """By how many factors of two the shared part's proportions differ."""
    return np.abs(np.subtract(*aligned.aspects))
