"""Tell a list that has a row for each box, polygon or point from one that repeats an image for another reason."""

import re
from typing import NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.inputs.address import SOURCE
from qa_udfs.inputs.attachments.words import words_of
from qa_udfs.spark.fields import col

# Names are matched in lower case, with an underscore between their words.
_CORNER = re.compile(r"(.*_)?(b?box_?)?[xy]_?(min|max)|b?box_?(\d|[xywh]\d?|left|top|width|height)")
_AXES = [
    re.compile(rf"(.*_)?((min|max|c|center|centre|b?box)?{axis}(\d|c|tl|br|center|centre)?|{side})(_\w+)?")
    for axis, side in (("x", "left"), ("y", "top"))
]
_SHAPE = re.compile(r"box|polygon|segment|point|pixels|geometry|region|coord|(^|_)rle($|_)")
_UNNAMED = re.compile(r"column_\d+|_c\d+")
# These are for the text of a value: two numbers in a row or one that is called x, and a box with perhaps its class.
_COORDINATES = r"\d[ ,;\[\]()]{1,4}-?\d|(^|[^A-Za-z])c?x\d?\W{1,4}\d"
_ONLY_A_BOX = r"^\W{0,3}(\d[\d.]{0,20}[ ,;\[\]()]{1,4}){3,4}\d[\d.]{0,20}\W{0,3}$"
_BOX_NUMBERS = 4


class ObjectRows(NamedTuple):
    places: list[str]  # the columns that say where each row's object lies. Without any, rows are not objects
    doubtful: list[str]  # or else columns of numbers that may say so, under names that we do not know


def find_object_rows(rows: DataFrame, fields: list[T.StructField]) -> ObjectRows:
    """Go by those of `fields` that differ between the `rows` of an image."""
    words = {each.name: words_of(each.name) for each in fields}
    numbers = [each.name for each in fields if isinstance(each.dataType, T.NumericType)]
    differences = []
    for name in words:
        text = col(name).cast("string")
        fits = (
            F.lit(True) if name in numbers else text.rlike(_COORDINATES if _SHAPE.search(words[name]) else _ONLY_A_BOX)
        )
        differences.append((F.min(F.xxhash64(text)) != F.max(F.xxhash64(text))) & F.max(fits))
    images = rows.groupBy(SOURCE).agg(F.array(*differences).alias("differs"))
    found = images.agg(*(F.max(F.col("differs")[n]) for n in range(len(words)))).collect()[0]
    differing = [name for name, differs in zip(words, found, strict=True) if differs]

    axes = [[name for name in numbers if axis.fullmatch(words[name])] for axis in _AXES]
    unnamed = [name for name in numbers if _UNNAMED.fullmatch(name)]
    named = {name for name in words if name not in numbers or _CORNER.fullmatch(words[name])}
    named.update(*(axes if all(axes) else ()), unnamed if len(unnamed) >= _BOX_NUMBERS else ())
    places = [name for name in differing if name in named]
    return ObjectRows(places, differing if not places and len(differing) >= _BOX_NUMBERS else [])
