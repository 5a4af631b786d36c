"""Collages of several photos, and the frames around one photo that must not be taken for a collage."""

from collections.abc import Callable

import cv2
import numpy as np

from models.recipe.overlay.lettering import BLACK, WHITE, colour
from models.recipe.photos import pick


def cropped(rng: np.random.Generator, rgb: np.ndarray, width: int, height: int, least: float = 0.7) -> np.ndarray:
    """A random part of `rgb` at this size. Its side is at least the share `least` of the largest that fits."""
    scale = min(rgb.shape[1] / width, rgb.shape[0] / height) * rng.uniform(least, 1)
    across, down = max(1, int(width * scale)), max(1, int(height * scale))
    left, top = rng.integers(rgb.shape[1] - across + 1), rng.integers(rgb.shape[0] - down + 1)
    method = cv2.INTER_AREA if scale > 1.3 else cv2.INTER_CUBIC
    return cv2.resize(rgb[top : top + down, left : left + across], (width, height), interpolation=method)


def collage(
    rng: np.random.Generator, draw_photo: Callable[[], np.ndarray], width: int, height: int
) -> tuple[np.ndarray, np.ndarray]:
    """The pixels, and a mask of the seams. One collage in five shows a single scene several times."""
    panels = pick(rng, [_strips, _strips, _strips, _grid, _grid, _inset, _slanted])(rng, width, height)
    rgb, first, repeats = np.empty((height, width, 3), np.uint8), draw_photo(), rng.random() < 0.2
    for number in np.unique(panels):
        inside = (panels == number).view(np.uint8)
        left, top, across, down = cv2.boundingRect(inside)
        box = np.s_[top : top + down, left : left + across]
        cv2.copyTo(cropped(rng, first if repeats or not number else draw_photo(), across, down), inside[box], rgb[box])
    seams = (cv2.morphologyEx(panels, cv2.MORPH_GRADIENT, np.ones((2, 2), np.uint8)) > 0).view(np.uint8)
    if gutter := pick(rng, [0, 0, rng.integers(1, 5), rng.integers(2, 14)]):
        lines = seams.copy()
        if rng.random() < 0.4:
            lines[[0, -1]] = lines[:, [0, -1]] = 1
        rgb[cv2.dilate(lines, np.ones((gutter, gutter), np.uint8)) > 0] = pick(rng, [WHITE, WHITE, BLACK, colour(rng)])
    return rgb, cv2.dilate(seams, np.ones((5, 5), np.uint8))


def montage(
    rng: np.random.Generator, draw_photo: Callable[[], np.ndarray], width: int, height: int
) -> tuple[np.ndarray, np.ndarray]:
    """As `collage`, of subjects that are cut out or faded into each other, side by side on one ground."""
    ground = cropped(rng, draw_photo(), width, height)
    rgb = pick(rng, [ground, cv2.blur(ground, (31, 31)), np.full_like(ground, pick(rng, [WHITE, BLACK, colour(rng)]))])
    seams, count, fades = np.zeros((height, width), np.uint8), pick(rng, [2, 2, 3, 4]), rng.random() < 0.3
    for number in rng.permutation(count):
        across, down = int(width * min(0.6, 1.3 / count)), int(height * (1 if fades else rng.uniform(0.7, 1)))
        left = (width - across) * number // (count - 1)
        part, box = cropped(rng, draw_photo(), across, down, 0.8), np.s_[height - down :, left : left + across]
        inside = np.pad(np.ones((down, across - 40), np.uint8), ((0, 0), (20, 20))) if fades else _subject(part)
        weight = cv2.blur(inside.astype(np.float32), (41, 1) if fades else (2, 2))
        rgb[box] = cv2.blendLinear(part, rgb[box], weight, 1 - weight)
        outline = cv2.morphologyEx(inside, cv2.MORPH_GRADIENT, np.ones((5, 5), np.uint8))
        seams[box] = np.maximum(seams[box] & ~inside, outline)
    return rgb, seams


def _subject(rgb: np.ndarray) -> np.ndarray:
    """A mask that grows from the middle of the photo to the nearest strong edges."""
    height, width = rgb.shape[:2]
    seeds = np.ones((height, width), np.int32)
    seeds[4:, 4:-4] = 0
    seeds[height // 4 :, width * 2 // 5 : width * 3 // 5] = 2
    return (cv2.watershed(cv2.blur(rgb, (3, 3)), seeds) == 2).view(np.uint8)


def framed(rng: np.random.Generator, rgb: np.ndarray) -> np.ndarray:
    """The photo between bars or in a border, of one colour or of its own blurred copy."""
    height, width = rgb.shape[:2]
    across, down = pick(rng, [(1, 0), (0, 1), (0.3, 0.3)]) * rng.uniform(0.03, 0.25, 1) * (width, height)
    left, top = int(across), int(down)
    whole = np.full_like(rgb, pick(rng, [BLACK, WHITE, colour(rng)]))
    if rng.random() < 0.25:
        whole = cv2.blur(cv2.blur(rgb, (25, 25)), (25, 25))
    whole[top : height - top, left : width - left] = cropped(rng, rgb, width - 2 * left, height - 2 * top, 1)
    return whole


def _parts(rng: np.random.Generator, length: int, count: int) -> np.ndarray:
    """For each pixel along a side, the number of its part."""
    sizes = np.ones(count) if rng.random() < 0.7 else rng.uniform(1, 2.2, count)
    return np.searchsorted(sizes.cumsum() / sizes.sum(), np.arange(length) / length).astype(np.uint8)


def _strips(rng: np.random.Generator, width: int, height: int) -> np.ndarray:
    """Two to four, most often cutting the longer side. The last may be cut again the other way."""
    if (width < height) != (rng.random() < 0.15):
        return np.ascontiguousarray(_columns(rng, height, width).T)
    return _columns(rng, width, height)


def _columns(rng: np.random.Generator, width: int, height: int) -> np.ndarray:
    columns = _parts(rng, width, pick(rng, [2, 2, 2, 3, 3, 4]))
    rows = _parts(rng, height, pick(rng, [1, 1, 1, 2, 3]))
    return columns + rows[:, None] * (columns == columns.max())


def _grid(rng: np.random.Generator, width: int, height: int) -> np.ndarray:
    return _parts(rng, width, pick(rng, [2, 2, 3, 4])) + 4 * _parts(rng, height, pick(rng, [2, 2, 3]))[:, None]


def _inset(rng: np.random.Generator, width: int, height: int) -> np.ndarray:
    panels, radius = np.zeros((height, width), np.uint8), int(rng.uniform(0.14, 0.26) * min(width, height))
    x, y = (int(radius + pick(rng, [0, 0.04, 0.96, 1, rng.random()]) * (side - 2 * radius)) for side in (width, height))
    if rng.random() < 0.35:
        return cv2.circle(panels, (x, y), radius, 1, cv2.FILLED)
    across = int(radius * rng.uniform(0.8, 1.4))
    return cv2.rectangle(panels, (x - across, y - radius), (x + across, y + radius), 1, cv2.FILLED)


def _slanted(rng: np.random.Generator, width: int, height: int) -> np.ndarray:
    across = np.arange(width) + rng.uniform(-0.4, 0.4) * (np.arange(height)[:, None] - height / 2)
    return _parts(rng, width, pick(rng, [2, 2, 3]))[across.clip(0, width - 1).astype(int)]
