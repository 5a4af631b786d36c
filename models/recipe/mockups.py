"""Drawn slides, pages, screens, logos and surfaces. The real web images come from few sources, so have few styles."""

from collections.abc import Callable
from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from models.recipe.degradations import Random

Colour = tuple[int, ...]
Box = tuple[float, float, float, float]

_FONTS = Path(matplotlib.get_data_path(), "fonts/ttf")
_SANS = ("DejaVuSans", "cmss10", "DejaVuSans-Bold", "DejaVuSansMono")
_SERIF = ("DejaVuSerif", "STIXGeneral", "cmr10")
_LETTERS = list("eeeetttaaaoooiiinnnsssrrhhlldcumfpgwybvk")


class _Sheet:
    def __init__(self, size: tuple[int, int], random: Random, ground: Colour, fonts: tuple[str, ...]) -> None:
        self.image, self.random, self.ground = Image.new("RGB", size, ground), random, ground
        self.draw, self._font = ImageDraw.Draw(self.image), _FONTS / f"{random.choice(fonts)}.ttf"
        self.accent = _any_colour(random)

    def words(self, x: float, y: float, width: float, size: float, ink: Colour | None = None) -> None:
        """Made-up words that fill about `width`, in `ink` or whatever shows on what is there."""
        count = max(2, round(width / size / 0.55))
        text = " ".join("".join(self.random.choice(_LETTERS, self.random.integers(2, 9))) for _ in range(count))
        place = min(int(x), self.image.width - 1), min(int(y), self.image.height - 1)
        behind = np.mean(self.image.getpixel(place) or 0)
        ink = ink or ((int(self.random.integers(50)),) * 3 if behind > 125 else (245, 245, 245))
        self.draw.text((x, y), text[:count].capitalize(), ink, ImageFont.truetype(self._font, size))

    def lines(self, box: Box, size: float, spacing: float, *, ragged: float, bullets: bool = False) -> None:
        left, top, right, bottom = box
        for y in np.arange(top, bottom - size, size * spacing):
            if bullets:
                self.draw.circle((left - size * 0.7, y + size * 0.6), size * 0.15, self.accent)
            if self.random.random() > 0.08:
                self.words(left, y, (right - left) * (1 - ragged * self.random.random()), size)

    def figure(self, box: Box, size: float) -> None:
        """A table, a bar chart, or boxes joined by lines."""
        left, top, right, bottom = box
        xs, ys = np.linspace(left, right, self.random.integers(3, 6)), np.linspace(top, bottom, 6)
        form, wide, high = self.random.integers(3), xs[1] - xs[0], ys[1] - ys[0]
        for x in xs[:-1]:
            if form == 0:
                self.draw.rectangle((x, self.random.uniform(top, bottom), x + 0.6 * wide, bottom), self.accent)
                continue
            for y in ys[:-1] if form == 1 else self.random.choice(ys[:-1], 2, replace=False):
                if form == 2:
                    self.draw.line((x, y, (left + right) / 2, (top + bottom) / 2), "grey", 2)
                fill = None if form == 1 else _any_colour(self.random)
                self.draw.rectangle((x, y, x + wide * (1 if form == 1 else 0.8), y + high), fill, "grey")
                self.words(x + 6, y + high / 4, 0.5 * wide, min(size, high / 2))


def slide(random: Random) -> Image.Image:
    width, height = [(1280, 720), (1024, 768), (960, 540), (1600, 900)][random.integers(4)]
    sheet = _Sheet((width, height), random, _ground(random, white=0.6), _SANS + _SERIF[:1])
    margin, size = width * random.uniform(0.04, 0.1), height * random.uniform(0.028, 0.05)
    if random.random() < 0.6:
        top, bottom = [(0, 0.17), (0.17, 0.175), (0.94, 1)][random.integers(3)]
        sheet.draw.rectangle((0, top * height, width, bottom * height), sheet.accent)
    sheet.words(margin, 0.95 * height, random.uniform(0.03, 0.4) * width, height / 50)
    if random.random() < 0.2:  # a title alone
        sheet.lines((margin, 0.3 * height, width - margin, 0.6 * height), size * random.uniform(2, 3), 1.3, ragged=0.6)
        return sheet.image
    sheet.words(margin, 0.05 * height, width * random.uniform(0.25, 0.7), size * 1.6)
    split = width * random.choice([0.92, 0.92, 0.5, 0.5, 0.1])
    if split > 0.2 * width:
        box = (margin + size, 0.25 * height, split, height * random.uniform(0.5, 0.9))
        sheet.lines(box, size, random.uniform(1.3, 2.2), ragged=0.6, bullets=random.random() < 0.7)
    if split < 0.9 * width:
        sheet.figure((split + size, 0.27 * height, width - margin, 0.85 * height), size * 0.7)
    return sheet.image


