"""Find the column of a table that holds its images, by the columns' types, names and first values."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, Literal, NamedTuple

from pyspark.sql import Column
from pyspark.sql import types as T

from qa_udfs.errors import InputError
from qa_udfs.inputs.file_kinds import is_image_name
from qa_udfs.inputs.image_values import SPARK_IMAGE_FIELDS, is_image, is_spark_image
from qa_udfs.inputs.lists.locating import ARCHIVE_PATTERN
from qa_udfs.inputs.lists.resolving import PATH_NAMES
from qa_udfs.scoring.registry import SIGNATURE
from qa_udfs.scoring.workload import CONTENT
from qa_udfs.spark.fields import col, made_by

# Gives the start of the first images, or paths, in each of the named columns.
Sampler = Callable[[Sequence[str]], Mapping[str, list[Any]]]

_BYTES_NAMES = {CONTENT, "image", "images", "img", "photo", "bytes", "image_bytes", "jpg", "jpeg", "png", "webp"}


class ImageColumn(NamedTuple):
    name: str
    holds: Literal["bytes", "base64", "paths"]
    many: bool = False  # whether each row has a list of images
    fields: tuple[str, ...] = ()  # of a struct: `bytes`, and `path` if it has one; or SPARK_IMAGE_FIELDS
    in_archives: bool = False  # whether its paths lead into archives

    @property
    def path_field(self) -> str | None:
        return self.fields[1] if len(self.fields) > 1 else None


def image_candidates(schema: T.StructType) -> dict[str, ImageColumn]:
    """The columns whose type could hold images, by name. Text counts as paths until its values are seen."""
    candidates = {}
    for each in schema:
        kind, many = element_type(each), isinstance(each.dataType, T.ArrayType)
        if isinstance(kind, T.StructType) and "bytes" in kind.names:
            if isinstance(kind["bytes"].dataType, T.BinaryType | T.StringType):
                fields = tuple(name for name in ("bytes", "path") if name in kind.names)
                candidates[each.name] = ImageColumn(each.name, "bytes", many, fields)
        elif isinstance(kind, T.StructType) and is_spark_image(kind.names):
            candidates[each.name] = ImageColumn(each.name, "bytes", many, SPARK_IMAGE_FIELDS)
        elif isinstance(kind, T.StringType):
            candidates[each.name] = ImageColumn(each.name, "paths", many)
        elif isinstance(kind, T.BinaryType) and (made_by(each) or {}).get("role") != SIGNATURE:
            candidates[each.name] = ImageColumn(each.name, "bytes", many)
    return candidates


def choose_image_column(
    schema: T.StructType,
    candidates: dict[str, ImageColumn],
    name: str | None,
    sampler: Sampler | None = None,
    option: str = "--image-col",
) -> ImageColumn:
    """The candidate called `name`, or else the only one that can be meant. Errors tell the user to set `option`."""
    binaries, texts = ([each for each in candidates.values() if each.holds == kind] for kind in ("bytes", "paths"))

    @cache
    def sampled(*columns: ImageColumn) -> Mapping[str, list[Any]]:
        values = sampler([each.name for each in columns]) if sampler and columns else {}
        return {each.name: list(filter(None, values.get(each.name, ()))) for each in columns}

    def having(test: Callable[[Any], bool], columns: list[ImageColumn]) -> list[ImageColumn]:
        return [each for each in columns if any(map(test, sampled(*columns)[each.name]))]

    if name:
        field = named_field(schema, name, option)
        if field.name not in candidates:
            raise InputError(f"the column {name!r} is {field.dataType.simpleString()}, not image bytes or paths")
        best = texts = [candidates[field.name]]
    elif len(binaries) == 1 and (binaries[0].fields or binaries[0].name.lower() in _BYTES_NAMES):
        best = binaries
    elif not (best := having(is_image, binaries) or having(is_image, texts)):
        singular = [each for each in texts if each.name.lower() in PATH_NAMES]
        plural = [each for each in texts if each.name.lower()[:-1] in PATH_NAMES]
        like_paths = having(_is_image_path, texts)
        best = (
            [each for each in like_paths if each in singular + plural] or binaries or like_paths or singular or plural
        )
        best = (
            [each for each in best if each.name.lower() == "path"] or best or [each for each in texts if not each.many]
        )

    may_be_ids = sampler and not binaries and not having(_is_image_path, texts)
    for_ids = "; if one has the images' ids, name their folder with --root" if may_be_ids else ""
    if not (best := [each for each in best if not each.many] or best):
        raise InputError(
            f"no column holds image bytes or paths for {option}; there are {', '.join(schema.names)}{for_ids}"
        )
    if len(best) > 1:
        names = ", ".join(each.name for each in best)
        raise InputError(f"several columns could hold the images ({names}); choose one with {option}{for_ids}")
    if (column := best[0]).holds == "bytes":
        return column
    in_archives = any(re.match(ARCHIVE_PATTERN, value) for value in sampled(*texts)[column.name])
    return column._replace(holds="base64" if column in having(is_image, texts) else "paths", in_archives=in_archives)


def frame_image_column(schema: T.StructType, image_col: str | None) -> ImageColumn:
    """The images of a DataFrame, for a UDF: one a row, and no base64. It may be a stream, so no values are sampled."""
    readable = {f.name for f in schema if isinstance(f.dataType, T.StringType) or _holds_bytes(f)}
    candidates = {
        name: each
        for name, each in image_candidates(schema).items()
        if name in readable or (each.fields == SPARK_IMAGE_FIELDS and not each.many)
    }
    named = image_col or (CONTENT if CONTENT in schema.names else None)
    return choose_image_column(schema, candidates, named, option="image_col")


def named_field(schema: T.StructType, name: str, option: str) -> T.StructField:
    """The column that the user named with `option`, in any letter case."""
    for each in sorted(schema, key=lambda each: each.name != name):
        if each.name.lower() == name.lower():
            return each
    raise InputError(f"{option}: there is no column {name!r}; there are {', '.join(schema.names)}")


def element_type(field: T.StructField) -> T.DataType:
    """The type of a list's elements, or of any other column's values."""
    return field.dataType.elementType if isinstance(field.dataType, T.ArrayType) else field.dataType


def bytes_of(field: T.StructField) -> Column | None:
    """A binary column, or the binary `bytes` of a struct. None for any other column."""
    if not _holds_bytes(field):
        return None
    return col(field.name)["bytes"] if isinstance(field.dataType, T.StructType) else col(field.name)


def _holds_bytes(field: T.StructField) -> bool:
    kind = field.dataType
    inner = kind["bytes"].dataType if isinstance(kind, T.StructType) and "bytes" in kind.names else kind
    return isinstance(inner, T.BinaryType)


def _is_image_path(value: str) -> bool:
    return is_image_name(value) and not value.startswith(("http://", "https://"))
