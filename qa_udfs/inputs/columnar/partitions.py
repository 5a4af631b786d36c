"""The columns that a table's file gets from its path: Hive partitions, the split and the subset."""

import re
from collections.abc import Sequence
from contextlib import suppress
from urllib.parse import unquote

import pyarrow as pa

from qa_udfs.inputs.splits import split_of_table

# pyarrow infers only int32 or text for a partition's values. These are the types that Spark infers, in order.
_TYPES = (
    (r"-?\d+", pa.int32()),
    (r"-?\d+", pa.int64()),
    (r"-?\d{1,15}(\.\d+)?([eE][-+]?\d+)?", pa.float64()),
    (r"\d{4}-\d\d-\d\d", pa.date32()),
    (r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(\.\d+)?", pa.timestamp("us")),
)


def path_columns(paths: Sequence[str], stored: Sequence[str], *, splits: bool) -> dict[str, pa.Array]:
    """Columns with a value for each of `paths`, which are relative to the table. `stored` are the files' own."""
    names = list(
        dict.fromkeys(unquote(name) for path in paths for name in re.findall(r"(?:^|/)([^/=]+)=(?=.*/)", path))
    )
    partitions = [_partition_values(path, names) for path in paths] if names else []
    columns = {name: _typed([each.get(name) or None for each in partitions]) for name in names}
    taken = {name.lower() for name in (*stored, *names)}
    if splits:
        split, subset = zip(*map(split_of_table, paths), strict=True)
        if any(split) and "split" not in taken:
            columns["split"] = pa.array(split, pa.string())
        if len(set(subset) - {None}) > 1 and "subset" not in taken and not names:
            columns["subset"] = pa.array([each and each.removesuffix("/data") for each in subset], pa.string())
    return columns


def _partition_values(path: str, names: list[str]) -> dict[str, str | None]:
    from pyarrow.dataset import HivePartitioning, get_partition_keys  # it loads pandas

    schema = pa.schema([(name, pa.string()) for name in names])
    try:
        return get_partition_keys(HivePartitioning(schema).parse(path))
    except pa.ArrowInvalid:  # the folder's name has a percent sign that escapes no text
        return get_partition_keys(HivePartitioning(schema, segment_encoding="none").parse(path))


def _typed(values: list[str | None]) -> pa.Array:
    text, given = pa.array(values, pa.string()), set(filter(None, values))
    for pattern, kind in _TYPES if given else ():
        if all(re.fullmatch(pattern, value) for value in given):
            with suppress(pa.ArrowInvalid):
                typed = text.cast(kind)
                return typed.cast(pa.timestamp("us", "UTC")) if pa.types.is_timestamp(kind) else typed
    return text
