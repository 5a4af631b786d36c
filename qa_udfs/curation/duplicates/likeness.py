"""Compare pairs of signatures: how similar they are as a whole, and whether they are the same picture."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from qa_udfs.curation.duplicates.alignment import Alignment, align
from qa_udfs.curation.duplicates.captions import find_captions
from qa_udfs.curation.duplicates.comparison import similarity
from qa_udfs.curation.duplicates.residual import colour_excess, residual
from qa_udfs.features.signature import Pictures

_PAIRS_AT_ONCE = 64  # their arrays stay in the cache
_MOST_RETONED = 100  # grey levels; beyond this a product has another finish, and is not merely brightened
_LEAST_EDITED = 0.9  # below this similarity, what the edits seem to explain is a second shot
_SAME_PLACE = 0.01  # as a share of a side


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


def compare(first: np.ndarray, second: np.ndarray, least_similarity: float) -> Comparisons:
    """Compare signature records pair by pair. Those below `least_similarity` are DIFFERENT without a closer look."""
    found = Comparisons(np.empty(len(first)), *np.zeros((2, len(first)), np.int8))
    for start in range(0, len(first), _PAIRS_AT_ONCE):
        part = slice(start, start + _PAIRS_AT_ONCE)
        aligned = align(Pictures.unpack(first[part]), Pictures.unpack(second[part]))
        found.similarity[part] = similarity(aligned).round(3)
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
