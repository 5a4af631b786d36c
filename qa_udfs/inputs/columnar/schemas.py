"""Bring the columns of a table's files to one schema that Spark can hold, whatever wrote each of them."""

import json
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

types = pa.types

_SIGNED = {pa.uint8(): pa.int16(), pa.uint16(): pa.int32(), pa.uint32(): pa.int64(), pa.uint64(): pa.decimal128(20)}
_MOST_DIGITS = 38
_INTEGER_DIGITS = 19


def unique_names(names: Iterable[str]) -> list[str]:
    """Make column names distinct for Spark, which ignores case. A repeated or empty name gets a number."""
    names = [name or f"column_{number}" for number, name in enumerate(names, 1)]
    given, taken, unique = {name.lower() for name in names}, set(), []
    for name in names:
        new, number = name, 1
        while new.lower() in taken or (number > 1 and new.lower() in given):
            number += 1
            new = f"{name}_{number}"
        taken.add(new.lower())
        unique.append(new)
    return unique


def find_column(names: Sequence[str], column: str) -> str | None:
    """The name among a file's `names` that stands for the table's `column`, or None if the file lacks it."""
    return dict(zip(map(str.lower, unique_names(names)), names, strict=True)).get(column.lower())


def is_list(kind: pa.DataType) -> bool:
    """Whether `kind` is any of Arrow's list types. A map does not count."""
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType) and not types.is_map(kind)


def common_schema(schemas: Iterable[pa.Schema]) -> pa.Schema:
    """Every column of every schema, in a type that holds all its values. A column that is always null is text."""
    whole = reduce(_common, (_spark_compatible(pa.struct(schema)) for schema in schemas), pa.struct([]))
    return pa.schema(_without_nulls(whole))


def concat_batches(batches: list[pa.RecordBatch]) -> pa.Table:
    """One table of batches whose schemas may differ."""
    schema = common_schema(batch.schema for batch in batches)
    return pa.Table.from_batches([cast_batch(batch, schema) for batch in batches], schema)


def cast_batch(batch: pa.RecordBatch, schema: pa.Schema) -> pa.RecordBatch:
    """`batch` with the columns of `schema`, null where it lacks one."""
    columns = _children(batch.schema.names, batch.columns, schema, batch.num_rows)
    return pa.RecordBatch.from_arrays(columns, schema=schema)


def _spark_compatible(kind: pa.DataType) -> pa.DataType:
    """The nearest type that Spark and Delta both have."""
    if isinstance(kind, pa.BaseExtensionType):
        return pa.string() if kind.extension_name == "arrow.uuid" else _spark_compatible(kind.storage_type)
    if types.is_dictionary(kind):
        return _spark_compatible(kind.value_type)
    if types.is_map(kind):
        return pa.map_(_without_nulls(_spark_compatible(kind.key_type)), _spark_compatible(kind.item_type))
    if is_list(kind):
        return pa.list_(_spark_compatible(kind.value_type))
    if types.is_struct(kind):
        names = unique_names(each.name for each in kind)
        fields = [(name, _spark_compatible(each.type)) for name, each in zip(names, kind, strict=True)]
        return pa.struct(fields) if fields else pa.null()
    if types.is_timestamp(kind):
        return pa.timestamp("us", "UTC" if kind.tz else None)
    if types.is_decimal(kind):
        fits = 0 <= kind.scale <= kind.precision <= _MOST_DIGITS
        return pa.decimal128(kind.precision, kind.scale) if fits else pa.string()
    if types.is_date(kind):
        return pa.date32()
    if types.is_duration(kind):
        return pa.int64()  # in its own unit, which is how Spark reads it
    if types.is_float16(kind):
        return pa.float32()
    if "binary" in str(kind):
        return pa.binary()
    if types.is_null(kind) or types.is_boolean(kind) or types.is_integer(kind) or types.is_floating(kind):
        return _SIGNED.get(kind, kind)
    return pa.string()


