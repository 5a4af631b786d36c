"""Random words, logos and colours, drawn on transparent ground. No real name or logo is among them."""

from functools import lru_cache
from pathlib import Path

import numpy as np
from fontTools.ttLib import TTFont
from PIL import Image, ImageDraw, ImageFont

from models.recipe.photos import pick

Colour = tuple[int, int, int]
WHITE, BLACK = (255, 255, 255), (0, 0, 0)

_CONSONANTS, _VOWELS = "bccddfgghhkllmmnnpprrssstttvwxyz", "aaeeiioou"
# Ranges of code points: Cyrillic, Arabic, Han, and the private area in which icon fonts keep their symbols.
_OTHER_SCRIPTS = (range(0x410, 0x450), range(0x627, 0x63B), range(0x4E00, 0x5E00))
_ICONS = range(0xE000, 0xF900)


class Fonts:
    """The fonts below a folder, by the scripts that each has. Every family is drawn equally often."""

    def __init__(self, folder: Path) -> None:
        self._families: dict[range, dict[Path, list[tuple[Path, str]]]] = {}
        for path in sorted(folder.rglob("*.[ot]t[fc]")):
            known = TTFont(path, fontNumber=0, lazy=True).getBestCmap() or {}
            icons = [chr(code) for code in known if code in _ICONS]
            for script in [_ICONS] if len(icons) > len(known) / 2 else [range(97, 123), *_OTHER_SCRIPTS]:
                if len(letters := "".join(chr(code) for code in known if code in script)) >= 20:
                    self._families.setdefault(script, {}).setdefault(path.parent, []).append((path, letters))
        if missing := {range(97, 123), *_OTHER_SCRIPTS, _ICONS} - set(self._families):
            raise ValueError(f"no font below {folder} has the characters from U+{min(each[0] for each in missing):X}")

    def choose(self, rng: np.random.Generator, script: range = range(97, 123)) -> tuple[Path, str]:
        """A font, and the characters of `script` that it has."""
        return pick(rng, pick(rng, list(self._families[script].values())))


def colour(rng: np.random.Generator) -> Colour:
    vivid = rng.permutation([rng.integers(170, 256), rng.integers(0, 256), rng.integers(0, 70)])
    red, green, blue = (int(each) for each in (vivid if rng.random() < 0.7 else rng.integers(0, 256, 3)))
    return red, green, blue


def ink_on(rng: np.random.Generator, ground: float) -> Colour:
    """A colour that shows on a ground of this brightness; most often white."""
    for _ in range(20):
        ink = pick(rng, [WHITE, WHITE, WHITE, BLACK, (128, 128, 128), colour(rng), colour(rng)])
        if abs(np.mean(ink) - ground) > 60:
            return ink
    return BLACK if ground > 128 else WHITE


def words(rng: np.random.Generator, count: int | np.integer) -> str:
    def word() -> str:
        return "".join(pick(rng, _VOWELS if rng.random() < 0.4 else _CONSONANTS) for _ in range(rng.integers(2, 10)))

    return pick(rng, [str.upper, str.title, str.lower])(" ".join(word() for _ in range(count)))


def credit(rng: np.random.Generator) -> str:
    name, number = words(rng, 1), rng.integers(10**9)
    return pick(rng, [f"© {words(rng, 2)}", f"www.{name}.com", f"@{name}", f"{name} - {number}", name, words(rng, 3)])


def written(
    rng: np.random.Generator, fonts: Fonts, text: str, height: float, ink: Colour, *, plain: bool = False
) -> Image.Image:
    """`text`, now and then in another script, and unless `plain` perhaps with an outline or a shadow."""
    path = fonts.choose(rng)[0]
    if rng.random() < 0.12 and not text[0].isdigit():
        path, letters = fonts.choose(rng, pick(rng, _OTHER_SCRIPTS))
        text = "".join(each if each.isspace() else pick(rng, letters) for each in text)
    font, edge = _font(path, max(7, round(height))), BLACK if np.mean(ink) > 100 else WHITE
    style = "plain" if plain else pick(rng, ["plain", "plain", "plain", "outline", "shadow"])
    rim, align = max(1, round(height / 18)), pick(rng, ["left", "center"])
    left, top, right, bottom = ImageDraw.Draw(_ground(1, 1)).multiline_textbbox((0, 0), text, font)
    image = _ground(right - left + 4 * rim, bottom - top + 4 * rim, ink)
    draw, x, y = ImageDraw.Draw(image), 2 * rim - left, 2 * rim - top
    if style == "shadow":
        draw.multiline_text((x + rim, y + rim), text, edge, font, align=align)
    draw.multiline_text((x, y), text, ink, font, align=align, stroke_width=rim * (style == "outline"), stroke_fill=edge)
    return image


def on_plate(rng: np.random.Generator, content: Image.Image, fill: Colour, opacity: float = 1) -> Image.Image:
    """`content` on a rectangle, a rounded one or an ellipse."""
    margin = rng.uniform(0.1, 0.5) * content.height
    width, height = content.width + 2 * margin, content.height + 2 * margin
    plate = _ground(width, height, fill)
    radius = pick(rng, [0, 0, height / 5, min(width, height) / 2 - 1])
    outline = colour(rng) if rng.random() < 0.2 else None
    box = (0, 0, plate.width - 1, plate.height - 1)
    ImageDraw.Draw(plate).rounded_rectangle(box, int(radius), (*fill, round(255 * opacity)), outline, 2)
    plate.alpha_composite(content, (int(margin), int(margin)))
    return plate


def logo(rng: np.random.Generator, fonts: Fonts, height: float, ink: Colour) -> Image.Image:
    """A symbol, a name or both, perhaps on a plate."""
    fill = pick(rng, [colour(rng), colour(rng), WHITE, BLACK]) if rng.random() < 0.35 else None
    ink = ink_on(rng, float(np.mean(fill))) if fill else ink
    path, icons = fonts.choose(rng, _ICONS)
    symbol = _ground(height * 1.2, height * 1.1, ink)
    for tint in [ink] if rng.random() < 0.6 else [colour(rng), ink][: rng.integers(1, 3)]:
        ImageDraw.Draw(symbol).text((0, 0), pick(rng, icons), tint, _font(path, max(7, round(height))))
    name = "\n".join(words(rng, 1)[: rng.integers(2, 10)] for _ in range(pick(rng, [1, 1, 2])))
    lettered = written(rng, fonts, name, height * rng.uniform(0.35, 0.8), ink, plain=True)
    whole = joined(pick(rng, [[symbol], [lettered], [symbol, lettered], [symbol, lettered]]), across=rng.random() < 0.6)
    return on_plate(rng, whole, fill) if fill else whole


def joined(parts: list[Image.Image], *, across: bool) -> Image.Image:
    """Side by side or one under another, centred."""
    sizes, axis = np.array([part.size for part in parts]), 0 if across else 1
    size = sizes.max(axis=0)
    size[axis] = sizes[:, axis].sum()
    corners = (size - sizes) // 2
    corners[:, axis] = sizes[:, axis].cumsum() - sizes[:, axis]
    whole = _ground(*size)
    for part, corner in zip(parts, corners.tolist(), strict=True):
        whole.paste(part, corner)
    return whole


def _ground(width: float, height: float, tint: Colour = BLACK) -> Image.Image:
    return Image.new("RGBA", (max(1, int(width)), max(1, int(height))), (*tint, 0))


@lru_cache(maxsize=512)
def _font(path: Path, size: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(path, size, layout_engine=ImageFont.Layout.BASIC)
