"""What becomes of an image's size and orientation, and so of the places in it.

Coordinates are continuous: pixel 0 covers 0 to 1, and an image's far edge is its width.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qa_udfs.imaging.resample import Size, flips, nearest, shrunk_size, turned_size, upright_view
from qa_udfs.inputs.attachments.boxes import LARGEST_SHARE

DECIMALS = 3


class CannotFollowError(ValueError):
    """An annotation cannot be made to fit the resized image. The message is a clause that says why."""


class Transform(NamedTuple):
    """From the frame that an annotation was drawn in to the exported image."""

    old: Size
    new: Size
    orientation: int = 1

    @property
    def scales(self) -> tuple[float, float]:
        width, height = turned_size(self.old, self.orientation)
        return self.new[0] / width, self.new[1] / height

    def points(self, values: Sequence[float]) -> list[float]:
        """`values` are x and y in turn."""
        if len(values) % 2:
            raise CannotFollowError("it has a list of points with an odd number of coordinates")
        moved = list(values)
        for axis, (side, scale, is_flipped) in enumerate(
            zip(self.new, self.scales, flips(self.orientation), strict=True)
        ):
            own = values[axis ^ (self.orientation >= 5) :: 2]
            moved[axis::2] = [round(side - each * scale if is_flipped else each * scale, DECIMALS) for each in own]
        return moved

    def box(self, edges: Sequence[float]) -> list[float]:
        """Left, top, right and bottom."""
        x, y, other_x, other_y = self.points(edges)
        if self.orientation == 1:
            return [x, y, other_x, other_y]
        return [min(x, other_x), min(y, other_y), max(x, other_x), max(y, other_y)]

    def area(self, area: float) -> float:
        return round(area * self.scales[0] * self.scales[1], DECIMALS)

    def mask(self, samples: np.ndarray) -> np.ndarray:
        return nearest(upright_view(samples, self.orientation), self.new)


@dataclass
class Geometry:
    size: Size  # upright
    short_side: int
    orientation: int = 1
    # For one whose size comes from the table. It is asked only if an annotation has the image on its side.
    find_orientation: Callable[[], int] | None = None
    is_guessed: bool = False  # whether an annotation was taken to be upright, and may not be
    largest: float = 0  # of the coordinates that were found in a record's fields

    @property
    def new_size(self) -> Size:
        return shrunk_size(self.size, self.short_side)

    @property
    def is_unchanged(self) -> bool:
        return self.new_size == self.size and self.orientation == 1

    @property
    def hides_turn(self) -> bool:
        """Whether it is turned or mirrored, and has the same size as before."""
        return self.orientation > 1 and turned_size(self.size, self.orientation) == self.size

    def transform(self, width: Any = None, height: Any = None) -> Transform:
        """For an annotation that gives the image this size, or none.

        If the size is not the image's, either it or the coordinates may be stale. Both then shrink as the image does.
        """
        stated = (round(number(width) or 0), round(number(height) or 0))
        self.is_guessed |= self.hides_turn or (self.orientation > 1 and min(stated) <= 0)
        if min(stated) <= 0 or stated == self.size:
            return Transform(self.size, self.new_size)
        orientation = self.orientation_of(stated)
        sides = zip(turned_size(stated, orientation), self.new_size, self.size, strict=True)
        across, down = (max(1, round(side * new / old)) for side, new, old in sides)
        return Transform(stated, (across, down), orientation)

    def mask_transform(self, size: Size, *, is_upright: bool = False) -> Transform:
        """A mask covers the whole image, whatever its size. So it shrinks to the same short side, and never grows."""
        self.is_guessed |= self.hides_turn and not is_upright
        orientation = 1 if is_upright else self.orientation_of(size)
        new = shrunk_size(upright := turned_size(size, orientation), self.short_side)
        differs_by_rounding = new != upright and all(abs(a - b) <= 1 for a, b in zip(new, self.new_size, strict=True))
        return Transform(size, self.new_size if differs_by_rounding else new, orientation)

    def orientation_of(self, size: Size) -> int:
        """The image's orientation if `size` has the shape in which the image is stored, and else 1."""
        if (size[0] - size[1]) * (self.size[0] - self.size[1]) >= 0:
            return 1
        if self.find_orientation:
            self.orientation, self.find_orientation = self.find_orientation(), None
        return self.orientation if self.orientation >= 5 else 1


def number(value: Any) -> float | None:
    """A finite number, which may be written as text. A whole one that is written without a point stays an int."""
    if isinstance(value, str) and len(value) < 40 and "_" not in value:
        try:
            value = int(value) if value.strip().lstrip("+-").isdigit() else float(value.replace(",", "."))
        except ValueError:
            return None
    return value if type(value) in (int, float) and abs(value) < 1e300 else None


def are_shares(values: Sequence[float]) -> bool:
    """Whether coordinates are relative to the image's sides, so that resizing leaves them as they are."""
    return all(abs(each) <= LARGEST_SHARE for each in values)
