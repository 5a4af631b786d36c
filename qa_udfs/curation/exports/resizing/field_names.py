"""What the name of a field says about it. Names are matched in lower case, with an underscore between their words."""

import re
from typing import Any

from qa_udfs.curation.exports.resizing.geometry import number
from qa_udfs.inputs.attachments.words import words_of

_SIDE = re.compile(r"(input_)*((image|img|im|size)_?)?(?P<side>width|height|(?<=[egm]_)[wh])")
SIZE = re.compile(r"(input_)*((image|img|im)_?)?(size|shape|resolution|dimensions|dims)")
AXES = [
    re.compile(rf"(.*_)?((min|max|c|center|centre|b?box)?{axis}(\d+|c|s|tl|br|min|max|center|centre)?|{sides})(_\w+)?")
    for axis, sides in (("x", "left|right"), ("y", "top|bottom"))
]
EXTENTS = [re.compile(rf"(input_)?(.*_)?(b?box)?({side}|{side[0]})") for side in ("width", "height")]
BOX = re.compile(r"(.*_)?(b?box(es)?|rects?|rectangles?|rois?|xyxy|xywh|bndbox|boundingbox)(_\w+)?")
POINTS = re.compile(
    r"(.*_)?(polygons?|polys?|segmentations?|contours?|vertices|corners|quads?|coords|(key)?points?|"
    r"landmarks?|kpts|kps|joints|coordinates)(_\w+)?"
)
OTHER_SHAPE = re.compile(
    r"(^|_)(rle|pixels|geometry|regions?|masks?|obb|rbox|ellipses?|circles?|(out|poly|base)?lines?|cent(er|re|roid)s?"
    r"|pos(itions?)?|xy|pts|intrinsics)($|_)"
)
NO_PIXELS = re.compile(
    r"(^|_)(ids?|labels?|categor(y|ies)|class(es)?|scores?|conf(idence)?|tokens?|counts?|num|tags?|colou?rs?|rgba?|exif"
    r"|norm(alized|alised)?|rel(ative)?|pct|percent|gps|geo|original|orig|resolution|dpi|ratings?|spans?|date|time)($|_)"
)
OTHER_UNIT = re.compile(r"_(mm|cm|m|km|um|in|pt|deg|rad|3d|world)$")
UNNAMED = re.compile(r"column_\d+|_c\d+|b?box_?\d")
AREA = re.compile(r"(.*_)?areas?")
LENGTH = re.compile(r"(.*_)?(r|radius|radii|diameter)")


def is_place_name(name: str) -> bool:
    return any(each.fullmatch(words_of(name)) for each in (*AXES, BOX, POINTS))


def side_keys(record: dict[str, Any]) -> list[tuple[str, str]]:
    """The names of each pair of fields that may give the image's width and height. Those with a prefix are first."""
    sides: dict[str, dict[str, str]] = {}
    for key, value in record.items():
        if (match := _SIDE.fullmatch(words_of(key))) and number(value) is not None:
            sides.setdefault(match.string[: match.start("side")], {})[match["side"][0]] = key
    return [(pair["w"], pair["h"]) for _, pair in sorted(sides.items(), reverse=True) if len(pair) == 2]
