"""What every kind of table needs to become a source: a row for each image, its key and its address."""

import json
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.errors import InputError
from qa_udfs.inputs.columnar.schemas import unique_names
from qa_udfs.inputs.detect import Dataset
from qa_udfs.inputs.folder.skipping import EXCLUDED, skip_notes
from qa_udfs.inputs.lists.locating import ARCHIVE_PATTERN, PathLocator
from qa_udfs.inputs.lists.reading import SOURCE
from qa_udfs.inputs.lists.resolving import PATH_NAMES
from qa_udfs.sources.source import ADDRESS, ADDRESS_TYPE, USER_COLUMNS, Source, make_address, number_repeats
from qa_udfs.sources.steps.image_choice import ImageColumn, choose_image_column, has_addresses, spark_sampler
from qa_udfs.spark.fields import col
from qa_udfs.spark.image_column import named_field
from qa_udfs.spark.session import cores
from qa_udfs.storage.locations import absolute, store_uris

ORIGIN, ROW = "_qa_udfs_origin", "_qa_udfs_row"
_ITEM, _LISTED, _POSITION = "_qa_udfs_item", "_qa_udfs_listed", "_qa_udfs_position"
RESERVED = (ORIGIN, ROW, _ITEM, _LISTED)
_KEY_NAMES = ("key", *PATH_NAMES, "image_name", "image_id", "id", "url")
_LOOKUPS_AT_ONCE = 16  # of files on an object store


@dataclass(frozen=True)
class ImageRows:
    """The columns are to be selected from `frame`, which has a row for each image."""

    frame: DataFrame
    image: ImageColumn
    value: Column  # the image; no other column touches its bytes
    item: Column  # its place in its list, or null
    key: Column  # text, or null
    theirs: list[Column]  # the struct USER_COLUMNS, if the table has other columns
    read_settings: dict[str, Any]
    scored_at: Column | None = None  # the address, in rows that we wrote


def keyed_rows(
    numbered: DataFrame,
    found: Dataset,
    stored_names: Callable[[T.StructField], list[str]],
    *,
    image: ImageColumn | None = None,
    keep: str | None = None,
) -> Source:
    """`numbered` is the user's table, with each row's file in ORIGIN and its number within that file in ROW.

    `stored_names` gives the image column, and a struct's bytes and path, as the table's files name them.
    """
    rows = image_rows(numbered, found, image)
    origin, row = F.col(ORIGIN), F.col(ROW)
    file = plain_file(origin["file_path"])
    position = F.concat(file, F.lit("#"), F.concat_ws(".", row, rows.item))
    order = F.struct(origin["file_path"].alias("file"), row.alias("row"), rows.item.alias("item"))
    if rows.image.holds == "paths":
        listed_in = F.lit(None) if found.format == "catalog" else file
        return listed_rows(rows, found, position=position, order=order, listed_in=listed_in, keep=keep)
    at = make_address(
        file=origin["file_path"],
        size=origin["file_size"],
        modified=F.unix_micros(origin["file_modification_time"]),
        row=row,
        column=F.array(*map(F.lit, stored_names(numbered.schema[rows.image.name]))),
        item=rows.item,
    )
    frame = rows.frame.select(F.coalesce(rows.key, position).alias("path"), at, *rows.theirs, order.alias(_POSITION))
    return Source(
        number_repeats(frame, F.col(_POSITION)).drop(_POSITION),
        sequential=True,
        skipped=found.skipped,
        notes=found.notes,
        bytes_column=rows.image.name,
        read_settings=rows.read_settings,
        unreachable=found.unreachable,
    )


def listed_rows(
    rows: ImageRows,
    found: Dataset,
    *,
    position: Column,
    order: Column | None = None,
    listed_in: Column | None = None,
    keep: str | None = None,
) -> Source:
    """Rows that point at files. `position` names one that has no key, and `order` numbers those that share one."""
    frame, notes = rows.frame, found.notes
    if found.options.exclude:
        excluded = F.coalesce(rows.value.rlike(found.options.skips.pattern), F.lit(False))
        notes += skip_notes({EXCLUDED: frame.filter(excluded).count()})
        frame = frame.filter(~excluded)
    parts = [rows.value, listed_in, rows.scored_at]
    listed = F.array(*((F.lit(None) if each is None else each).cast("string") for each in parts))
    path = F.coalesce(rows.key, position).alias("path")
    frame = frame.select(
        path, listed.alias(ADDRESS), *rows.theirs, (position if order is None else order).alias(_POSITION)
    )
    listed, tasks = F.col(ADDRESS), 2 * cores(frame.sparkSession)
    if rows.image.in_archives:  # each is then indexed by one task, once
        together = F.coalesce(F.nullif(F.regexp_extract(listed[0], ARCHIVE_PATTERN, 1), F.lit("")), listed[0])
        frame = frame.repartition(tasks, together).sortWithinPartitions(listed[0])
    root = None if found.format == "catalog" else found.location
    locate = F.pandas_udf(_locator(root, keep), "string")  # type: ignore[call-overload]
    frame = frame.withColumn(ADDRESS, F.from_json(locate(listed[0], listed[1], listed[2]), ADDRESS_TYPE))
    return Source(
        number_repeats(frame, F.col(_POSITION)).drop(_POSITION),
        sequential=rows.image.in_archives or rows.scored_at is not None,
        skipped=found.skipped,
        notes=notes,
        read_settings=rows.read_settings,
        unreachable=found.unreachable,
    )