def _common(one: pa.DataType, other: pa.DataType) -> pa.DataType:
    if one == other or types.is_null(other):
        return one
    if types.is_null(one):
        return other

    def both(test: Any) -> bool:
        return test(one) and test(other)

    if both(types.is_struct):
        fields = {each.name.lower(): each for each in one}
        for each in other:
            known = fields.get(each.name.lower(), each)
            fields[each.name.lower()] = known.with_type(_common(known.type, each.type))
        return pa.struct(list(fields.values()))
    if both(types.is_map):
        return pa.map_(_common(one.key_type, other.key_type), _common(one.item_type, other.item_type))
    if both(is_list):
        return pa.list_(_common(one.value_type, other.value_type))
    if both(types.is_integer):
        return max(one, other, key=lambda kind: kind.bit_width)
    if both(lambda kind: types.is_integer(kind) or types.is_decimal(kind)):
        scale = max(getattr(kind, "scale", 0) for kind in (one, other))
        whole = max(k.precision - k.scale if types.is_decimal(k) else _INTEGER_DIGITS for k in (one, other))
        return pa.decimal128(whole + scale, scale) if whole + scale <= _MOST_DIGITS else pa.string()
    if both(lambda kind: types.is_integer(kind) or types.is_floating(kind)):
        return pa.float64()  # pandas makes floats of whole numbers with a gap among them
    if both(types.is_temporal):
        return pa.timestamp("us", "UTC" if any(getattr(kind, "tz", None) for kind in (one, other)) else None)
    if images := [kind for kind in (one, other) if types.is_struct(kind) and "bytes" in kind.names]:
        return images[0]
    return pa.binary() if pa.binary() in (one, other) else pa.string()


def _without_nulls(kind: pa.DataType) -> pa.DataType:
    if types.is_struct(kind):
        return pa.struct([each.with_type(_without_nulls(each.type)) for each in kind])
    if types.is_map(kind):
        return pa.map_(kind.key_type, _without_nulls(kind.item_type))
    if is_list(kind):
        return pa.list_(_without_nulls(kind.value_type))
    return pa.string() if types.is_null(kind) else kind


def _children(names: list[str], values: list[pa.Array], fields: Iterable[pa.Field], length: int) -> list[pa.Array]:
    given = dict(zip(map(str.lower, unique_names(names)), values, strict=True))
    return [_converted(given.get(each.name.lower(), pa.nulls(length)), each.type) for each in fields]


def _converted(values: pa.Array, kind: pa.DataType) -> pa.Array:
    source = values.type
    if values.null_count == len(values):
        return pa.nulls(len(values), kind)
    if source == kind and not types.is_nested(kind):
        return values
    if isinstance(source, pa.BaseExtensionType):
        return _as_text(values) if source.extension_name == "arrow.uuid" else _converted(values.storage, kind)
    if types.is_dictionary(source):
        return _converted(values.dictionary_decode(), kind)
    if types.is_nested(kind):
        return _nested(values, kind)
    if types.is_timestamp(source) and types.is_timestamp(kind):
        return values.cast(kind, safe=False)  # nanoseconds go
    if types.is_time(source) or types.is_nested(source):
        return _as_text(values).cast(kind)
    try:
        return values.cast(kind, safe=False)
    except pa.ArrowException:
        return _as_text(values).cast(kind)


def _nested(values: pa.Array, kind: pa.DataType) -> pa.Array:
    missing = values.is_null()
    if types.is_struct(kind):
        is_struct = types.is_struct(values.type)
        names, children = ([f.name for f in values.type], values.flatten()) if is_struct else (["bytes"], [values])
        return pa.StructArray.from_arrays(
            _children(names, children, kind, len(values)), fields=list(kind), mask=missing
        )
    if types.is_map(kind):
        values = values.cast(pa.list_(pa.struct([("key", values.type.key_type), ("value", values.type.item_type)])))
    elif not is_list(values.type):
        return pa.nulls(len(values), kind)
    ends = np.cumsum([0, *pc.list_value_length(values).fill_null(0).to_numpy()])
    offsets = pa.array(ends, pa.int32(), mask=np.append(missing.to_numpy(zero_copy_only=False), False))
    items = values.flatten()
    if types.is_map(kind):
        keys, items = items.flatten()
        return pa.MapArray.from_arrays(offsets, _converted(keys, kind.key_type), _converted(items, kind.item_type))
    return pa.ListArray.from_arrays(offsets, _converted(items, kind.value_type))


def _as_text(values: pa.Array) -> pa.Array:
    if types.is_time64(values.type):
        values = values.cast(pa.time64("us"), safe=False)
    return pa.array(map(value_as_text, values.to_pylist()), pa.string())


def value_as_text(value: Any) -> str | None:
    """A value as text, with lists, objects and booleans in JSON."""
    if isinstance(value, list | dict | bool):
        return json.dumps(value, ensure_ascii=False, default=str)
    return None if value is None else str(value)
