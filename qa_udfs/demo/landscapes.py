"""Landscapes rendered from noise. They belong to no one, so pictures of them may be shared."""

from collections.abc import Iterator
from typing import NamedTuple

import cv2
import numpy as np
from PIL import Image

WIDTH, HEIGHT = 640, 480
_MAP_SIDE = 1024
_HORIZON = 0.36 * HEIGHT
_FOCAL_LENGTH = 520  # pixels
_FARTHEST = 900  # cells of the map


class Climate(NamedTuple):
    """The ground's colours from low to high, the height up to which it is under water, and its relief in cells."""

    ground: list[tuple[int, int, int]]
    water: float
    relief: float


CLIMATES = {
    "coast": Climate([(225, 205, 150), (95, 140, 55), (45, 100, 45), (70, 100, 50), (130, 120, 100)], 0.5, 110),
    "desert": Climate([(230, 190, 130), (215, 150, 90), (180, 100, 60), (205, 140, 90), (140, 75, 50)], 0, 120),
    "mountains": Climate([(90, 135, 60), (45, 90, 50), (110, 100, 85), (150, 145, 140), (255, 255, 255)], 0.25, 190),
}


def landscapes(climate: Climate, random: np.random.Generator) -> Iterator[Image.Image]:
    """Views of one height map, from random places and in random directions."""
    land, clouds = _noise(random, 1.95), _noise(random, 1.6)
    heights = np.maximum(land, climate.water) * climate.relief
    colours = _ground_colours(land, heights, climate, random)
    distances = np.geomspace(25, _FARTHEST, 1000, dtype=np.float32)[:, None]
    ahead = distances * (np.linspace(-0.55, 0.55, WIDTH) + 1j)  # places on the map, as complex numbers
    fog = (0.85 * distances / _FARTHEST)[..., None]
    while True:
        places = ahead * np.exp(2j * np.pi * random.random()) + complex(*random.uniform(0, _MAP_SIDE, 2))
        seen_heights, seen_colours = _sample(heights, places), _sample(colours, places)
        eye = seen_heights[distances[:, 0] < 120].max() + 0.25 * climate.relief
        haze = (np.array([205, 220, 235]) + random.uniform(-1, 1) * np.array([25, 5, -25])).astype(np.float32)
        sky = _sky(np.roll(clouds, random.integers(_MAP_SIDE, size=2), (0, 1)), haze)
        rows = _HORIZON + (eye - seen_heights) * _FOCAL_LENGTH / distances
        yield _painted(sky, rows, seen_colours * (1 - fog) + haze * fog)


def _sample(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    x, y = places.real.astype(np.float32), places.imag.astype(np.float32)
    return cv2.remap(values, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)


def _painted(picture: np.ndarray, rows: np.ndarray, colours: np.ndarray) -> Image.Image:
    """Each pixel shows the nearest ground that reaches up to it. `rows` and `colours` are by distance and column."""
    skyline = np.minimum.accumulate(rows)
    for column in range(WIDTH):
        nearest = np.searchsorted(-skyline[:, column], -np.arange(HEIGHT))
        is_ground = nearest < len(rows)
        picture[is_ground, column] = colours[nearest[is_ground], column]
    return Image.fromarray(np.clip(picture, 0, 255).astype(np.uint8))


def _noise(random: np.random.Generator, smoothness: float) -> np.ndarray:
    """A square of values from 0 to 1, whose amplitude falls as the frequency to the power `smoothness`."""
    frequency = np.hypot(np.fft.fftfreq(_MAP_SIDE)[:, None], np.fft.rfftfreq(_MAP_SIDE))
    phases = np.exp(2j * np.pi * random.random(frequency.shape))
    values = np.fft.irfft2(phases / np.maximum(frequency, 3 / _MAP_SIDE) ** smoothness)
    return ((values - values.min()) / np.ptp(values)).astype(np.float32)


def _ground_colours(land: np.ndarray, heights: np.ndarray, climate: Climate, random: np.random.Generator) -> np.ndarray:
    grain = _noise(random, 0.7) - 0.5
    levels = np.linspace(climate.water, 0.85, len(climate.ground))
    ground = np.dstack([np.interp(land + 0.2 * grain, levels, channel) for channel in np.transpose(climate.ground)])
    slope_away, slope_across = np.gradient(heights)
    light = (0.9 + 0.7 * slope_across + 0.2 * slope_away) / np.sqrt(1 + slope_across**2 + slope_away**2)
    depth = np.clip(8 * (climate.water - land), 0, 1)[..., None]
    water = np.array([70, 175, 180]) * (1 - depth) + np.array([20, 80, 135]) * depth + 40 * grain[..., None]
    lit = ground * (0.3 + 0.8 * np.maximum(light, 0))[..., None]
    return np.where(depth > 0, water, lit).astype(np.float32)


def _sky(noise: np.ndarray, haze: np.ndarray) -> np.ndarray:
    lowness = np.minimum(np.arange(HEIGHT) / _HORIZON, 1)[:, None, None]
    clouds = np.clip(4 * (noise[: 2 * HEIGHT : 2, :WIDTH] - 0.5), 0, 1)[..., None]
    return (np.array([55, 115, 205]) * (1 - clouds) + 250 * clouds) * (1 - lowness**2) + haze * lowness**2
