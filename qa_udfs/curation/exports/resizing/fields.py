"""Find the sizes and coordinates among the fields of a record, by their names and values, and scale them.

A record is a row, a line of metadata or a JSON sidecar. Its numbers keep their types, so that its schema still holds.
"""

import base64
import json
import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from qa_udfs.curation.exports.resizing import field_names as names
from qa_udfs.curation.exports.resizing.field_names import is_place_name
from qa_udfs.curation.exports.resizing.geometry import (
    DECIMALS,
    CannotFollowError,
    Geometry,
    Transform,
    are_shares,
    number,
)
from qa_udfs.curation.exports.resizing.run_lengths import is_rle, resize_rle
from qa_udfs.imaging.formats import sniff_format
from qa_udfs.inputs.attachments.boxes import NUMBER
from qa_udfs.inputs.attachments.words import words_of
from qa_udfs.inputs.image_values import image_bytes, is_encoded, is_image

_ONLY_NUMBERS = re.compile(rf"[\s,;\[\]()]*+(?:(?>{NUMBER})[\s,;\[\]()]*+){{2,}}+", re.ASCII)
_CORNERS = ("xmin", "ymin", "xmax", "ymax")
_SMALL = 10  # numbers up to this are rather counts or classes than coordinates
_BEYOND = 0.5  # of a side. An object may reach out of the picture, but coordinates further out are no pixels
_NUMPY_FILE = "k05VTVBZ"  # its signature in base64

Embedded = Callable[[bytes, str], bytes]  # from an image in a field, and the field's name, to the resized image


def resize_record(record: Any, geometry: Geometry, embedded: Embedded, *, strict: bool = False) -> Any:
    """`record` for the resized image. If it is `strict`, its format is unknown, and pixel coordinates are refused."""
    sizes = [(record[w], record[h]) for w, h in names.side_keys(record)] if isinstance(record, dict) else []
    # Only the image's own sides tell in which frame the coordinates are. Any others may be those of a box.
    stated = next((each for each in sizes if _is_size_of(geometry, *each)), ())
    if stated:
        geometry.orientation_of((int(number(stated[0]) or 0), int(number(stated[1]) or 0)))
    return _Walk(geometry, embedded, strict, stated).value("", record)


def written_like(old: Any, new: float) -> Any:
    """`new` as a whole number if `old` is one, and as text if `old` is."""
    value = round(new) if isinstance(number(old), int) else round(float(new), DECIMALS)
    return str(value) if isinstance(old, str) else value