def page(random: Random) -> Image.Image:
    width = int(random.integers(600, 1300))
    height = round(width * random.uniform(1.25, 1.5))
    paper: Colour = (255, 255, 255)
    if random.random() < 0.4:
        paper = tuple(int(level) for level in random.uniform(200, 250) * np.array([1, 0.98, random.uniform(0.8, 1)]))
    sheet = _Sheet((width, height), random, paper, _SERIF + _SANS)
    margin, size, y = width * random.uniform(0.06, 0.15), width * random.uniform(0.012, 0.028), 0.07 * height
    columns = np.linspace(margin, width - margin, random.choice([2, 2, 3]))
    while (bottom := y + height * random.uniform(0.1, 0.3)) < 0.95 * height:
        sheet.words(margin, y, width * random.uniform(0.1, 0.4), size * 1.3)
        for left in columns[:-1]:
            box = (left, y + 2.5 * size, left + columns[1] - columns[0] - size, bottom)
            if random.random() < 0.25:
                sheet.figure(box, size)
            else:
                sheet.lines(box, size, 1.35, ragged=random.choice([0.05, 0.7]))
        y = bottom + size
    return sheet.image.rotate(random.choice([0, random.normal(0, 0.7)]), Image.Resampling.BICUBIC, fillcolor=paper)


def screen(random: Random) -> Image.Image:
    width, height = [(1280, 800), (800, 600), (400, 800), (560, 360), (1440, 900)][random.integers(5)]
    sheet = _Sheet((width, height), random, _ground(random, white=0.45, coloured=0), _SANS[:2])
    size = random.uniform(11, 17)
    row, side = size * random.uniform(1.8, 3), min(260, width * random.choice([0, 0.2, 0.25]))
    shade = tuple(int(level + (14 if level < 125 else -14)) for level in sheet.ground)
    sheet.draw.rectangle((0, 0, side, height), shade)
    sheet.draw.rectangle((0, 0, width, 1.4 * row), sheet.accent if random.random() < 0.6 else shade)
    for x in np.arange(size, width * random.uniform(0.3, 1), 6 * size):
        sheet.words(x, 0.4 * row, 4 * size, size)
    columns = np.linspace(side + size, width, random.integers(2, 3 + width // 300))
    for y in np.arange(2 * row, height * random.uniform(0.7, 1), row):
        if side:
            sheet.draw.rounded_rectangle((8, y, 8 + size, y + size), 3, _any_colour(random))
            sheet.words(16 + size, y, side * random.uniform(0.2, 0.6), size)
        sheet.draw.line((side, y - row / 5, width, y - row / 5), shade)
        for x in columns[:-1]:
            length, form = (columns[1] - columns[0]) * random.uniform(0.15, 0.8), random.random()
            if form < 0.3:  # a button or a field
                box = (x - 5, y - 3, x + length + 8, y + 1.4 * size)
                sheet.draw.rounded_rectangle(box, 4, sheet.accent if form < 0.1 else None, "grey")
            if form < 0.85:
                sheet.words(x, y, length, size)
    return sheet.image


def logo(random: Random) -> Image.Image:
    """Drawn at twice its size, for smooth edges."""
    side = 2 * int(random.integers(240, 640))
    sheet = _Sheet((side, side), random, _ground(random, white=0.7), _SANS + _SERIF)
    for _ in range(random.integers(2, 9)):
        (x, y), radius = side * random.normal(0.5, 0.11, 2), side * random.uniform(0.05, 0.28)
        fill, line = _any_colour(random), int(random.choice([0, side // 100]))
        corners, turn = int(random.choice([3, 4, 5, 6, 60, 60])), random.uniform(0, 90)
        sheet.draw.regular_polygon((x, y, radius), corners, turn, fill, "black" if line else None, line)
    if random.random() < 0.6:
        sheet.words(0.2 * side, side * random.choice([0.42, 0.8]), 0.55 * side, side * random.uniform(0.08, 0.17))
    return sheet.image.reduce(2)


def surface(random: Random) -> Image.Image:
    """Mottling like plaster's or a stain's, often woven or speckled too. Unlike noise, it has structure."""
    side = int(random.integers(200, 420))
    down, across = np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side) * random.choice([1, 1, 0.3, 4])

    def mottling(slope: float) -> np.ndarray:
        waves = np.fft.rfft2(random.normal(size=(side, side))) / (np.hypot(down, across) + 0.01) ** slope
        values = np.fft.irfft2(waves, (side, side))
        return (values - values.mean()) / values.std()

    values, form = mottling(random.uniform(0.7, 1.2)), random.integers(3)
    if form == 0:
        threads = np.sin(np.arange(side) * 2 * np.pi / random.uniform(2.5, 9)) + random.normal(0, 0.6, (2, side))
        values = random.uniform(0.3, 1) * values + threads[0] + threads[1, :, None] + 0.5 * mottling(0)
    elif form == 1:
        values = 0.5 * values + random.choice([-4, 4]) * np.maximum(mottling(0.6) - 1.5, 0) + 0.4 * mottling(0.2)
    colour = random.uniform(55, 205) + random.normal(0, random.choice([0, 30]), 3)
    pixels = colour + values[..., None] * np.exp(random.uniform(np.log(6), np.log(32))) / values.std()
    return Image.fromarray(np.clip(np.rint(pixels), 0, 255).astype(np.uint8))


def _any_colour(random: Random) -> Colour:
    return tuple(random.integers(256, size=3).tolist())


def _ground(random: Random, *, white: float, coloured: float = 0.15) -> Colour:
    chance, grey = random.random(), int(random.choice([random.integers(0, 60), random.integers(225, 250)]))
    return (255, 255, 255) if chance < white else _any_colour(random) if chance < white + coloured else (grey,) * 3


# Each with its kind, and how many are drawn.
MOCKUPS: dict[Callable[[Random], Image.Image], tuple[str, int]] = {
    slide: ("document", 140),
    page: ("document", 60),
    screen: ("screenshot", 100),
    logo: ("graphic", 60),
    surface: ("texture", 120),
}
