"""Plain statistics that tell kinds of image, and kinds of fault, apart."""

from functools import cache

import cv2
import numpy as np

from qa_udfs.features.measures import JPEG_GRID, centre, tiles
from qa_udfs.features.planes import Plane, Vector, at_least, line_sums
from qa_udfs.imaging.photo import Photo

SKETCH = 64
CELLS = 4
SPECTRUM_SIDE = 128
# Cycles a pixel. Blur falls away smoothly through these bands, enlargement at a cliff, and noise not at all.
BAND_EDGES = (0.02, 0.04, 0.07, 0.1, 0.14, 0.18, 0.23, 0.29, 0.36, 0.43, 0.5, 0.7)


def composition(photo: Photo) -> Vector:
    """20 values about the whole frame: how flat, how few its colours, how plain its ground, how even and how ruled."""
    sketch = cv2.resize(photo.rgb, (SKETCH, SKETCH), interpolation=cv2.INTER_NEAREST_EXACT)
    grey = cv2.cvtColor(sketch, cv2.COLOR_RGB2GRAY).astype(np.float32)
    coarse = sketch.astype(np.intp) >> 4
    colours = np.bincount((256 * coarse[..., 0] + 16 * coarse[..., 1] + coarse[..., 2]).ravel()) / SKETCH**2
    colours = np.sort(colours[colours > 0])[::-1]
    rim = np.concatenate([grey[1], grey[-2], grey[:, 1], grey[:, -2]])
    ground = np.sort(rim)[len(rim) // 2]
    red, green, blue = cv2.split(sketch)
    chroma = cv2.max(cv2.max(red, green), blue) - cv2.min(cv2.min(red, green), blue)

    detail = np.log(tiles(photo).laplacian + 0.5)
    cell_levels, cell_details = (cv2.resize(x, (CELLS, CELLS), interpolation=cv2.INTER_AREA) for x in (grey, detail))
    steps = np.abs(np.diff(grey, axis=0)), np.abs(np.diff(grey, axis=1)).T
    return np.array(
        [
            *(colours[0], colours[:4].sum(), -colours @ np.log(colours), np.log(len(colours))),
            *(ground / 255, np.mean(np.abs(rim - ground) < 4), np.mean(np.abs(grey - ground) < 4)),
            *(np.log(chroma.mean() + 1), np.mean(chroma < 4), np.mean(tiles(photo).laplacian < 0.25)),
            *(np.log(cell_levels.std() + 1), np.log((cell_levels.std() + 1) / (grey.std() + 1))),
            *(cell_details.std(), detail.std()),
            *(np.mean(step == 0) for step in steps),
            *(np.mean(step > 3, axis=1).max() - np.mean(step > 3) for step in steps),
            *(np.mean((step[:, 1:] > 3) & (step[:, 1:] == step[:, :-1])) ** 0.5 for step in steps),
        ]
    )


def fine_structure(rgb: np.ndarray) -> Vector:
    """18 values about unscaled pixels: the fall of their spectrum, and any period that JPEG or resampling left."""
    luma = at_least(cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY), SPECTRUM_SIDE)
    window, bands, sizes = _spectrum_layout()
    middle = centre(luma, SPECTRUM_SIDE).astype(np.float32)
    power = np.abs(np.fft.rfft2((middle - middle.mean()) * window)).ravel() ** 2
    spectrum = np.log(np.bincount(bands, power)[1:-1] / sizes / SPECTRUM_SIDE**2 + 0.003)
    periods = np.mean([_periods(luma, axis) for axis in (0, 1)], axis=0)
    return np.concatenate([np.diff(spectrum), spectrum[[2, -2]], periods])


def _periods(luma: Plane, axis: int) -> Vector:
    """Interpolation makes the curvature of an image periodic (Gallagher 2005), and so does JPEG's grid.

    Gives the strength of that grid's four harmonics, then the strongest other period and its frequency.
    """
    curvature = cv2.convertScaleAbs(cv2.Sobel(luma, cv2.CV_16S, 2 - 2 * axis, 2 * axis, ksize=1))
    profile = line_sums(cv2.threshold(curvature, 16, 0, cv2.THRESH_TRUNC)[1], axis)
    cycles = profile.size // JPEG_GRID
    profile = np.log(profile[: cycles * JPEG_GRID] / luma.shape[axis] + 0.2)
    strengths = np.abs(np.fft.rfft(profile - profile.mean())) / np.sqrt(len(profile))
    strengths = np.log((strengths + 0.01) / (strengths[cycles // 2 :].mean() + 0.01))
    grid = strengths[cycles::cycles].copy()
    strengths[::cycles] = strengths[: cycles // 2] = 0
    return np.array([*grid, strengths.max(), strengths.argmax() / len(strengths) * max(strengths.max() - 1.2, 0)])


@cache
def _spectrum_layout() -> tuple[Plane, np.ndarray, np.ndarray]:
    """A Hann window, each frequency's band, and the bands' sizes."""
    window = cv2.createHanningWindow((SPECTRUM_SIDE, SPECTRUM_SIDE), cv2.CV_32F)
    radius = np.hypot(np.fft.fftfreq(SPECTRUM_SIDE)[:, None], np.fft.rfftfreq(SPECTRUM_SIDE))
    bands = np.digitize(radius, BAND_EDGES).ravel()
    return window, bands, np.bincount(bands)[1:-1]
