"""Lettering that belongs to the scene, and so must not be taken for an overlay."""

import cv2
import numpy as np
from PIL import Image

from models.recipe.overlay.lettering import (
    BLACK,
    WHITE,
    Fonts,
    colour,
    ink_on,
    joined,
    logo,
    on_plate,
    words,
    written,
)
from models.recipe.photos import pick


def with_sign(rng: np.random.Generator, fonts: Fonts, rgb: np.ndarray) -> np.ndarray:
    """A row of boards in perspective, lit like the photo, less sharp than it and partly behind what it shows."""
    height, width = rgb.shape[:2]
    sign = np.asarray(_boards(rng, fonts, height * rng.uniform(0.04, 0.16)))
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * sign.shape[1::-1]
    turn = rng.normal(0, 0.12)
    seen = (corners - corners.mean(axis=0)) * (rng.uniform(0.6, 1), 1) @ [[1, turn], [rng.normal(-turn, 0.1), 1]]
    seen += rng.normal(0, 0.07 * len(sign), (4, 2)) + rng.uniform((0, 0.05), (1, 0.8)) * (width, height)
    view = cv2.getPerspectiveTransform(corners.astype(np.float32), seen.astype(np.float32))
    laid = cv2.GaussianBlur(cv2.warpPerspective(sign, view, (width, height)), (0, 0), rng.uniform(0.7, 2.2))
    grey = cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY).astype(np.float32)
    around = cv2.blur(grey, (61, 61))
    light = np.clip(rng.uniform(0.45, 0.75) + around / 700 + (grey - around) / 600, 0.2, 1)
    lit = (laid[..., :3] * light[..., None] + rng.uniform(0, 0.2) * rgb.mean(axis=(0, 1))).clip(0, 255)
    in_front = np.abs(cv2.blur(grey, (7, 7)) - around) > rng.uniform(25, 70)
    weight = cv2.blur(laid[..., 3] * ~in_front / np.float32(255), (3, 3))
    return cv2.blendLinear(lit.astype(np.uint8), rgb, weight, 1 - weight)


def _boards(rng: np.random.Generator, fonts: Fonts, height: float) -> Image.Image:
    def board() -> Image.Image:
        fill = pick(rng, [WHITE, BLACK, colour(rng), colour(rng)])
        ink = ink_on(rng, float(np.mean(fill)))
        if rng.random() < 0.4:
            return on_plate(rng, logo(rng, fonts, height, ink), fill)
        return on_plate(rng, written(rng, fonts, words(rng, rng.integers(1, 3)), height, ink, plain=True), fill)

    return joined([board() for _ in range(pick(rng, [1, 1, 2]))] * pick(rng, [1, 1, 2, 3]), across=True)
