"""Find the column of a table that holds its images, by the columns' types, names and first values."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.errors import InputError
from qa_udfs.inputs.base64_images import PREFIX_LENGTH
from qa_udfs.inputs.columnar.table_files import SAMPLED_ROWS, is_image
from qa_udfs.inputs.detect import Dataset
from qa_udfs.inputs.file_kinds import is_image_name
from qa_udfs.inputs.lists.locating import ARCHIVE_PATTERN
from qa_udfs.inputs.lists.reading import SOURCE
from qa_udfs.inputs.lists.resolving import PATH_NAMES
from qa_udfs.scoring.workload import CONTENT
from qa_udfs.spark.fields import col, made_by
from qa_udfs.spark.image_column import is_signature, named_field

# Gives the start of the first images, or paths, in each of the named columns.
Sampler = Callable[[Sequence[str]], Mapping[str, list[Any]]]

_BYTES_NAMES = {CONTENT, "image", "images", "img", "photo", "bytes", "image_bytes", "jpg", "jpeg", "png", "webp"}


@dataclass(frozen=True)
class ImageColumn:
    name: str
    holds: Literal["bytes", "base64", "paths"]
    many: bool = False  # a list in each row
    fields: tuple[str, ...] = ()  # of a struct: `bytes`, and `path` if it has one
    in_archives: bool = False  # whether its paths lead into archives


def choose_image_column(schema: T.StructType, found: Dataset, sampler: Sampler) -> ImageColumn:
    """The column that the user names, or that an earlier run used, or the only one that can be meant."""
    ours = SOURCE if has_addresses(schema) else None
    candidates = {each.name: _candidate(each) for each in schema if not is_signature(each) and each.name != ours}
    with_bytes = [each for each in candidates.values() if each and each.holds == "bytes"]
    texts = [each for each in candidates.values() if each and each.holds == "paths"]

    @cache
    def sampled(*columns: ImageColumn) -> Mapping[str, list[Any]]:
        values = sampler([each.name for each in columns]) if columns else {}
        return {name: [value for value in some if value] for name, some in values.items()}

    def with_images(columns: list[ImageColumn]) -> list[ImageColumn]:
        return [each for each in columns if any(map(is_image, sampled(*columns)[each.name]))]

    def told(column: ImageColumn, among: list[ImageColumn]) -> ImageColumn:
        if column.holds == "bytes":
            return column
        values = sampled(*among)[column.name]
        in_archives = any(re.match(ARCHIVE_PATTERN, value) for value in values)
        holds: Any = "base64" if any(map(is_image, values)) else "paths"
        return ImageColumn(column.name, holds, column.many, in_archives=in_archives)

    pinned = found.earlier.get("image_col")
    if name := found.options.image_col or (pinned if candidates.get(pinned or "") else None):
        field = named_field(schema, name, "--image-col")
        if not (column := candidates.get(field.name)):
            raise InputError(f"the column {name!r} is {field.dataType.simpleString()}, not image bytes or paths")
        return told(column, [column])

    if (path := candidates.get("path")) and (ours or {"status", "sha256"} <= set(schema.names)):
        # Rows that we wrote. Other binary columns came with the input, and are not what was scored.
        kept = [each for each in with_bytes if each.name == CONTENT or made_by(schema[each.name]) is not None]
        if kept or ours or not with_bytes:
            return kept[-1] if kept else told(path, [path])
    if len(with_bytes) == 1 and (with_bytes[0].fields or with_bytes[0].name.lower() in _BYTES_NAMES):
        return with_bytes[0]
    if best := with_images(with_bytes) or with_images(texts):
        return told(_only(best, schema), texts)
    named = [each for each in texts if each.name.lower() in PATH_NAMES or each.name.lower()[:-1] in PATH_NAMES]
    like_paths = [each for each in texts if any(map(_is_image_path, sampled(*texts)[each.name]))]
    best = [each for each in named if each in like_paths] or with_bytes or like_paths or named
    best = [each for each in best if each.name.lower() == "path"] or best
    return told(_only(best or [each for each in texts if not each.many], schema), texts)


def has_addresses(schema: T.StructType) -> bool:
    """Whether these are rows that we wrote, and not someone's that happen to have a `_source`."""
    like_ours = {"path", "status", SOURCE} <= set(schema.names) or schema.names == ["path", SOURCE]
    return like_ours and isinstance(schema[SOURCE].dataType, T.StringType)


def spark_sampler(table: DataFrame) -> Sampler:
    def start(name: str) -> Any:
        value, kind = col(name), table.schema[name].dataType
        if isinstance(kind, T.ArrayType):
            value, kind = F.get(value, 0), kind.elementType
        return F.substring(value["bytes"] if isinstance(kind, T.StructType) else value, 1, PREFIX_LENGTH)

    def sample(names: Sequence[str]) -> dict[str, list[Any]]:
        rows = table.select(*map(start, names)).head(SAMPLED_ROWS)
        return {
            name: [bytes(row[n]) if isinstance(row[n], bytearray) else row[n] for row in rows]
            for n, name in enumerate(names)
        }

    return sample


def _candidate(field: T.StructField) -> ImageColumn | None:
    many = isinstance(field.dataType, T.ArrayType)
    kind = field.dataType.elementType if isinstance(field.dataType, T.ArrayType) else field.dataType
    if isinstance(kind, T.StructType) and "bytes" in kind.names:
        fields = tuple(name for name in ("bytes", "path") if name in kind.names)
        is_image_struct = isinstance(kind["bytes"].dataType, T.BinaryType | T.StringType)
        return ImageColumn(field.name, "bytes", many, fields) if is_image_struct else None
    if isinstance(kind, T.BinaryType | T.StringType):
        return ImageColumn(field.name, "bytes" if isinstance(kind, T.BinaryType) else "paths", many)
    return None


def _is_image_path(value: str) -> bool:
    return is_image_name(value) and not value.startswith(("http://", "https://"))


def _only(columns: list[ImageColumn], schema: T.StructType) -> ImageColumn:
    columns = [each for each in columns if not each.many] or columns
    if len(columns) == 1:
        return columns[0]
    if not columns:
        raise InputError(f"no column holds image bytes or paths for --image-col; there are {', '.join(schema.names)}")
    names = ", ".join(each.name for each in columns)
    raise InputError(f"several columns could hold the images ({names}); choose one with --image-col")
