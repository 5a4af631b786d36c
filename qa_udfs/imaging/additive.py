"""The fast path to sRGB, for a profile in which the light of red, green and blue adds up.

Display P3, Adobe RGB, ProPhoto and monitors' profiles all do. Three look-ups and a sum give a pixel's linear sRGB.
"""

import imagecodecs
import numpy as np

from qa_udfs.compiled import kernel
from qa_udfs.imaging.profiles import SRGB_PRIMARIES, linear_to_srgb, make_profile

_WHITE = 2**14  # a step of light is then at most a fifth of a level
_ENCODED = np.rint(255 * linear_to_srgb(np.arange(_WHITE + 1) / _WHITE)).astype(np.uint8)
_LINEAR_SRGB = make_profile(SRGB_PRIMARIES, 1.0)


class Mixer:
    """Converts uint8 or uint16 RGB to uint8 sRGB. A `grey` profile lights all three by the green sample."""

    def __init__(self, profile: bytes, *, grey: bool) -> None:
        self._profile, self._grey = profile, grey
        self._tables: dict[int, np.ndarray] = {}

    def __call__(self, pixels: np.ndarray) -> np.ndarray:
        levels = 256**pixels.itemsize
        if levels not in self._tables:
            self._tables[levels] = self._light(levels)
        mixed = np.empty(pixels.shape, np.uint8)
        samples = pixels.reshape(-1)
        samples.flags.writeable = False  # numba would compile again for a writable array
        _mix(samples, self._tables[levels], _ENCODED, mixed.reshape(-1))
        return mixed

    def _light(self, levels: int) -> np.ndarray:
        """(primary, level, linear sRGB). Light outside sRGB's gamut is negative."""
        ramp = np.linspace(0, 1, levels, dtype=np.float32)[None, :, None]
        light = imagecodecs.cms_transform(
            ramp[..., 0] if self._grey else ramp * np.eye(3, dtype=np.float32)[:, None],
            self._profile,
            _LINEAR_SRGB,
            colorspace="gray" if self._grey else "rgb",
            planar=False,
            outcolorspace="rgb",
        )
        if self._grey:
            light = light * np.array([0, 1, 0])[:, None, None]
        return np.rint(np.clip(np.nan_to_num(light), -16, 16) * _WHITE).astype(np.int32)


@kernel
def _mix(samples: np.ndarray, light: np.ndarray, encoded: np.ndarray, mixed: np.ndarray) -> None:
    for pixel in range(len(samples) // 3):
        red, green, blue = samples[3 * pixel], samples[3 * pixel + 1], samples[3 * pixel + 2]
        for band in range(3):
            total = light[0, red, band] + light[1, green, band] + light[2, blue, band]
            mixed[3 * pixel + band] = encoded[np.uint32(min(max(total, 0), _WHITE))]
