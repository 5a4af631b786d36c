"""Where `quality` misleads, for its card: python -m models.recipe.quality_probes

Every image here is clean or deliberately styled, and none was trained on.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image, ImageDraw, ImageFilter, ImageFont, ImageOps

from models.recipe.library_photos import library_photos
from qa_udfs import score_image
from qa_udfs.console import show_table

_LINE = "Sharp black letters on a white page, line after line, with nothing wrong. "


def probes() -> Iterator[tuple[str, list[Image.Image]]]:
    photos = [photo for _, photo in library_photos()]
    edits: dict[str, Callable[[Image.Image], Image.Image]] = {
        "as they are": lambda photo: photo,
        "padded to a square": lambda photo: ImageOps.pad(photo, (max(photo.size),) * 2, color="white"),
        "in a 1920x1080 screenshot": _screenshot,
        "on white, half the width": partial(on_white, share=0.5),
        "on white, a fifth of the width": partial(on_white, share=0.2),
        "sharp in the middle only": partial(_in_focus, across=0.5),
        "sharp at one side only": partial(_in_focus, across=0.12),
        "oversharpened": lambda photo: photo.filter(ImageFilter.UnsharpMask(3, 600, 0)),
        "with a strong orange cast": lambda photo: photo.convert("RGB", (1.5, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0.5, 0)),
        **{f"shrunk to {side} px": partial(shrunk, side=side) for side in (224, 128, 64, 32)},
    }
    for name, edit in edits.items():
        yield f"photos {name}", [edit(photo) for photo in photos]
    yield "pages of text", [page(size) for size in (12, 20, 40)]
    yield "line drawings", [drawing(curves) for curves in (1, 4, 16)]


def page(size: int, width: int = 800, height: int = 1100) -> Image.Image:
    sheet = Image.new("RGB", (width, height), "white")
    for top in range(size, height - size, 3 * size // 2):
        ImageDraw.Draw(sheet).text((size, top), (5 * _LINE)[top % 31 :], "black", ImageFont.load_default(size))
    return sheet


def _screenshot(photo: Image.Image) -> Image.Image:
    screen = page(18, 1920, 1080)
    ImageDraw.Draw(screen).rectangle((0, 0, 1920, 70), "steelblue")
    ImageDraw.Draw(screen).rectangle((0, 70, 300, 1080), "gainsboro")
    screen.paste(photo, (1100, 150))
    return screen


def drawing(curves: int) -> Image.Image:
    figure = Figure()
    figure.subplots().plot(np.random.default_rng(0).normal(size=(40, curves)).cumsum(axis=0))
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def on_white(photo: Image.Image, share: float) -> Image.Image:
    small, ground = shrunk(photo, round(share * min(photo.size))), Image.new("RGB", photo.size, "white")
    ground.paste(small, ((ground.width - small.width) // 2, (ground.height - small.height) // 2))
    return ground


def _in_focus(photo: Image.Image, across: float) -> Image.Image:
    mask, x, y, radius = Image.new("L", photo.size), across * photo.width, photo.height / 2, min(photo.size) / 3
    ImageDraw.Draw(mask).circle((x, y), radius, 255)
    return Image.composite(photo, photo.filter(ImageFilter.GaussianBlur(6)), mask.filter(ImageFilter.GaussianBlur(8)))


def shrunk(photo: Image.Image, side: int) -> Image.Image:
    scale = side / min(photo.size)
    return photo.resize((round(photo.width * scale), round(photo.height * scale)), Image.Resampling.LANCZOS)


if __name__ == "__main__":
    scores = ([name, *(score_image(np.asarray(image))["quality"] for image in images)] for name, images in probes())
    show_table(["images", "first", "second", "third"], scores, number=".0f")