def choose_image(table: DataFrame, found: Dataset) -> ImageColumn:
    """It costs one small job, unless a single column of bytes is plainly the one."""
    return choose_image_column(_own_schema(table), found, spark_sampler(table))


def image_rows(table: DataFrame, found: Dataset, image: ImageColumn | None = None) -> ImageRows:
    schema, image = _own_schema(table), image or choose_image(table, found)
    key_name = _key_name(schema, image, found)
    value, item = col(image.name), F.lit(None).cast("long")
    own_path = value["path"] if "path" in image.fields else value if image.holds == "paths" else None
    if image.many:
        # Only the paths are unfolded, so that Spark need not read the bytes. An empty list still gets a row.
        places = F.transform(value, lambda _: F.lit(None).cast("string")) if own_path is None else own_path
        table = table.select("*", F.posexplode_outer(places).alias(_ITEM, _LISTED))
        item, own_path = F.col(_ITEM).cast("long"), None if own_path is None else F.col(_LISTED)
        value = F.col(_LISTED) if image.holds == "paths" else F.get(value, F.col(_ITEM))

    key = F.lit(None) if key_name is None else own_path if key_name == image.name else col(key_name)
    assert key is not None
    key = key.cast("string")
    if image.many and key_name not in (None, image.name):
        key = F.coalesce(F.concat(key, F.lit("#"), item.cast("string")), key)

    is_ours = has_addresses(schema) and image.name == "path" and image.holds == "paths"
    left_out = {SOURCE} if is_ours else set()
    left_out |= {image.name} if image.holds != "paths" or image.many else set()
    left_out |= {key_name} if key_name and key_name.lower() == "path" else set()
    kept = {each.name: _storable(each) for each in schema if each.name not in left_out}
    added = {f"{image.name}_path": own_path} if own_path is not None and key_name != image.name else {}
    added = (added if image.name in left_out else {}) | ({"image_index": item} if image.many else {})
    names = unique_names([*kept, *added])[len(kept) :]
    theirs = [*kept.values(), *(each.alias(name) for name, each in zip(names, added.values(), strict=True))]
    return ImageRows(
        table,
        image,
        value,
        item,
        key,
        [F.struct(*theirs).alias(USER_COLUMNS)] if theirs else [],
        {"image_col": image.name, "key_col": key_name},
        col(SOURCE) if is_ours else None,
    )


def image_fields(image: T.StructField) -> list[T.StructField]:
    """The image column, followed by the `bytes` and `path` of a struct."""
    kind = image.dataType.elementType if isinstance(image.dataType, T.ArrayType) else image.dataType
    inner = [kind[n] for n in ("bytes", "path") if n in kind.names] if isinstance(kind, T.StructType) else []
    return [image, *inner]


def plain_file(uri: Column) -> Column:
    """A file as Spark spells it, without the encoding."""
    return F.url_decode(F.regexp_replace(F.regexp_replace(uri, "^file:(//)?", ""), r"\+", "%2B"))


def _own_schema(table: DataFrame) -> T.StructType:
    return T.StructType([each for each in table.schema if each.name not in (ORIGIN, ROW)])


def _key_name(schema: T.StructType, image: ImageColumn, found: Dataset) -> str | None:
    """The image column's own name stands for its paths."""
    has_paths = image.holds == "paths" or "path" in image.fields
    usable = [f.name for f in schema if _names_rows(f.dataType) and f.name != image.name]
    if found.options.key_col:
        key = named_field(schema, found.options.key_col, "--key-col").name
        if key not in usable and not (key == image.name and has_paths):
            raise InputError(f"--key-col: {key!r} must hold text or whole numbers")
        return key
    if found.earlier.get("image_col") == image.name:
        pinned = found.earlier.get("key_col")
        if pinned is None or (has_paths if pinned == image.name else pinned in schema.names):
            return pinned
    by_name = {name.lower(): name for name in usable}
    usual = next((by_name[each] for each in ("path", *_KEY_NAMES) if each in by_name), None)
    if image.holds == "paths" or (has_paths and (usual is None or not (image.many or "path" in by_name))):
        return image.name
    return usual


def _names_rows(kind: T.DataType) -> bool:
    return isinstance(kind, T.StringType | T.IntegralType)


def _storable(each: T.StructField) -> Column:
    value = col(each.name)
    return (value.cast("string") if isinstance(each.dataType, T.NullType) else value).alias(
        each.name, metadata=each.metadata
    )


def _locator(root: str | None, keep: str | None) -> Any:
    import pandas as pd  # the commands that only read scores need not wait for it

    stores = store_uris()

    def locate(batches: Iterator[tuple[pd.Series, pd.Series, pd.Series]]) -> Iterator[pd.Series]:
        for uri in stores:
            absolute(uri)
        locator = PathLocator(root, keep)
        with ThreadPoolExecutor(_LOOKUPS_AT_ONCE) as pool:
            for paths, lists, addresses in batches:
                far = paths.str.match(r"(?!file:)\w+://[^#]*$", na=False).any()
                found = (pool.map if far else map)(locator.locate, paths, lists, addresses)
                yield pd.Series(map(json.dumps, found), dtype=object)

    return locate