class _Walk:
    def __init__(self, geometry: Geometry, embedded: Embedded, strict: bool, stated: tuple[Any, ...]) -> None:
        self._geometry, self._embedded, self._strict, self._stated = geometry, embedded, strict, stated
        self._scaled = 0  # the count of fields so far

    def value(self, name: str, value: Any) -> Any:
        words = words_of(name)
        if isinstance(value, str):
            return self._text(name, value)
        if is_rle(value):
            self._transform(name, [])
            return resize_rle(value, self._geometry)[0]
        if isinstance(value, dict):
            return value if "exif" in words else self._fields(name, value)
        if isinstance(value, bytes) and is_image(value):
            return self._embedded(value, name)
        if not isinstance(value, list):
            return value
        if len(value) > 1 and all(isinstance(each, list) and len(each) == 2 for each in value):
            self._refuse_unnamed(name, [each for pair in value for each in _leaves(pair)])
        if not value or any(number(each) is None for each in value):
            return [self.value(name, each) for each in value]
        if names.SIZE.fullmatch(words) and len(value) in (2, 3):
            return [*self._sides(*value[:2], any_order=True), *value[2:]]
        return value if names.NO_PIXELS.search(words) or self._geometry.is_unchanged else self._numbers(name, value)

    def _fields(self, name: str, record: dict[str, Any]) -> dict[str, Any]:
        numeric = {key: words_of(key) for key, value in record.items() if any(True for _ in _leaves(value))}
        numeric = {key: words for key, words in numeric.items() if not names.NO_PIXELS.search(words)}
        before, done = self._scaled, dict[str, Any]()
        axes = [[key for key, words in numeric.items() if axis.fullmatch(words)] for axis in names.AXES]
        for width, height in names.side_keys(record):
            if _is_size_of(self._geometry, record[width], record[height]):
                done[width], done[height] = self._sides(record[width], record[height])
        if len(unnamed := [key for key, words in numeric.items() if names.UNNAMED.fullmatch(words)]) >= len(_CORNERS):
            self._refuse_pixels(", ".join(unnamed[:5]), [each for key in unnamed[-4:] for each in _leaves(record[key])])
        if all(axes) and not names.NO_PIXELS.search(words_of(name)):
            for keys, extent in zip(axes, names.EXTENTS, strict=True):
                keys += (key for key, words in numeric.items() if extent.fullmatch(words) and key not in done)
            done |= self._named_coordinates(record, axes)
        done = {
            key: done[key] if key in done else self.value(self._inner(name, key), each) for key, each in record.items()
        }
        for key, words in numeric.items() if self._scaled > before else ():
            power = 1 if names.AREA.fullmatch(words) else 0.5 if names.LENGTH.fullmatch(words) else 0
            if power and not are_shares(list(_leaves(record[key]))):
                done[key] = _each(
                    record[key], (math.prod(self._geometry.transform(*self._stated).scales) ** power).__mul__
                )
        return done

    @staticmethod
    def _inner(outer: str, key: str) -> str:
        """Hugging Face keeps an image in `bytes`, and named points, such as `nose`, lie in a field that says so."""
        return (
            f"{outer}_{key}" if key == "bytes" or (names.POINTS.fullmatch(words_of(outer)) and key != "size") else key
        )

    def _named_coordinates(self, record: dict[str, Any], axes: list[list[str]]) -> dict[str, Any]:
        """Those of fields that each have one axis, such as `xmin` and `nose_y`."""
        values = [[each for key in keys for each in _leaves(record[key])] for keys in axes]
        if are_shares(values[0] + values[1]) or self._geometry.is_unchanged:
            return {}
        corners = {words_of(key).replace("_", ""): key for keys in axes for key in keys}
        is_box = corners.keys() == set(_CORNERS) and len(values[0]) == 2
        transform = self._transform(", ".join(axes[0] + axes[1]), values, may_turn=is_box)
        if is_box:
            keys = [corners[each] for each in _CORNERS]
            edges = _with_extent(transform.box([next(_leaves(record[key])) for key in keys]), record[keys[0]])
            return {key: _each(record[key], lambda _, new=new: new) for key, new in zip(keys, edges, strict=True)}
        scales = {key: scale for keys, scale in zip(axes, transform.scales, strict=True) for key in keys}
        return {key: _each(record[key], scale.__mul__) for key, scale in scales.items()}

    def _numbers(self, name: str, listed: list[Any]) -> list[Any]:
        """A box, the points of a polygon, or keypoints. A box scales alike whether it gives corners or a size."""
        words, values = words_of(name), list(_leaves(listed))
        is_box, is_points = names.BOX.fullmatch(words), names.POINTS.fullmatch(words)
        if not is_box and not is_points:
            if names.OTHER_SHAPE.search(words):
                self._refuse_pixels(name, values)
            elif len(values) == len(_CORNERS) and "area" not in words:
                self._refuse_unnamed(name, values)
            return listed
        is_flagged = not len(values) % 3 and all(0 <= each <= 2 for each in values[2::3])  # with their visibility
        step = 3 if is_flagged and not is_box and not re.search("poly|segm|contour", words) else 2
        axes = [values[0::step], values[1::step]]
        if are_shares(axes[0] + axes[1]):
            return listed
        if len(values) % (len(_CORNERS) if is_box else step):
            self._refuse_pixels(name, values)
            return listed
        scales = (*self._transform(name, axes).scales, 1)
        moved = [each * scales[place % step] for place, each in enumerate(values)]
        return list(map(written_like, listed, _with_extent(moved, listed[2]) if is_box else moved))

    def _text(self, name: str, text: str) -> str:
        words = words_of(name)
        if is_encoded(text) and sniff_format(old := image_bytes(text)):
            new = self._embedded(old, name)
            head = text[: text.find(",") + 1] if text.startswith("data:") else ""
            return text if new == old else head + base64.b64encode(new).decode()
        if text.startswith(_NUMPY_FILE) and not self._geometry.is_unchanged:
            raise CannotFollowError(f"`{name}` holds a NumPy array")
        if text.lstrip()[:1] in ("[", "{"):
            with suppress(json.JSONDecodeError):
                new = self.value(name, old := json.loads(text))
                return text if new == old else json.dumps(new, ensure_ascii=False)
        if names.SIZE.fullmatch(words) and (sides := re.fullmatch(r"(\d+)(\s*x\s*)(\d+)", text)):
            return sides[2].join(self._sides(sides[1], sides[3], any_order=True))
        if number(text) is None and _ONLY_NUMBERS.fullmatch(text) and re.search(r"[\s,;]", text):
            moved = iter(self.value(name, re.findall(NUMBER, text)))
            return re.sub(NUMBER, lambda _: next(moved), text)
        if (is_place_name(name) or names.OTHER_SHAPE.search(words)) and re.search(r"\d[\s,;]+-?\d+\D+\d", text):
            self._refuse_pixels(name, list(map(float, re.findall(NUMBER, text))))
        return text

    def _sides(self, first: Any, second: Any, *, any_order: bool = False) -> list[Any]:
        """The new size, if these are the image's sides."""
        if not _is_size_of(self._geometry, first, second):
            return [first, second]
        is_guessed, transform = self._geometry.is_guessed, self._geometry.transform(first, second)
        self._geometry.is_guessed = is_guessed
        new = transform.new[::-1] if any_order and transform.orientation > 1 else transform.new
        return [written_like(first, new[0]), written_like(second, new[1])]

    def _transform(self, name: str, axes: list[list[float]], *, may_turn: bool = False) -> Transform:
        transform = self._geometry.transform(*self._stated)
        if self._geometry.is_unchanged:
            return transform
        if self._strict:
            raise CannotFollowError(f"it has coordinates in `{name}`, in a format that qa-udfs does not know")
        if transform.orientation > 1 and not may_turn and axes:
            raise CannotFollowError(f"`{name}` is drawn on the image as it is stored, before its EXIF rotation")
        largest = max((abs(each) for values in axes for each in values), default=0)
        has_unit = any(names.OTHER_UNIT.search(words_of(each)) for each in name.split(", "))
        if has_unit or largest > (1 + _BEYOND) * max(transform.old):
            raise CannotFollowError(f"the units of `{name}` are unclear: they are not pixels of the image")
        self._scaled, self._geometry.largest = self._scaled + 1, max(self._geometry.largest, largest)
        return transform

    def _refuse_unnamed(self, name: str, values: list[float]) -> None:
        """`values` have the form of a box or of points. Refuse them if they fit the image and have no known name."""
        is_known = (
            names.NO_PIXELS.search(words := words_of(name))
            or names.BOX.fullmatch(words)
            or names.POINTS.fullmatch(words)
        )
        if not is_known and min(values, default=-1) >= 0 and _SMALL < max(values) <= max(self._geometry.size):
            self._refuse_pixels(name, values)

    def _refuse_pixels(self, name: str, values: list[float]) -> None:
        if not are_shares(values) and not self._geometry.is_unchanged:
            raise CannotFollowError(f"`{name}` may hold coordinates, in a form that qa-udfs does not know")


def _is_size_of(geometry: Geometry, width: Any, height: Any) -> bool:
    return sorted((number(width) or 0, number(height) or 0)) == sorted(geometry.size)


def _with_extent(box: list[float], example: Any) -> list[float]:
    """A box of whole numbers, as `example` is one, must not be rounded to nothing, since loaders refuse that."""
    for near, far in ((0, 2), (1, 3)) if isinstance(number(example), int) else ():
        if round(box[far]) == 0 or (box[near] < box[far] and round(box[near]) == round(box[far])):
            box[near], box[far] = math.floor(box[near]), math.ceil(box[far])
    return box


def _leaves(value: Any) -> Iterator[float]:
    """The number that `value` is, or those of a list."""
    return (each for each in map(number, value if isinstance(value, list) else [value]) if each is not None)


def _each(value: Any, change: Callable[..., float]) -> Any:
    if isinstance(value, list):
        return [_each(each, change) for each in value]
    return value if (old := number(value)) is None else written_like(value, change(old))
