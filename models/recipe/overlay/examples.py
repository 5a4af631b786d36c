"""Training examples: real photos as they are labelled, and plain ones with overlays drawn on or joined in collages."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import simplejpeg

from models.recipe.overlay.layouts import collage, cropped, framed, montage
from models.recipe.overlay.lettering import Fonts
from models.recipe.overlay.marks import Canvas
from models.recipe.overlay.scenery import with_sign
from models.recipe.photos import Labelled, pick
from qa_udfs.features.overlay import CELL, whole_frame

UNKNOWN = -1
# Scoring takes a larger frame, in which the same network finds more of the small marks.
SHAPES = ((384, 256), (320, 304), (256, 384))


class Example(NamedTuple):
    """The first axis of `labels`, `regions` and `cells` is overlay, then collage."""

    frame: np.ndarray  # as the network takes it
    labels: np.ndarray  # 1, 0 or UNKNOWN
    regions: np.ndarray  # whether each cell may be the reason for the label
    cells: np.ndarray  # 1, 0 or UNKNOWN for each cell


Draw = Callable[[Sequence[Labelled]], Example]


class Examples:
    """Each public method draws one example at random from the photos that it is given."""

    def __init__(self, seed: int, fonts: Fonts, kept: Path) -> None:
        self.rng, self._fonts, self._kept = np.random.default_rng(seed), fonts, kept

    def real(self, photos: Sequence[Labelled]) -> Example:
        rng = self.rng
        photo = pick(rng, photos)
        rgb, ninths = photo.pixels(self._kept), np.isin(np.arange(1, 10), list(map(int, photo.places))).reshape(3, 3)
        if photo.is_plain and rng.random() < 0.3:
            rgb = self._background(rgb)
        elif photo.overlay and not photo.collage and rng.random() < 0.6:
            rgb, ninths = self._closer(rgb, ninths)
        if rng.random() < 0.4:
            rgb, ninths = cv2.flip(rgb, 1), ninths[:, ::-1]
        frame = whole_frame(self._saved(self._tinted(rgb)) if rng.random() < 0.3 else self._tinted(rgb), SHAPES)
        labels = np.array([UNKNOWN if each is None else each for each in (photo.overlay, photo.collage)], np.int8)
        region = cv2.dilate(_in_cells(ninths.astype(np.uint8), frame), np.ones((5, 5), np.uint8)) > 0
        regions = np.stack([region, np.ones_like(region)])
        return Example(frame, labels, regions, np.where(labels[:, None, None] == 0, 0, np.full(regions.shape, UNKNOWN)))

    def marked(self, plain: Sequence[Labelled]) -> Example:
        rgb = self._background(self._photo(plain))
        return self._drawn(rgb, np.zeros(rgb.shape[:2], np.uint8), marks=pick(self.rng, [1, 1, 2, 3, 4]))

    def signposted(self, plain: Sequence[Labelled]) -> Example:
        rgb = self._background(self._photo(plain))
        for _ in range(pick(self.rng, [1, 1, 2])):
            rgb = with_sign(self.rng, self._fonts, rgb)
        return self._drawn(rgb, np.zeros(rgb.shape[:2], np.uint8), marks=pick(self.rng, [0, 0, 1]))

    def collaged(self, plain: Sequence[Labelled]) -> Example:
        layout = montage if self.rng.random() < 0.25 else collage
        rgb, seams = layout(self.rng, lambda: self._photo(plain), *self._size())
        return self._drawn(rgb, seams, marks=pick(self.rng, [0, 0, 0, 1, 2]))

    def _drawn(self, rgb: np.ndarray, seams: np.ndarray, *, marks: int) -> Example:
        canvas = Canvas(rgb, self.rng, self._fonts)
        for _ in range(marks):
            canvas.add_mark()
        frame = whole_frame(self._saved(canvas.rgb) if self.rng.random() < 0.85 else canvas.rgb, SHAPES)
        covered = np.stack([_in_cells(mask.astype(np.float32), frame) for mask in (canvas.mask, seams)])
        near = np.stack([cv2.dilate(each, np.ones((3, 3), np.uint8)) > 0 for each in covered])
        cells = np.where(covered > 0.06, 1, np.where(near, UNKNOWN, 0))
        labels = cells.max(axis=(1, 2))
        labels[0] = UNKNOWN if marks and not labels[0] else labels[0]
        return Example(frame, labels, near | (labels != 1)[:, None, None], cells)

    def _photo(self, photos: Sequence[Labelled]) -> np.ndarray:
        rgb = pick(self.rng, photos).pixels(self._kept)
        return self._tinted(cv2.flip(rgb, 1) if self.rng.random() < 0.3 else rgb)

    def _size(self) -> tuple[int, int]:
        width, height = SHAPES[pick(self.rng, [0, 0, 0, 1, 2])] * self.rng.uniform(1.25, 1.45, 2)
        return int(width), int(height)

    def _background(self, rgb: np.ndarray) -> np.ndarray:
        rgb = cropped(self.rng, rgb, *self._size())
        return framed(self.rng, rgb) if self.rng.random() < 0.15 else rgb

    def _closer(self, rgb: np.ndarray, ninths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Both, cropped at the sides that hold no mark, so that a mark is not remembered by its photo."""
        free = ~np.array([[ninths[0].any(), ninths[:, 0].any()], [ninths[2].any(), ninths[:, 2].any()]])
        (top, left), (bottom, right) = (free * self.rng.uniform(0, 0.25, (2, 2)) * rgb.shape[:2]).astype(int)
        box = np.s_[top : rgb.shape[0] - bottom, left : rgb.shape[1] - right]
        region = cv2.resize(ninths.astype(np.uint8), rgb.shape[1::-1], interpolation=cv2.INTER_NEAREST)
        return rgb[box], region[box]

    def _tinted(self, rgb: np.ndarray) -> np.ndarray:
        """With another tone curve, and now and then in grey or with its colours swapped."""
        rng = self.rng
        if (chance := rng.random()) < 0.05:
            rgb = cv2.cvtColor(cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY), cv2.COLOR_GRAY2RGB)
        elif chance < 0.25:
            rgb = cv2.cvtColor(rgb, cv2.COLOR_RGB2BGR)
        return cv2.LUT(rgb, np.rint(255 * np.linspace(0, 1, 256) ** np.exp(rng.normal(0, 0.15))).astype(np.uint8))

    def _saved(self, rgb: np.ndarray) -> np.ndarray:
        """As a JPEG, and now and then as a thumbnail."""
        if self.rng.random() < 0.15:
            scale = min(1, self.rng.uniform(200, 320) / np.sqrt(rgb.size / 3))
            rgb = cv2.resize(rgb, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        quality = int(self.rng.integers(10 if self.rng.random() < 0.15 else 45, 96))
        encoded = simplejpeg.encode_jpeg(np.ascontiguousarray(rgb), quality, colorsubsampling="420")
        return simplejpeg.decode_jpeg(encoded)


def _in_cells(mask: np.ndarray, frame: np.ndarray) -> np.ndarray:
    return cv2.resize(mask, (frame.shape[1] // CELL, frame.shape[0] // CELL), interpolation=cv2.INTER_AREA)
