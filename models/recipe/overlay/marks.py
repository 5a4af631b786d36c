"""Overlays drawn on a photo: credits, logos, watermarks, bars, date stamps and headlines."""

import cv2
import numpy as np
from PIL import Image, ImageDraw

from models.recipe.overlay.lettering import (
    BLACK,
    WHITE,
    Colour,
    Fonts,
    colour,
    credit,
    ink_on,
    joined,
    logo,
    on_plate,
    words,
    written,
)
from models.recipe.photos import pick

_VISIBLE = 6  # grey levels by which a mark must change a pixel to count there


class Canvas:
    """A photo, and a mask of the pixels that the marks on it have visibly changed."""

    def __init__(self, rgb: np.ndarray, rng: np.random.Generator, fonts: Fonts) -> None:
        self.rgb = rgb.copy()
        self.mask: np.ndarray = np.zeros(rgb.shape[:2], np.uint8)
        self._rng, self._fonts = rng, fonts
        self._unit = float(np.sqrt(self.mask.size)) / 100

    def add_mark(self) -> None:
        shares = {
            self._credit: 0.24,
            self._logo: 0.22,
            self._watermark: 0.16,
            self._tiles: 0.08,
            self._bar: 0.08,
            self._box: 0.07,
            self._date: 0.04,
            self._headline: 0.11,
        }
        list(shares)[self._rng.choice(len(shares), p=list(shares.values()))]()

    def _credit(self) -> None:
        place = self._near_edge()
        mark = self._text(credit(self._rng), self._size(1.9, 5), self._ink(place))
        turned = mark.rotate(90, expand=True) if self._rng.random() < 0.08 else mark
        self._lay(turned, place, pick(self._rng, [1, self._rng.uniform(0.4, 1)]))

    def _logo(self) -> None:
        place = self._near_edge()
        mark = logo(self._rng, self._fonts, self._size(4, 14), self._ink(place))
        self._lay(mark, place, pick(self._rng, [1, 1, self._rng.uniform(0.4, 1)]))

    def _watermark(self) -> None:
        rng = self._rng
        place = pick(rng, [(0.5, 0.5), (0.5, rng.uniform(0.3, 0.95)), tuple(rng.random(2))])
        mark = self._signature(self._size(4, 16), self._faint_ink(place))
        self._lay(mark.rotate(self._slant(), Image.Resampling.BILINEAR, expand=True), place, self._faintness())

    def _tiles(self) -> None:
        rng, ink = self._rng, self._faint_ink((0.5, 0.5))
        tile = self._signature(self._size(3, 8), ink).rotate(self._slant(), Image.Resampling.BILINEAR, expand=True)
        height, width = self.mask.shape
        across, down = (int(side + self._size(6, 35)) for side in tile.size)
        sheet, stagger = Image.new("RGBA", (width, height), (*ink, 0)), pick(rng, [0, across // 2])
        for row, top in enumerate(range(-int(rng.integers(down)), height, down)):
            for left in range(-(row % 2) * stagger - across // 3, width, across):
                sheet.paste(tile, (left, top))
        if rng.random() < 0.3:
            for left in range(-height, width + height, across):
                for direction in (height, -height):
                    ImageDraw.Draw(sheet).line((left, 0, left + direction, height), ink, 1)
        self._lay(sheet, (0.5, 0.5), self._faintness())

    def _bar(self) -> None:
        """A bar counts only where it is lettered, since a bare one is a border."""
        rng, height = self._rng, self._size(4, 14)
        fill, at_top = pick(rng, [BLACK, BLACK, WHITE, colour(rng)]), rng.random() < 0.2
        rows = self.rgb[: int(height)] if at_top else self.rgb[-int(height) :]
        rows[:] = rows + pick(rng, [1, 1, rng.uniform(0.4, 0.9)]) * (np.array(fill) - rows)
        ink = ink_on(rng, float(np.mean(fill)))
        for across in pick(rng, [[0.02, 0.98], [0.5], [0.02], [0.98]]):
            text = pick(rng, [credit(rng), words(rng, rng.integers(1, 7))])
            mark = self._text(text, height * rng.uniform(0.35, 0.65), ink)
            margin = max(0, height - mark.height) / 2 / max(1, len(self.mask) - mark.height)
            self._lay(mark, (across, margin if at_top else 1 - margin), 1)

    def _box(self) -> None:
        """An agency's translucent box, or a broadcaster's row of scores."""
        rng, height, opacity = self._rng, self._size(2.5, 6), pick(self._rng, [1, self._rng.uniform(0.3, 0.8)])
        fills = [pick(rng, [BLACK, (110, 110, 110), WHITE, colour(rng)]) for _ in range(pick(rng, [1, 1, 2, 4]))]
        parts = [
            on_plate(rng, self._text(words(rng, 1), height, ink_on(rng, float(np.mean(fill)))), fill, opacity)
            for fill in fills
        ]
        place = pick(rng, [self._near_edge(), (pick(rng, [0, 1]), rng.uniform(0.5, 0.95))])
        self._lay(joined(parts, across=rng.random() < 0.7), place, 1)

    def _date(self) -> None:
        rng = self._rng
        parts = [str(rng.integers(1990, 2030)), f"{rng.integers(1, 13):02}", f"{rng.integers(1, 29):02}"]
        time = pick(rng, ["", f" {rng.integers(24):02}:{rng.integers(60):02}"])
        text = pick(rng, "/.- ").join(parts[:: pick(rng, [1, -1])]) + time
        ink = pick(rng, [(255, 140, 20), (255, 220, 30), (240, 60, 20), WHITE])
        place = pick(rng, [tuple(rng.uniform(0.85, 0.98, 2)), self._near_edge()])
        self._lay(self._text(text, self._size(2.8, 6), ink), place, 1)

    def _headline(self) -> None:
        rng = self._rng
        place = (pick(rng, [0.5, rng.random()]), pick(rng, [0.04, 0.94, rng.random()]))
        text = "\n".join(words(rng, rng.integers(1, 5)) for _ in range(rng.integers(1, 4)))
        fill = pick(rng, [BLACK, WHITE, colour(rng)]) if rng.random() < 0.25 else None
        mark = self._text(text, self._size(4, 16), ink_on(rng, float(np.mean(fill))) if fill else self._ink(place))
        self._lay(on_plate(rng, mark, fill, rng.uniform(0.6, 1)) if fill else mark, place, 1)

    def _signature(self, height: float, ink: Colour) -> Image.Image:
        if self._rng.random() < 0.3:
            return logo(self._rng, self._fonts, 1.4 * height, ink)
        return self._text(pick(self._rng, [credit(self._rng), words(self._rng, 1)]), height, ink)

    def _text(self, text: str, height: float, ink: Colour) -> Image.Image:
        return written(self._rng, self._fonts, text, height, ink)

    def _size(self, least: float, most: float) -> float:
        """In pixels, from hundredths of the photo's mean side."""
        return self._unit * float(np.exp(self._rng.uniform(np.log(least), np.log(most))))

    def _slant(self) -> float:
        return pick(self._rng, [0, 0, self._rng.uniform(-45, 45)])

    def _faintness(self) -> float:
        return float(np.exp(self._rng.uniform(np.log(0.14), np.log(0.7))))

    def _near_edge(self) -> tuple[float, float]:
        rng = self._rng
        across, down = rng.uniform(0, 0.06, 2)
        return pick(rng, [across, 1 - across, 1 - across, across, rng.random()]), pick(rng, [down, 1 - down, 1 - down])

    def _brightness(self, place: tuple[float, float]) -> float:
        height, width = self.mask.shape
        top, left = int(place[1] * height * 0.9), int(place[0] * width * 0.8)
        return float(self.rgb[top : top + height // 10 + 1 : 2, left : left + width // 5 + 1 : 2].mean())

    def _ink(self, place: tuple[float, float]) -> Colour:
        return ink_on(self._rng, self._brightness(place))

    def _faint_ink(self, place: tuple[float, float]) -> Colour:
        return (110, 110, 110) if self._brightness(place) > 190 else pick(self._rng, [WHITE, WHITE, self._ink(place)])

    def _lay(self, mark: Image.Image, place: tuple[float, float], opacity: float) -> None:
        """`place` is how far across and down `mark` lies, as shares of the room that it has."""
        height, width = self.mask.shape
        mark.thumbnail((width, height))
        left, top = round(place[0] * (width - mark.width)), round(place[1] * (height - mark.height))
        box, rgba = np.s_[top : top + mark.height, left : left + mark.width], np.asarray(mark)
        weight = rgba[..., 3] * np.float32(opacity / 255)
        blended = cv2.blendLinear(rgba[..., :3], self.rgb[box], weight, 1 - weight)
        self.mask[box] |= cv2.cvtColor(cv2.absdiff(blended, self.rgb[box]), cv2.COLOR_RGB2GRAY) >= _VISIBLE
        self.rgb[box] = blended
