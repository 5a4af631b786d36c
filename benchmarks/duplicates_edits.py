"""The copies that the web makes of an image. Each edit draws its own kernel, colour, place and file format."""

import io
from collections.abc import Callable, Sequence
from typing import Any

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageEnhance, ImageFont, ImageOps

Random = np.random.Generator
_KERNELS = (Image.Resampling.BILINEAR, Image.Resampling.BICUBIC, Image.Resampling.LANCZOS)
_MARKS = ("example.com", "(c) Stock Photos 2024", "SAMPLE", "Photo: www.example.org", "PREVIEW ONLY")


def clouds(number: int, width: int = 192, height: int = 144) -> Image.Image:
    """A different scene for each number, with a photo's fall of contrast towards fine detail."""
    random = np.random.default_rng(number)
    layers = (random.normal(size=(height // cell + 2, width // cell + 2, 3)) for cell in (48, 24, 12, 6, 3))
    total = np.sum([cv2.resize(layer, (width, height), interpolation=cv2.INTER_CUBIC) for layer in layers], axis=0)
    return Image.fromarray(np.clip(128 + 25 * total, 0, 255).astype(np.uint8))


def with_object(scene: Image.Image, number: int, share: float) -> Image.Image:
    """Another frame of `scene`: a round object, this share of its width across, lies in a place of its own."""
    random, side, frame = np.random.default_rng(number), round(share * scene.width), scene.copy()
    left, top = (int(random.integers(each - side)) for each in scene.size)
    ImageDraw.Draw(frame).ellipse((left, top, left + side, top + side), tuple(random.integers(256, size=3).tolist()))
    return frame


def saved(image: Image.Image, quality: int | None) -> bytes:
    """A JPEG of that quality, or a PNG."""
    file = io.BytesIO()
    image.save(file, "JPEG" if quality else "PNG", quality=quality, compress_level=0)
    return file.getvalue()


def copy(image: Image.Image, edit: str, random: Random) -> bytes:
    if edit == "JPEG 20":
        return saved(image, 20)
    return saved(EDITS[edit](image, random), _any(random, (None, 85, 90, 95)))


def _any(random: Random, choices: Sequence[Any]) -> Any:
    return choices[int(random.integers(len(choices)))]


def _scaled(image: Image.Image, factor: float, random: Random) -> Image.Image:
    return image.resize((round(image.width * factor), round(image.height * factor)), _any(random, _KERNELS))


def _brightened(image: Image.Image, random: Random) -> Image.Image:
    gamma, lift = random.uniform(0.65, 0.85), int(random.integers(15, 40))
    return _any(
        random,
        (
            lambda: ImageEnhance.Brightness(image).enhance(random.uniform(1.15, 1.4)),
            lambda: image.point(lambda level: round(255 * (level / 255) ** gamma)),
            lambda: image.point(lambda level: min(255, level + lift)),
        ),
    )()


def _marked(image: Image.Image, random: Random) -> Image.Image:
    """A line of text 5-12% as high as the short side, anywhere; one in five is on a black label."""
    layer = Image.new("RGBA", image.size)
    draw, text = ImageDraw.Draw(layer), _any(random, _MARKS)
    font = ImageFont.load_default(max(8, min(image.size) * random.uniform(0.05, 0.12)))
    _, _, width, height = draw.textbbox((0, 0), text, font)
    down = _any(random, (0.03, 0.5, 0.97, 0.97, random.random()))
    place = random.random() * max(0, image.width - width), down * (image.height - height)
    ink = _any(random, ((255, 255, 255, 255), (255, 255, 255, 160), (0, 0, 0, 255), (255, 220, 0, 255)))
    if random.random() < 0.2:
        draw.rectangle(draw.textbbox(place, text, font), (0, 0, 0, 255))
        ink = (255, 255, 255, 255)
    draw.text(place, text, ink, font, stroke_width=int(random.integers(2)))
    return Image.alpha_composite(image.convert("RGBA"), layer).convert("RGB")


def _padded(image: Image.Image, random: Random) -> Image.Image:
    across, down = (round(side * random.uniform(0.04, 0.25)) for side in image.size)
    border = _any(random, ((across, down), (across, 0), (0, down), (across, down, across // 3, 2 * down)))
    colour = _any(random, ("white", "black", "grey", tuple(random.integers(256, size=3).tolist())))
    return ImageOps.expand(image, border, colour)


def _cropped(image: Image.Image, random: Random) -> Image.Image:
    """Half of the crops lie in a corner, which is the hardest place."""
    width, height = round(0.9 * image.width), round(0.9 * image.height)
    x, y = random.random(2) if random.random() < 0.5 else random.integers(2, size=2)
    left, top = round(x * (image.width - width)), round(y * (image.height - height))
    return image.crop((left, top, left + width, top + height))


EDITS: dict[str, Callable[[Image.Image, Random], Image.Image]] = {
    "halved": lambda image, random: _scaled(image, 0.5, random),
    "enlarged": lambda image, random: _scaled(image, _any(random, (1.5, 2)), random),
    "JPEG 20": lambda image, _: image,
    "greyed": lambda image, _: image.convert("L"),
    "brightened": _brightened,
    "marked": _marked,
    "padded": _padded,
    "mirrored": lambda image, _: ImageOps.mirror(image),
    "turned": lambda image, random: image.rotate(_any(random, (90, 180, 270)), expand=True),
    "cropped": _cropped,
}
