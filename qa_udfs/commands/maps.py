"""`maps`: a picture of one photo beside its eight similarity maps."""

from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from qa_udfs.console import show
from qa_udfs.errors import InputError
from qa_udfs.imaging.status import Limits, PhotoError
from qa_udfs.scoring.single import maps_of, read_photo
from qa_udfs.storage.file_outputs import FIGURE, FileOutput

_FORMATS = (".png", ".jpg", ".jpeg", ".svg", ".pdf")
_PANEL_INCHES = 4.5
# Matplotlib signs no JPEG, so ours are known by their header: 120 dots an inch, and 1,620 pixels wide.
_OUR_JPEG = rb"^\xff\xd8\xff\xe0\0\x10JFIF\0..\x01\0\x78\0\x78.{,200}\xff\xc0\0\x11\x08..\x06\x54"
# Bright always means alike, so squared error, which is 0 there, runs the other way.
_KEYS = {
    "ssim": ("SSIM", "viridis"),
    "rnse": ("share of edges that stay", "viridis"),
    "mse": ("log(1 + squared difference) / 10", "viridis_r"),
}


def draw_maps(photo: str, output: Path, *, similarity: str, size: int, limits: Limits, overwrite: bool) -> None:
    if output.suffix.lower() not in _FORMATS:
        raise InputError(f"OUTPUT needs a name that ends in {', '.join(_FORMATS)}")
    picture = FileOutput(output, overwrite, FIGURE + b"|" + _OUR_JPEG)
    picture.check(photo)
    try:
        pixels = read_photo(photo, size, limits)
    except PhotoError as error:
        raise InputError(f"{photo} is {error}") from error
    figure = maps_figure(pixels.rgb, maps_of(pixels, similarity), similarity)
    picture.write(partial(figure.savefig, format=output.suffix[1:].lower(), dpi=120))
    show(f"Wrote {output}. Bright is like its own surroundings: smooth or blurred. Dark is detail, noise or blocks.")


def maps_figure(rgb: np.ndarray, maps: dict[str, np.ndarray], similarity: str) -> Figure:
    """Three by three, on one colour scale, so that the pictures of two photos compare."""
    label, colours = _KEYS[similarity]
    shape = np.clip(rgb.shape[0] / rgb.shape[1], 0.25, 2)
    figure = Figure(figsize=(3 * _PANEL_INCHES, 3 * _PANEL_INCHES * shape + 1.6), layout="constrained")
    first, *others = panels = list(figure.subplots(3, 3).flat)
    first.imshow(rgb)
    drawn = [axes.imshow(each, colours, vmin=0, vmax=1) for axes, each in zip(others, maps.values(), strict=True)]
    for axes, title in zip(panels, ["photo", *maps], strict=True):
        axes.set(title=title, xticks=[], yticks=[])
    figure.colorbar(drawn[0], ax=panels, location="bottom", shrink=0.4, aspect=40, pad=0.02, label=label)
    return figure
