"""Colours in an ICC profile's space to sRGB, as Little CMS converts them.

A profile is judged once, by what it does to a set of probe colours, and the verdict is kept.
"""

import io
from collections.abc import Callable
from functools import cached_property, lru_cache

import cv2
import numpy as np
from PIL import Image, ImageCms

_MODES = {b"GRAY": "L", b"RGB ": "RGB", b"CMYK": "CMYK"}
_FITTING_MODES = {1: ("L", "RGB"), 3: ("RGB",), 4: ("CMYK",)}  # tools that make a photo grey leave its profile
_RAMP = np.arange(256, dtype=np.uint8)[None]
_LATTICE = np.stack(np.meshgrid(*[np.arange(0, 256, 17, dtype=np.uint8)] * 3), axis=-1).reshape(1, -1, 3)
# The many profiles that stand for sRGB differ from it by rounding, and by more if one goes by that name.
_ROUNDING_LEVELS = 3
_NAMED_SRGB_MEAN_LEVELS = 8


class Conversion:
    """From one profile to sRGB. Grey stays grey."""

    def __init__(self, profile: bytes, mode: str) -> None:
        self._profile, self.mode = profile, mode
        source = ImageCms.ImageCmsProfile(io.BytesIO(profile))
        self._name = source.profile.profile_description or ""
        # Its cache is not for sharing between threads, and its short cut for grey is coarse in the shadows.
        flags = ImageCms.Flags.NOCACHE | (ImageCms.Flags.NOOPTIMIZE if mode == "L" else ImageCms.Flags.NONE)
        self._transform = ImageCms.buildTransform(source, ImageCms.createProfile("sRGB"), mode, "RGB", flags=flags)
        ramp = {"L": _RAMP, "RGB": np.dstack([_RAMP] * 3), "CMYK": np.dstack([0 * _RAMP] * 3 + [~_RAMP])}[mode]
        self._greys = self._by_little_cms(ramp)[0].astype(int)
        self._lattice = self._by_little_cms(_LATTICE).astype(int) if mode == "RGB" else None

    def is_sane(self) -> bool:
        """Whether black to white comes out as a rising run of greys. In a damaged profile it seldom does."""
        greys = self._greys
        rises = (np.maximum.accumulate(greys[:, 1]) - greys[:, 1]).max() <= 8
        return bool(rises and greys[0].max() < 96 and greys[-1].min() > 192 and np.ptp(greys, axis=1).max() < 64)

    def is_srgb(self) -> bool:
        if self.mode == "CMYK":
            return False
        moves = [np.abs(self._greys - _RAMP.T)]
        if self._lattice is not None:
            moves.append(np.abs(self._lattice - _LATTICE))
        if self._name.lower().startswith("srgb"):
            return all(each.mean() <= _NAMED_SRGB_MEAN_LEVELS for each in moves)
        return all(np.percentile(each, 99) <= _ROUNDING_LEVELS for each in moves)

    def from_8_bits(self, pixels: np.ndarray) -> np.ndarray:
        if pixels.ndim == 2:
            return cv2.LUT(pixels, self._greys[:, 1].astype(np.uint8))
        return self._mixer(pixels) if self._mixer else self._by_little_cms(pixels)

    def from_16_bits(self, pixels: np.ndarray) -> np.ndarray:
        """uint16 grey or RGB to uint8."""
        if not self._mixer:
            return self.from_8_bits((pixels >> 8).astype(np.uint8))
        return self._mixer(pixels) if pixels.ndim == 3 else self._mixer(np.dstack([pixels] * 3))[..., 1].copy()

    @cached_property
    def _mixer(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """The fast path, if it gives what Little CMS gives."""
        if self.mode == "CMYK":
            return None
        from qa_udfs.imaging.additive import Mixer

        mixer = Mixer(self._profile, grey=self.mode == "L")
        probe, wanted = (np.dstack([_RAMP] * 3), self._greys) if self._lattice is None else (_LATTICE, self._lattice)
        try:
            return mixer if np.abs(mixer(probe) - wanted).max() <= _ROUNDING_LEVELS else None
        except (RuntimeError, ValueError):  # the profile does not work on floats
            return None

    def _by_little_cms(self, pixels: np.ndarray) -> np.ndarray:
        image = Image.frombytes(self.mode, pixels.shape[1::-1], pixels.tobytes())
        return np.asarray(self._transform.apply(image))


def conversion_for(profile: bytes, colours: int) -> Conversion | None:
    """None if the pixels stay as they are: the profile is sRGB, is broken, or is for another number of colours."""
    if _MODES.get(profile[16:20]) not in _FITTING_MODES[colours]:
        return None
    # Many programs stamp the same profile with the time of saving.
    return _judged(profile[:24] + bytes(12) + profile[36:84] + bytes(16) + profile[100:])


@lru_cache(maxsize=32)
def _judged(profile: bytes) -> Conversion | None:
    try:
        conversion = Conversion(profile, _MODES[profile[16:20]])
    except Exception:  # damaged metadata does not make a damaged photo
        return None
    return conversion if conversion.is_sane() and not conversion.is_srgb() else None
