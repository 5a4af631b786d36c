"""Find the sizes and coordinates among the fields of a record, by their names and values, and scale them.

A record is a row, a line of metadata or a JSON sidecar. Its numbers keep their types, so that its schema still holds.
"""

import base64
import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any

from qa_udfs.curation.exports.resizing.geometry import (
    DECIMALS,
    CannotFollowError,
    Geometry,
    Transform,
    are_shares,
    number,
)
from qa_udfs.curation.exports.resizing.run_lengths import is_rle, resize_rle
from qa_udfs.inputs.attachments.boxes import NUMBER
from qa_udfs.inputs.image_values import image_bytes, is_encoded, is_image

# Names are matched in lower case, with an underscore between their words.
_SIDE = re.compile(r"(input_)*((image|img|im|size)_?)?(?P<side>width|height|(?<=[egm]_)[wh])")
_SIZE = re.compile(r"(input_)*((image|img|im)_?)?(size|shape|resolution|dimensions|dims)")
_AXES = [
    re.compile(rf"(.*_)?((min|max|c|center|centre|b?box)?{axis}(\d+|c|s|tl|br|min|max|center|centre)?|{sides})(_\w+)?")
    for axis, sides in (("x", "left|right"), ("y", "top|bottom"))
]
_EXTENTS = [re.compile(rf"(input_)?(.*_)?(b?box)?({side}|{side[0]})") for side in ("width", "height")]
_BOX = re.compile(r"(.*_)?(b?box(es)?|rects?|rectangles?|rois?|xyxy|xywh|bndbox|boundingbox)(_\w+)?")
_POINTS = re.compile(r"(.*_)?(polygons?|polys?|segmentations?|contours?|vertices|corners|quads?|coords|(key)?points?|"
                     r"landmarks?|kpts|kps|joints|coordinates)(_\w+)?")  # fmt: skip
_OTHER_SHAPE = re.compile(
    r"(^|_)(rle|pixels|geometry|regions?|masks?|obb|rbox|ellipses?|circles?|(out|poly|base)?lines?|cent(er|re|roid)s?"
    r"|pos(itions?)?|xy|pts|intrinsics)($|_)"
)
_NO_PIXELS = re.compile(
    r"(^|_)(ids?|labels?|categor(y|ies)|class(es)?|scores?|conf(idence)?|tokens?|counts?|num|tags?|colou?rs?|rgba?|exif"
    r"|norm(alized|alised)?|rel(ative)?|pct|percent|gps|geo|original|orig|resolution|dpi|ratings?|spans?|date|time)($|_)"
)
_OTHER_UNIT = re.compile(r"_(mm|cm|m|km|um|in|pt|deg|rad|3d|world)$")
_UNNAMED = re.compile(r"column_\d+|_c\d+|b?box_?\d")
_ONLY_NUMBERS = re.compile(rf"[\s,;\[\]()]*+(?:(?>{NUMBER})[\s,;\[\]()]*+){{2,}}+", re.ASCII)
_CORNERS = ("xmin", "ymin", "xmax", "ymax")
_SMALL = 10  # numbers up to this are rather counts or classes than coordinates
_BEYOND = 0.5  # of a side. An object may reach out of the picture, but coordinates further out are no pixels
_NUMPY_FILE = "k05VTVBZ"  # its signature in base64

Embedded = Callable[[bytes, str], bytes]  # from an image in a field, and the field's name, to the resized image


def resize_record(record: Any, geometry: Geometry, embedded: Embedded, *, strict: bool = False) -> Any:
    """`record` for the resized image. If it is `strict`, its format is unknown, and pixel coordinates are refused."""
    sizes = [(record[w], record[h]) for w, h in _side_keys(record)] if isinstance(record, dict) else []
    # Only the image's own sides tell in which frame the coordinates are. Any others may be those of a box.
    stated = next((each for each in sizes if _is_size_of(geometry, *each)), ())
    if stated:
        geometry.orientation_of((int(number(stated[0]) or 0), int(number(stated[1]) or 0)))
    return _Walk(geometry, embedded, strict, stated).value("", record)


