"""Ways to degrade or alter an image, and images with no content. Their labels are ours, not raters'."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np
from PIL import Image

GAMMA = 2.2
_INTERPOLATIONS = [cv2.INTER_LINEAR, cv2.INTER_CUBIC, cv2.INTER_LANCZOS4] * 2 + [cv2.INTER_NEAREST]

Random = np.random.Generator
Degrade = Callable[[np.ndarray, float], np.ndarray]


class Fault(NamedTuple):
    """`make` draws one form of the fault. From `plain` on, anyone would see it and call it `name`."""

    name: str
    make: Callable[[Random], Degrade]
    mildest: float
    plain: float
    strongest: float

    def setting(self, position: float) -> float:
        return self.mildest * (self.strongest / self.mildest) ** position

    def position(self, setting: float) -> float:
        """0 at the mildest setting and 1 at the strongest."""
        return float(np.log(setting / self.mildest) / np.log(self.strongest / self.mildest))


def jpeg(rgb: np.ndarray, quality: float) -> np.ndarray:
    encoded = cv2.imencode(".jpg", rgb[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, round(quality)])[1]
    return np.asarray(cv2.imdecode(encoded, cv2.IMREAD_COLOR_RGB))


def resized(rgb: np.ndarray, scale: float, random: Random) -> np.ndarray:
    """Shrunk by one of the filters that people use."""
    size = max(2, round(rgb.shape[1] * scale)), max(2, round(rgb.shape[0] * scale))
    filters = [Image.Resampling.BOX, Image.Resampling.BICUBIC, Image.Resampling.LANCZOS]
    return np.asarray(Image.fromarray(rgb).resize(size, filters[random.integers(len(filters))]))


def shallow_focus(rgb: np.ndarray, random: Random) -> np.ndarray:
    """One part sharp, somewhere away from the middle, and the rest out of focus."""
    height, width = rgb.shape[:2]
    angle, radius = random.uniform(0, 2 * np.pi), random.uniform(0.22, 0.38) * min(height, width)
    reach = random.uniform(0.2, 0.42)
    middle = round(width * (0.5 + reach * np.cos(angle))), round(height * (0.5 + reach * np.sin(angle)))
    disc = cv2.circle(np.zeros((height, width), np.float32), middle, round(radius), (1,), -1)
    sharp = cv2.blur(disc, (17, 17))
    return cv2.blendLinear(rgb, cv2.GaussianBlur(rgb, (0, 0), random.uniform(3, 8)), sharp, 1 - sharp)


def on_another_ground(rgb: np.ndarray, random: Random) -> np.ndarray:
    """The light ground that touches the frame, repainted black, grey or any colour."""
    _, parts = cv2.connectedComponents((cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY) > 232).astype(np.uint8))
    touching = np.setdiff1d(np.concatenate([parts[0], parts[-1], parts[:, 0], parts[:, -1]]), [0])
    ground = cv2.dilate(np.isin(parts, touching).astype(np.uint8), np.ones((3, 3), np.uint8))
    share = cv2.GaussianBlur(ground.astype(np.float32), (0, 0), 0.6)
    colour = [np.zeros(3), np.zeros(3), np.full(3, random.uniform(20, 220)), random.uniform(0, 255, 3)]
    return cv2.blendLinear(np.full_like(rgb, colour[random.integers(len(colour))]), rgb, share, 1 - share)


def cut_out(rgb: np.ndarray, random: Random) -> np.ndarray | None:
    """What stands out in the middle of a photo, if anything does, on a plain ground, like a product in a catalogue."""
    side = min(rgb.shape[:2])
    rgb, labels = np.ascontiguousarray(rgb[:side, :side]), np.full((64, 64), cv2.GC_BGD, np.uint8)
    reach = tuple(random.integers(22, 32, 2).tolist())
    cv2.ellipse(labels, (32, 32), reach, 0, 0, 360, (cv2.GC_PR_FGD,), -1)
    cv2.setRNGSeed(0)
    small = cv2.resize(rgb, (64, 64), interpolation=cv2.INTER_AREA)
    cv2.grabCut(small, labels, (0, 0, 0, 0), np.zeros((1, 65)), np.zeros((1, 65)), 2, cv2.GC_INIT_WITH_MASK)
    shape = (labels == cv2.GC_PR_FGD).astype(np.float32)
    if shape.mean() < 0.15:
        return None
    smooth = cv2.resize(cv2.GaussianBlur(shape, (0, 0), 1), (side, side), interpolation=cv2.INTER_CUBIC)
    share = np.clip((smooth - 0.5) * side / 32 + 0.5, 0, 1)
    shadow = 1 - random.choice([0, 0.3]) * np.roll(cv2.GaussianBlur(share, (0, 0), 6), 10, axis=0)
    ground = _pixels(np.dstack([shadow] * 3) * random.choice([255, 255, 255, 245, 230, 0]))
    return resized(cv2.blendLinear(rgb, ground, share, 1 - share), random.uniform(0.45, 1), random)


def blank(random: Random) -> np.ndarray:
    """A flat colour, a faint gradient, or pure noise of any strength."""
    shape = (*random.choice([128, 240, 384, 512], 2), 3)
    colour = random.choice([0.0, 255.0, random.uniform(0, 255)]) if random.random() < 0.6 else random.uniform(0, 255, 3)
    grain = (*shape[:2], random.choice([1, 3]))
    base = np.broadcast_to(colour, shape)
    match random.integers(6):
        case 0 | 1:
            return _pixels(base)
        case 2:
            return _pixels(base + np.linspace(0, random.uniform(-60, 60), shape[1])[:, None])
        case 3:
            return _pixels(np.broadcast_to(random.uniform(0, 255, grain), shape))
        case _:
            base = base if random.random() < 0.6 else np.full(shape, 128)
            noisy = _pixels(base + random.normal(0, np.exp(random.uniform(0, 4.6)), grain))
            return noisy if random.random() < 0.7 else cv2.GaussianBlur(noisy, (0, 0), random.uniform(0.5, 1))


def _pixels(values: np.ndarray) -> np.ndarray:
    return np.clip(np.rint(values), 0, 255).astype(np.uint8)


def _blur(random: Random) -> Degrade:
    def defocus(rgb: np.ndarray, sigma: float) -> np.ndarray:
        offsets = np.arange(-np.ceil(2 * sigma), np.ceil(2 * sigma) + 1)
        disc = np.clip(2 * sigma + 0.3 - np.hypot(offsets, offsets[:, None]), 0, 1)
        return cv2.filter2D(rgb, -1, disc / disc.sum())

    return defocus if random.random() < 0.3 else lambda rgb, sigma: cv2.GaussianBlur(rgb, (0, 0), sigma)


def _motion(random: Random) -> Degrade:
    angle = random.choice([0, np.pi / 2, random.uniform(0, np.pi), random.uniform(0, np.pi)])

    def smear(rgb: np.ndarray, length: float) -> np.ndarray:
        x = np.arange(-(length // 2) - 1, length // 2 + 2)
        along, across = (x * np.cos(angle) + x[:, None] * np.sin(angle), x * np.sin(angle) - x[:, None] * np.cos(angle))
        line = np.clip(length / 2 + 0.5 - np.abs(along), 0, 1) * np.clip(1 - np.abs(across), 0, 1)
        return cv2.filter2D(rgb, -1, line / line.sum())

    return smear


def _noise(random: Random) -> Degrade:
    channels, grain = random.choice([1, 3, 3]), random.choice([0, 0, 0, 0.6])

    def add(rgb: np.ndarray, sigma: float) -> np.ndarray:
        noise = random.standard_normal((*rgb.shape[:2], channels), np.float32)
        if grain:  # a camera's demosaicing ties each pixel's noise to its neighbours'
            noise = np.atleast_3d(cv2.GaussianBlur(noise, (0, 0), grain)) * np.float32(1.6)
        return _pixels(rgb + np.float32(sigma) * noise)

    return add


def _exposure(sign: int, random: Random) -> Degrade:
    """By stops of light: as a plain gain, through a camera's shoulder or toe, or as an editor's lift."""
    form, levels = random.choice(["gain", "gain", "gain", "camera", "editor"]), np.arange(256) / 255

    def expose(rgb: np.ndarray, stops: float) -> np.ndarray:
        gain = 2.0 ** (sign * stops / GAMMA)
        if form == "camera":
            light = levels**GAMMA * gain**GAMMA
            curve = (light / (light + 1 - levels**GAMMA)) ** (1 / GAMMA) * (1.05 if sign > 0 else gain**0.3)
        elif form == "editor":
            curve = levels + 0.43 * np.log(gain) if sign > 0 else levels ** (1 - 1.3 * np.log(gain)) * gain**0.3
        else:
            curve = levels * gain
        return cv2.LUT(rgb, _pixels(255 * curve))

    return expose


def _enlarge(random: Random) -> Degrade:
    interpolation = int(random.choice(_INTERPOLATIONS))
    whole, through_pillow, saved = random.random() < 0.5, random.random() < 0.25, random.choice([0, 0, 0, 85])

    def enlarge(rgb: np.ndarray, factor: float) -> np.ndarray:
        small = resized(rgb, 1 / (round(factor) if whole and factor > 2 else factor), random)
        if saved:
            small = jpeg(small, saved)
        if through_pillow:  # its cubic is softer than OpenCV's
            return np.asarray(Image.fromarray(small).resize(rgb.shape[1::-1]))
        return cv2.resize(small, rgb.shape[1::-1], interpolation=interpolation)

    return enlarge


# Settings are a deviation or a length in pixels, grey levels, a quality, stops, and a factor.
FAULTS = {
    "blur": Fault("blur", _blur, 0.6, 1.8, 10),
    "motion blur": Fault("blur", _motion, 3, 9, 45),
    "noise": Fault("noise", _noise, 4, 16, 80),
    "JPEG": Fault("jpeg", lambda _: jpeg, 60, 14, 3),
    "underexposure": Fault("dark", partial(_exposure, -1), 1, 3, 9.5),
    "overexposure": Fault("overexposed", partial(_exposure, 1), 0.7, 2.6, 6.2),
    "enlargement": Fault("enlarged", _enlarge, 1.4, 2.8, 12),
}
