"""Read the boxes of an image's objects from a table's columns, and tell whether those of two copies agree."""

import re
from collections.abc import Sequence
from functools import reduce
from operator import or_

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.inputs.attachments.boxes import BOX_VALUES, LARGEST_SHARE, NUMBER
from qa_udfs.spark.fields import col
from qa_udfs.tables.columns import ORIGINAL
from qa_udfs.tables.scores import LABEL_NAMES

# Boxes are an array of these. `kind` stands for the class, and `edges` are left, top, right and bottom.
# Where a column's name does not tell, `may_be_size` is true: the last two may be the width and the height instead.
_BOXES_TYPE = "array<struct<kind: long, edges: array<double>, may_be_size: boolean>>"
# Two drawings of one box differ at each edge by at most this share of its size, which is a shift to an IoU of 0.5,
# or by this share of the image's side, which is more for a small object.
_OF_BOX, _OF_IMAGE = 1 / 3, 0.02
_BOX_NAME = re.compile(r"b?box(es)?|boundingbox(es)?")
_KIND_NAME = re.compile(f"({'|'.join(LABEL_NAMES).replace('_', '')}|name|categories|classes)(s|ids?)?")
# The names of the columns that hold a box or a point. Where they give a size, this share of it lies before x and y.
_COLUMNS: dict[str, float | None] = {
    "xmin ymin xmax ymax": None,
    "x1 y1 x2 y2": None,
    "x0 y0 x1 y1": None,
    "left top right bottom": None,
    "(x|xmin|left) (y|ymin|top) w(idth)? h(eight)?": 0,
    "(cx|xc|xcenter|centerx) (cy|yc|ycenter|centery) w(idth)? h(eight)?": 0.5,
    "x y x y": None,
}


def stored_boxes(values: Column) -> Column:
    """The boxes in the column that `score` writes."""
    each = _in_runs(values, BOX_VALUES)
    return F.transform(each, lambda box: _box(F.get(box, 0), F.slice(box, 2, 4))).cast(_BOXES_TYPE)


def listed_boxes(fields: Sequence[T.StructField], kind: Column) -> Column | None:
    """The boxes in one row of the user's `fields`, if their names tell. `kind` is for boxes without a class."""
    named = {_plain(each.metadata.get(ORIGINAL, each.name)): each for each in fields}
    for names, before in _COLUMNS.items():
        found = [[named[name] for name in named if re.fullmatch(f"(b?box)?{each}", name)] for each in names.split()]
        if all(found):
            x, y, u, v = (F.get(_numbers(col(each[0].name)), 0) for each in found)
            if before is not None:
                x, y, u, v = x - before * u, y - before * v, x + (1 - before) * u, y + (1 - before) * v
            return F.array(_box(kind, F.array(x, y, u, v)))
    for name, field in named.items():
        inner = field.dataType.elementType if isinstance(field.dataType, T.ArrayType) else field.dataType
        parts = {_plain(each): col(field.name)[each] for each in inner.names} if isinstance(inner, T.StructType) else {}
        kinds = [value for part, value in parts.items() if _KIND_NAME.fullmatch(part)]
        for part, value in (parts | {name: col(field.name)}).items():
            if _BOX_NAME.fullmatch(part):
                return _parsed(value, kind, kinds[0] if kinds else None)
    return None


def as_shares(boxes: Column | None, width: Column, height: Column) -> Column:
    """`boxes` with their edges as shares of the image's sides, so that they fit a resized copy."""

    def scaled(box: Column) -> Column:
        in_pixels, sides = F.array_max(box["edges"]) > LARGEST_SHARE, F.array(width, height, width, height)
        shares = F.zip_with(box["edges"], sides, lambda edge, side: F.coalesce(F.try_divide(edge, side), edge))
        return box.withField("edges", F.when(in_pixels, shares).otherwise(box["edges"]))

    return F.lit(None).cast(_BOXES_TYPE) if boxes is None else F.transform(boxes, scaled)


def counts_differ(own: Column, other: Column) -> Column:
    """Whether one image has more objects of some class."""
    return F.sort_array(own["kind"]) != F.sort_array(other["kind"])


def are_elsewhere(own: Column, other: Column) -> Column:
    """Whether either image has a box that is not close to any of its class in the other."""

    def has_stray(boxes: Column, others: Column) -> Column:
        return F.exists(boxes, lambda box: ~F.exists(others, lambda each: _are_close(box, each)))

    return has_stray(own, other) | has_stray(other, own)


def _are_close(own: Column, other: Column) -> Column:
    """Unknown edges are close to any. The last two numbers count as a size if they may be one, and it fits."""
    ours, theirs = ([F.get(box["edges"], number) for number in range(4)] for box in (own, other))
    left, top, right, bottom = ours
    is_size = own["may_be_size"] & (F.greatest(left + right, top + bottom) <= 1 + _OF_IMAGE)
    sizes = [F.when(is_size | (far < near), far).otherwise(far - near) for near, far in ((left, right), (top, bottom))]
    reaches = [F.greatest(_OF_BOX * size, F.lit(_OF_IMAGE)) for size in sizes]
    gaps = [F.nanvl(F.abs(a - b), F.lit(None)) > reach for a, b, reach in zip(ours, theirs, 2 * reaches, strict=True)]
    return (own["kind"] == other["kind"]) & ~F.coalesce(reduce(or_, gaps), F.lit(False))


def _parsed(boxes: Column, kind: Column, kinds: Column | None) -> Column:
    """Any nesting of numbers, or a text of them, as boxes."""

    def box(edges: Column, number: Column) -> Column:
        if kinds is None:
            return _box(kind, edges, may_be_size=True)
        names = F.split(F.regexp_replace(kinds.cast("string"), r"[\[\]]", ""), ", ")
        return _box(F.xxhash64(F.get(names, number)), edges, may_be_size=True)

    return F.transform(_in_runs(_numbers(boxes), 4), box)


def _box(kind: Column, edges: Column, *, may_be_size: bool = False) -> Column:
    return F.struct(kind.alias("kind"), edges.alias("edges"), F.lit(may_be_size).alias("may_be_size"))


def _numbers(value: Column) -> Column:
    """The numbers in the text of `value`, without the digits of a name such as x1."""
    return F.regexp_extract_all(value.cast("string"), F.lit(rf"(?<!\w){NUMBER}"), 0).cast("array<double>")


def _in_runs(values: Column, length: int) -> Column:
    """`values` cut into arrays of this length. The outer function has Spark compute them only once."""

    def runs(each: Column) -> Column:
        firsts = F.filter(F.transform(each, lambda _, place: place), lambda place: place % length == 0)
        return F.transform(firsts, lambda first: F.slice(each, first + 1, length))

    return F.get(F.transform(F.array(values), runs), 0)


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())