@lru_cache(maxsize=2**12)
def words_of(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|\W+", "_", name).lower()


def is_place_name(name: str) -> bool:
    return any(each.fullmatch(words_of(name)) for each in (*_AXES, _BOX, _POINTS))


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
        if _SIZE.fullmatch(words) and len(value) in (2, 3):
            return [*self._sides(*value[:2], any_order=True), *value[2:]]
        return value if _NO_PIXELS.search(words) or self._geometry.is_unchanged else self._numbers(name, value)

    def _fields(self, name: str, record: dict[str, Any]) -> dict[str, Any]:
        numeric = {key: words_of(key) for key, value in record.items() if any(True for _ in _leaves(value))}
        numeric = {key: words for key, words in numeric.items() if not _NO_PIXELS.search(words)}
        before, done = self._scaled, dict[str, Any]()
        axes = [[key for key, words in numeric.items() if axis.fullmatch(words)] for axis in _AXES]
        for keys in _side_keys(record):
            own = record[keys[0]], record[keys[1]]
            if _is_size_of(self._geometry, *own):
                done |= zip(keys, self._sides(*own), strict=True)
        if len(unnamed := [key for key, words in numeric.items() if _UNNAMED.fullmatch(words)]) >= len(_CORNERS):
            self._refuse_pixels(", ".join(unnamed[:5]), [each for key in unnamed[-4:] for each in _leaves(record[key])])
        if all(axes) and not _NO_PIXELS.search(words_of(name)):
            for keys, extent in zip(axes, _EXTENTS, strict=True):
                keys += (key for key, words in numeric.items() if extent.fullmatch(words) and key not in done)
            done |= self._named_coordinates(record, axes)
        done = {
            key: done[key] if key in done else self.value(self._inner(name, key), each) for key, each in record.items()
        }
        for key, words in numeric.items() if self._scaled > before else ():
            if re.fullmatch(r"(.*_)?areas?", words) and not are_shares(list(_leaves(record[key]))):
                done[key] = _each(record[key], self._geometry.transform(*self._stated).area)
        return done

    @staticmethod
    def _inner(outer: str, key: str) -> str:
        """Hugging Face keeps an image in `bytes`, and named points, such as `nose`, lie in a field that says so."""
        return f"{outer}_{key}" if key == "bytes" or (_POINTS.fullmatch(words_of(outer)) and key != "size") else key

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
            edges = transform.box([next(_leaves(record[key])) for key in keys])
            return {key: _each(record[key], lambda _, new=new: new) for key, new in zip(keys, edges, strict=True)}
        scales = {key: scale for keys, scale in zip(axes, transform.scales, strict=True) for key in keys}
        return {key: _each(record[key], scale.__mul__) for key, scale in scales.items()}

    def _numbers(self, name: str, listed: list[Any]) -> list[Any]:
        """A box, the points of a polygon, or keypoints. A box scales alike whether it gives corners or a size."""
        words, values = words_of(name), list(_leaves(listed))
        is_box, is_points = _BOX.fullmatch(words), _POINTS.fullmatch(words)
        if not is_box and not is_points:
            if _OTHER_SHAPE.search(words):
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
        return [
            written_like(old, new * scales[n % step]) for n, (old, new) in enumerate(zip(listed, values, strict=True))
        ]

    def _text(self, name: str, text: str) -> str:
        words = words_of(name)
        if is_encoded(text):
            new = self._embedded(old := image_bytes(text), name)
            head = text[: text.find(",") + 1] if text.startswith("data:") else ""
            return text if new == old else head + base64.b64encode(new).decode()
        if text.startswith(_NUMPY_FILE) and not self._geometry.is_unchanged:
            raise CannotFollowError(f"`{name}` holds a NumPy array")
        if text.lstrip()[:1] in ("[", "{"):
            with suppress(json.JSONDecodeError):
                new = self.value(name, old := json.loads(text))
                return text if new == old else json.dumps(new, ensure_ascii=False)
        if _SIZE.fullmatch(words) and (sides := re.fullmatch(r"(\d+)(\s*x\s*)(\d+)", text)):
            return sides[2].join(self._sides(sides[1], sides[3], any_order=True))
        if number(text) is None and _ONLY_NUMBERS.fullmatch(text) and re.search(r"[\s,;]", text):
            moved = iter(self.value(name, re.findall(NUMBER, text)))
            return re.sub(NUMBER, lambda _: next(moved), text)
        if (is_place_name(name) or _OTHER_SHAPE.search(words)) and re.search(r"\d[\s,;]+-?\d+\D+\d", text):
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
        has_unit = any(_OTHER_UNIT.search(words_of(each)) for each in name.split(", "))
        if has_unit or largest > (1 + _BEYOND) * max(transform.old):
            raise CannotFollowError(f"the units of `{name}` are unclear: they are not pixels of the image")
        self._scaled, self._geometry.largest = self._scaled + 1, max(self._geometry.largest, largest)
        return transform

    def _refuse_unnamed(self, name: str, values: list[float]) -> None:
        """`values` have the form of a box or of points. Refuse them if they fit the image and have no known name."""
        is_known = _NO_PIXELS.search(words := words_of(name)) or _BOX.fullmatch(words) or _POINTS.fullmatch(words)
        if not is_known and min(values, default=-1) >= 0 and _SMALL < max(values) <= max(self._geometry.size):
            self._refuse_pixels(name, values)

    def _refuse_pixels(self, name: str, values: list[float]) -> None:
        if not are_shares(values) and not self._geometry.is_unchanged:
            raise CannotFollowError(f"`{name}` may hold coordinates, in a form that qa-udfs does not know")


def _is_size_of(geometry: Geometry, width: Any, height: Any) -> bool:
    return sorted((number(width) or 0, number(height) or 0)) == sorted(geometry.size)


def _side_keys(record: dict[str, Any]) -> list[tuple[str, str]]:
    """The names of each pair of fields that may give the image's width and height. Those with a prefix are first."""
    sides: dict[str, dict[str, str]] = {}
    for key, value in record.items():
        if (match := _SIDE.fullmatch(words_of(key))) and number(value) is not None:
            sides.setdefault(match.string[: match.start("side")], {})[match["side"][0]] = key
    return [(pair["w"], pair["h"]) for _, pair in sorted(sides.items(), reverse=True) if len(pair) == 2]


def _leaves(value: Any) -> Iterator[float]:
    """The number that `value` is, or those of a list."""
    return (each for each in map(number, value if isinstance(value, list) else [value]) if each is not None)


def _each(value: Any, change: Callable[..., float]) -> Any:
    if isinstance(value, list):
        return [_each(each, change) for each in value]
    return value if (old := number(value)) is None else written_like(value, change(old))
