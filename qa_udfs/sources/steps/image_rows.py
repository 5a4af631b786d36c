"""Give each image of a table a row and a key."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.errors import InputError
from qa_udfs.inputs.address import SOURCE
from qa_udfs.inputs.columnar.schemas import unique_names
from qa_udfs.inputs.columnar.table_files import SAMPLED_ROWS
from qa_udfs.inputs.dataset import Dataset
from qa_udfs.inputs.image_values import PREFIX_LENGTH, SPARK_IMAGE_FIELDS
from qa_udfs.inputs.lists.locating import RootFolder
from qa_udfs.inputs.lists.resolving import PATH_NAMES
from qa_udfs.scoring.workload import CONTENT
from qa_udfs.sources.source import USER_COLUMNS
from qa_udfs.spark.fields import col, made_by
from qa_udfs.spark.image_choice import (
    ImageColumn,
    Sampler,
    choose_image_column,
    element_type,
    image_candidates,
    named_field,
)

# A table's reader adds these: the row's file, as a struct like Spark's `_metadata`, and its number in that file.
ORIGIN, ROW = "_qa_udfs_origin", "_qa_udfs_row"
_ITEM, _LISTED = "_qa_udfs_item", "_qa_udfs_listed"
RESERVED = (ORIGIN, ROW, _ITEM, _LISTED)
_KEY_NAMES = ("path", "key", *PATH_NAMES, "image_name", "image_id", "id", "url")


class ImageRows(NamedTuple):
    """A frame with a row for each image, and the columns to select from it."""

    frame: DataFrame
    image: ImageColumn
    value: Column  # the image; no other column touches its bytes
    item: Column  # its index in its list, or null
    key: Column  # text, or null
    user_columns: list[Column]  # the struct USER_COLUMNS, if the table has other columns
    read_settings: dict[str, Any]
    scored_at: Column | None  # the stored address, in rows that we wrote


def image_column_of(schema: T.StructType, dataset: Dataset, sampler: Sampler) -> ImageColumn:
    """The column that the user names, or that an earlier run used, or that we wrote, or else the best guess."""
    candidates, has_addresses = image_candidates(schema), _has_addresses(schema)
    if has_addresses:
        del candidates[SOURCE]
    if root := dataset.options.root:
        ids = [each.name for each in schema if isinstance(each.dataType, T.IntegralType)]
        candidates |= {name: ImageColumn(name, "paths") for name in ids}
    recorded = dataset.record.get("image_col")
    name = dataset.options.image_col or (recorded if recorded in candidates else None)
    if not name and "path" in candidates and (has_addresses or {"status", "sha256"} <= set(schema.names)):
        # These are rows that we wrote. Their other binary columns came with the input, and are not what was scored.
        binaries = [each.name for each in candidates.values() if each.holds == "bytes"]
        scored = [each for each in binaries if each == CONTENT or made_by(schema[each]) is not None]
        if scored or has_addresses or not binaries:
            name = scored[-1] if scored else "path"
    if root and not name:
        name = _found_under(root, sampler([each.name for each in candidates.values() if each.holds == "paths"]))
    return choose_image_column(schema, candidates, name, sampler)


def _found_under(root: str, samples: Mapping[str, list[Any]]) -> str | None:
    """The first column whose values name the most images under `root`. A label such as 1 names only a few."""
    folder = RootFolder(root)
    counts = {name: sum(bool(folder.find(each)) for each in set(values) if each) for name, values in samples.items()}
    return max(counts, key=lambda name: counts[name]) if any(counts.values()) else None


def spark_sampler(table: DataFrame) -> Sampler:
    """A sampler that reads the first rows of `table` in one small job."""

    def prefix(name: str) -> Column:
        field = table.schema[name]
        value = F.get(col(name), 0) if isinstance(field.dataType, T.ArrayType) else col(name)
        if isinstance(kind := element_type(field), T.StructType):
            value = value["bytes" if "bytes" in kind.names else SPARK_IMAGE_FIELDS[0]]
        return F.substring(value, 1, PREFIX_LENGTH)

    def sample(names: Sequence[str]) -> dict[str, list[Any]]:
        rows = table.select(*map(prefix, names)).head(SAMPLED_ROWS)
        return {
            name: [bytes(row[n]) if isinstance(row[n], bytearray) else row[n] for row in rows]
            for n, name in enumerate(names)
        }

    return sample


def image_rows(table: DataFrame, dataset: Dataset, image: ImageColumn) -> ImageRows:
    """Unfold any lists of images, choose the key, and gather the columns that the output keeps."""
    schema = T.StructType([each for each in table.schema if each.name not in (ORIGIN, ROW)])
    key_name, value, item = _key_name(schema, image, dataset), col(image.name), F.lit(None).cast("long")
    own_path = value[image.path_field] if image.path_field else value if image.holds == "paths" else None
    if image.many:
        # Only the paths are unfolded, so that Spark need not read the bytes. An empty list still gets a row.
        paths = F.transform(value, lambda _: F.lit(None).cast("string")) if own_path is None else own_path
        table = table.select("*", F.posexplode_outer(paths).alias(_ITEM, _LISTED))
        item, own_path = F.col(_ITEM).cast("long"), None if own_path is None else F.col(_LISTED)
        value = F.col(_LISTED) if image.holds == "paths" else F.get(value, F.col(_ITEM))

    key = F.lit(None) if key_name is None else own_path if key_name == image.name else col(key_name)
    assert key is not None
    key = key.cast("string")
    if image.many and key_name not in (None, image.name):
        key = F.coalesce(F.concat(key, F.lit("#"), item.cast("string")), key)

    is_ours = _has_addresses(schema) and image.name == "path" and image.holds == "paths"
    left_out = {SOURCE} if is_ours else set()
    left_out |= {image.name} if image.holds != "paths" or image.many else set()
    left_out |= {key_name} if key_name and key_name.lower() == "path" else set()
    kept = {each.name: _without_void(each) for each in schema if each.name not in left_out}
    added = {f"{image.name}_path": own_path} if own_path is not None and key_name != image.name else {}
    added = (added if image.name in left_out else {}) | ({"image_index": item} if image.many else {})
    names = unique_names([*kept, *added])[len(kept) :]
    columns = [*kept.values(), *(each.alias(name) for name, each in zip(names, added.values(), strict=True))]
    user_columns = [F.struct(*columns).alias(USER_COLUMNS)] if columns else []
    settings = {"image_col": image.name, "key_col": key_name}
    return ImageRows(table, image, value, item, key, user_columns, settings, col(SOURCE) if is_ours else None)


def _has_addresses(schema: T.StructType) -> bool:
    """Whether these are rows that we wrote, and not a user's that happen to have a `_source`."""
    like_ours = {"path", "status", SOURCE} <= set(schema.names) or schema.names == ["path", SOURCE]
    return like_ours and isinstance(schema[SOURCE].dataType, T.StringType)


def _key_name(schema: T.StructType, image: ImageColumn, dataset: Dataset) -> str | None:
    """The column that names the rows. The image column's own name stands for its paths."""
    has_paths = image.holds == "paths" or bool(image.path_field)
    usable = [f.name for f in schema if isinstance(f.dataType, T.StringType | T.IntegralType) and f.name != image.name]
    if dataset.options.key_col:
        key = named_field(schema, dataset.options.key_col, "--key-col").name
        if key not in usable and not (key == image.name and has_paths):
            raise InputError(f"--key-col: {key!r} must hold text or whole numbers")
        return key
    if dataset.record.get("image_col") == image.name:
        recorded = dataset.record.get("key_col")
        if recorded is None or (has_paths if recorded == image.name else recorded in schema.names):
            return recorded
    by_name = {name.lower(): name for name in usable}
    usual = next((by_name[each] for each in _KEY_NAMES if each in by_name), None)
    if image.holds == "paths" or (has_paths and (usual is None or not (image.many or "path" in by_name))):
        return image.name
    return usual


def _without_void(each: T.StructField) -> Column:
    value = col(each.name).cast("string") if isinstance(each.dataType, T.NullType) else col(each.name)
    return value.alias(each.name, metadata=each.metadata)
