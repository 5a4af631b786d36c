"""Which samples of a deep or floating-point image are black and white.

Files seldom say: sensors write 12 bits into 16, and floats run to 1, 255 or 65,535. So the samples are asked.
"""

import math
from typing import NamedTuple

import numpy as np

_FULL_16 = 65535
_USUAL_WHITES = (255, 1023, 4095, 16383, 32767, _FULL_16, 2**31 - 1, 2**32 - 1)
_HOT_SHARE = 1e-5  # of the samples, and at least those of two pixels, may be hot and set no scale
_OVERSHOOT = 1.25  # what resampling and sharpening add to a float's range
_SAMPLED = 1_000_000


class Levels(NamedTuple):
    black: float
    white: float
    keeps_top_byte: bool = False  # in place of rounding, as Pillow and libpng do for 16 bits in several bands

    def to_8_bits(self, samples: np.ndarray) -> np.ndarray:
        if self.keeps_top_byte:
            return (samples >> 8).astype(np.uint8)
        return self._scaled(samples, 255).astype(np.uint8)

    def to_16_bits(self, samples: np.ndarray) -> np.ndarray:
        return self._scaled(samples, _FULL_16).astype(np.uint16)

    def _scaled(self, samples: np.ndarray, top: int) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = (samples.astype(np.float32) - self.black) * (top / (self.white - self.black))
        return np.rint(np.clip(np.nan_to_num(values, copy=False), 0, top))


def levels_of(samples: np.ndarray, colours: int, white: int | None, *, tagged: bool) -> Levels | None:
    """For the first `colours` bands of `samples`; None if they are plain 8-bit ones.

    An image `tagged` with a profile comes from an editor, which fills 16 bits.
    """
    if samples.dtype == np.uint8:
        return None if white in (None, 255) else Levels(0, white or 1)
    if white and white != _FULL_16:
        return Levels(0, white)
    if samples.dtype == np.uint16:
        white = _FULL_16 if tagged else white_in_16_bits(samples[..., :colours])
        return Levels(0, white, white == _FULL_16 and samples.shape[2] > 1)
    return _measured(samples[..., :colours])


def alpha_levels(alpha: np.ndarray, colour: Levels) -> Levels:
    """Alpha has the colours' range, or else the whole range of its type."""
    peak = float(np.fmax.reduce(alpha, axis=None))
    if alpha.dtype.kind == "f":
        return Levels(0, peak if peak > _OVERSHOOT else 1)
    return colour._replace(black=0) if peak <= colour.white else Levels(0, np.iinfo(alpha.dtype).max)


def white_in_16_bits(samples: np.ndarray) -> int:
    """65,535, unless the samples show that only 10, 12 or 14 of their bits are in use."""
    hot = max(6, int(samples.size * _HOT_SHARE))

    def exceed(level: int) -> bool:
        return int(np.count_nonzero(samples > level)) > hot

    if exceed(16383) or not exceed(255) or not (samples % 257).any():  # the last: 8 bits, widened
        return _FULL_16
    if not exceed(4095):
        return 4095 if exceed(1023) else 1023
    # A quarter of the range could be a dark photo too, so 14 bits must be nearly filled.
    return 16383 if exceed(16383 * 7 // 8) else _FULL_16


def _measured(samples: np.ndarray) -> Levels:
    step = max(1, math.isqrt(samples.size // _SAMPLED))
    values = samples[::step, ::step].astype(np.float64)
    values = values[np.abs(values) < 1e30]  # leaves out NaN, and what map tools write for "no data"
    if not values.any():
        return Levels(0, 1)
    low, peak = (float(each) for each in np.percentile(values, (1, 99.9)))
    # Highlights of an HDR image go far beyond 1, but its middle does not.
    is_unit = samples.dtype.kind == "f" and np.median(np.abs(values[values != 0])) <= _OVERSHOOT
    if low < -0.2 * max(peak, 0):  # more than ringing: the data are signed
        return Levels(-1, 1) if is_unit and max(-low, peak) <= _OVERSHOOT else Levels(low, max(peak, low + 1))
    if is_unit:
        return Levels(0, 1)
    slack = _OVERSHOOT if samples.dtype.kind == "f" else 1
    white = next((white for white in _USUAL_WHITES if peak <= white * slack), peak)
    return Levels(0, peak if white > _FULL_16 and peak < white / 16 else white)
