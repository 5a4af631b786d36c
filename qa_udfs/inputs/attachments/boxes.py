"""The box around each annotated object, in the form that a table stores."""

import math
import re
import zlib
from array import array
from collections.abc import Iterable, Sequence

# A column with BOX_VALUES numbers for each object: a hash of its class, and its left, top, right and bottom edges.
BOXES, BOX_VALUES = "_boxes", 5
# The edges of a box are shares of the image's sides if none is greater than this, and pixels otherwise.
LARGEST_SHARE = 1.5
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NUMBER = re.compile(NUMBER, re.ASCII)
_UNKNOWN = (math.nan,) * 4


def pack_boxes(classes: Iterable[str], edges: Sequence[float]) -> Sequence[float]:
    """The value of BOXES for objects that each have a class and four of `edges`."""
    packed = array("f")
    for number, name in enumerate(classes):
        packed.extend([class_hash(name), *edges[4 * number : 4 * number + 4]])
    return packed


def class_hash(name: str) -> int:
    """It has 24 bits, which a float holds exactly."""
    return zlib.crc32(name.encode(errors="backslashreplace")) >> 8


def edges_around(points: object) -> Sequence[float]:
    """The edges around the points whose x and y are written in turn in `points`, or NaN if there are none."""
    values = _numbers(points)
    across, down = values[::2], values[1::2]
    return (min(across), min(down), max(across), max(down)) if down else _UNKNOWN


def coco_edges(box: object, segmentation: object) -> Sequence[float]:
    """A box gives its corner and its size. A run-length mask without a box has unknown edges."""
    if len(values := _numbers(box)) < 4:
        return edges_around(segmentation if isinstance(segmentation, list) else None)
    left, top, width, height = values[:4]
    return left, top, left + width, top + height


def yolo_edges(coordinates: str) -> Sequence[float]:
    """A line is a polygon, or starts with the centre and the size of a box. Without full stops, commas are decimal."""
    values = _numbers(coordinates if "." in coordinates else re.sub(r"(?<=\d),(?=\d+([\s;]|$))", ".", coordinates))
    if len(values) < 4 or (len(values) > 4 and len(values) % 2 == 0 and max(values) <= LARGEST_SHARE):
        return edges_around(values)
    x, y, width, height = values[:4]
    return x - width / 2, y - height / 2, x + width / 2, y + height / 2


def _numbers(value: object) -> list[float]:
    return [*map(float, _NUMBER.findall(str(value)))]
