"""What every kind of table needs to become a source: its key and its images' addresses.

Spark reads every column but the photos.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.errors import InputError
from qa_udfs.sources.source import THEIRS, Source, address, number_repeats
from qa_udfs.spark.fields import col
from qa_udfs.spark.image_column import PATH_NAMES, find_image_column, named_field
from qa_udfs.storage.inputs import Input
from qa_udfs.storage.listing import stamp
from qa_udfs.storage.reader import find_listed_file

ORIGIN, ROW = "_qa_udfs_origin", "_qa_udfs_row"
_KEY_NAMES = ("key", *PATH_NAMES, "image_name", "image_id", "id", "url")


def keyed_rows(numbered: DataFrame, found: Input, stored_names: Callable[[T.StructField], list[str]]) -> Source:
    """`numbered` is the user's table, with each row's file in ORIGIN and its number within that file in ROW.

    `stored_names` gives the image column, and a struct's bytes and path, as the table's files name them.
    """
    table = numbered.drop(ORIGIN, ROW)
    image = find_image_column(table.schema, found.options.image_col)
    lists_files = isinstance(image.dataType, T.StringType)
    key_name, key = _find_key(table.schema, image, found.options.key_col)
    origin, row = F.col(ORIGIN), F.col(ROW)
    file = origin["file_path"]

    if lists_files:
        locate = F.pandas_udf(_locator(found.location), "file string, size long, modified long")  # type: ignore[call-overload]
        listed = locate(col(image.name))
        at = address(file=listed["file"], size=listed["size"], modified=listed["modified"])
    else:
        column = F.array(*map(F.lit, stored_names(image)))
        modified = F.unix_micros(origin["file_modification_time"])
        at = address(file=file, size=origin["file_size"], modified=modified, row=row, column=column)

    plain_file = F.url_decode(F.regexp_replace(F.regexp_replace(file, "^file:(//)?", ""), r"\+", "%2B"))
    position = F.concat(plain_file, F.lit("#"), row.cast("string"))
    theirs = [
        _storable(each)
        for each in table.schema
        if (each is not image or lists_files) and not (each.name == key_name and each.name.lower() == "path")
    ]
    if isinstance(image.dataType, T.StructType) and "path" in image.dataType.names and key_name != image.name:
        theirs.append(col(image.name)["path"].alias(f"{image.name}_path"))
    frame = numbered.select(
        F.coalesce(key.cast("string"), position).alias("path"),
        at,
        *([F.struct(*theirs).alias(THEIRS)] if theirs else []),
        F.struct(file, row).alias("_position"),
    )
    return Source(
        number_repeats(frame, F.col("_position")).drop("_position"),
        sequential=not lists_files,
        skipped=found.skipped,
        bytes_column=None if lists_files else image.name,
        identity={"image_col": image.name, "key_col": key_name},
    )


def image_fields(image: T.StructField) -> list[T.StructField]:
    """The image column, followed by the `bytes` and `path` of a struct."""
    kind = image.dataType
    inner = [kind[n] for n in ("bytes", "path") if n in kind.names] if isinstance(kind, T.StructType) else []
    return [image, *inner]


def _find_key(schema: T.StructType, image: T.StructField, name: str | None) -> tuple[str | None, Column]:
    plain = {f.name.lower(): f.name for f in schema if isinstance(f.dataType, T.StringType | T.IntegralType)}
    if name:
        key = named_field(schema, name, "--key-col").name
        if key.lower() not in plain:
            raise InputError(f"--key-col: {key!r} must hold text or whole numbers")
    elif isinstance(image.dataType, T.StringType):
        key = image.name
    elif "path" not in plain and isinstance(image.dataType, T.StructType) and "path" in image.dataType.names:
        return image.name, col(image.name)["path"]
    else:
        key = next((plain[each] for each in ("path", *_KEY_NAMES) if each in plain), "")
    return (key, col(key)) if key else (None, F.lit(None))


def _storable(each: T.StructField) -> Column:
    value = col(each.name)
    return (value.cast("string") if isinstance(each.dataType, T.NullType) else value).alias(
        each.name, metadata=each.metadata
    )


def _locator(table: str) -> Any:
    find = partial(find_listed_file, near=table)

    def locate(batches: Iterator[pd.Series]) -> Iterator[pd.DataFrame]:
        for paths in batches:
            found = (find(path) if path else None for path in paths)
            rows = [(file, *stamp(file)) if file else (None, None, None) for file in found]
            yield pd.DataFrame(rows, columns=["file", "size", "modified"], dtype=object)

    return locate
