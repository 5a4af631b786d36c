"""Tell one design in two colours from a copy whose saturation or white balance was edited.

A colour is a complex number here, Cr + i Cb, so that its angle is its hue and its size is its saturation.
"""

import numpy as np

from qa_udfs.curation.duplicates.alignment import Alignment
from qa_udfs.features.pictures import COLOUR_CELLS

# The colour that a white balance may add for each grey level. A tenth more red and a tenth less blue add 0.09.
_MOST_TINT = 0.12
# In levels of Cr and Cb, RMS. A picture with less colour has no hue to go by.
_LEAST_COLOUR = 5
# Another colour profile may turn the hues by 15 degrees, and orange is little more than 20 from yellow.
_LEAST_TURN = np.radians(18)
# In a picture of one hue, a tint and a dye both fit to within rounding. It counts as dyed, so that no image is lost.
_ROUNDING = 0.25
# A dye that leaves more than this share of the colour explains nothing: an object or a caption has come in.
_MOST_LEFT = 0.4
_SATURATIONS = np.linspace(0, 2, 21)[:, None, None]


def hue_difference(aligned: Alignment) -> np.ndarray:
    """For each pair, from 0 for the same hues or a grey picture, to 1 for other colours."""
    own, other = (pictures.colour @ [1, 1j] for pictures in aligned.pictures)
    whole = np.broadcast_to(np.array([0, 1], np.float32), (len(own), 2, 2))
    first = aligned.pictures[0]
    grey = first.draw(whole, COLOUR_CELLS) + first.records["margin"][:, None, None]
    for axis, flipped in enumerate(np.diff(aligned.windows[1])[..., 0].T < 0):
        other[flipped] = np.flip(other[flipped], 1 + axis)
    own, other, grey = (each.reshape(len(each), -1) for each in (own, other, grey))
    cosine = _fit(own, other).real * _rms(own) / (_rms(other) + 1e-6)
    variety = np.minimum(own.std(axis=1), other.std(axis=1))
    opposed = np.clip(variety / 3 - 1, 0, 1) * np.clip(1 - cosine / 0.8, 0, 1)
    return np.maximum(opposed, _is_recoloured(own, other, grey))


def _is_recoloured(own: np.ndarray, other: np.ndarray, grey: np.ndarray) -> np.ndarray:
    """Whether both have colour, the hues are turned, and another dye explains that as well as a mild tint does."""
    colour = np.minimum(_rms(own), _rms(other))
    by_dye = np.minimum(_left_by_dye(own, other), _left_by_dye(other, own))
    by_tint = np.minimum(_left_by_tint(own, other, grey), _left_by_tint(other, own, grey))
    is_turned = (colour >= _LEAST_COLOUR) & (np.abs(np.angle(_fit(own, other))) >= _LEAST_TURN)
    return is_turned & (by_dye < np.minimum(by_tint + _ROUNDING, _MOST_LEFT * colour))


def _left_by_dye(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The difference that is left once all the colours of `own` are turned and scaled alike."""
    return _rms(other - _fit(own, other)[:, None] * own)


def _left_by_tint(own: np.ndarray, other: np.ndarray, grey: np.ndarray) -> np.ndarray:
    """The difference that is left once `own` has the best saturation, and a tint that grows with its `grey` levels."""
    rest = other - _SATURATIONS * own
    tint = _fit(grey, rest)
    tint *= _MOST_TINT / np.maximum(np.abs(tint), _MOST_TINT)
    return _rms(rest - tint[..., None] * grey).min(axis=0)


def _fit(term: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The factor that brings `term` closest to `target`."""
    return np.vecdot(term, target) / (np.vecdot(term, term).real + 1e-6)


def _rms(cells: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(np.abs(cells) ** 2, axis=-1))
