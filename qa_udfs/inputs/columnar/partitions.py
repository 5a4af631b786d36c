"""The columns that a table's file gets from its place: those of `name=value` folders, its split and its subset."""

import re
from collections.abc import Sequence
from contextlib import suppress
from urllib.parse import unquote

import pyarrow as pa

from qa_udfs.inputs.splits import split_of_table

_NULL = "__HIVE_DEFAULT_PARTITION__"
# As Spark infers them.
_TYPES = (
    (r"-?\d+", pa.int32()),
    (r"-?\d+", pa.int64()),
    (r"-?\d{1,15}(\.\d+)?([eE][-+]?\d+)?", pa.float64()),
    (r"\d{4}-\d\d-\d\d", pa.date32()),
    (r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(\.\d+)?", pa.timestamp("us")),
)


def path_columns(files: Sequence[str], stored: Sequence[str], *, splits: bool) -> list[dict[str, pa.Scalar]]:
    """For each of `files`, which are relative to the table. `stored` names the columns that are in them."""
    places = [_folders(file) for file in files]
    names = list(dict.fromkeys(name for place in places for name in place))
    columns = {name: _typed([place.get(name) for place in places]) for name in names}
    taken = {name.lower() for name in (*stored, *names)}
    if splits:
        split, subset = zip(*map(split_of_table, files), strict=True)
        if any(split) and "split" not in taken:
            columns["split"] = pa.array(split, pa.string())
        if len(set(subset) - {None}) > 1 and "subset" not in taken and not names:
            columns["subset"] = pa.array([each and each.removesuffix("/data") for each in subset], pa.string())
    return [{name: values[number] for name, values in columns.items()} for number in range(len(files))]


def _folders(file: str) -> dict[str, str | None]:
    pairs = (folder.partition("=") for folder in file.split("/")[:-1])
    return {
        unquote(name): None if value in (_NULL, "") else unquote(value)
        for name, is_pair, value in pairs
        if is_pair and name
    }


def _typed(values: list[str | None]) -> pa.Array:
    text, given = pa.array(values, pa.string()), set(filter(None, values))
    for pattern, kind in _TYPES if given else ():
        if all(re.fullmatch(pattern, value) for value in given):
            with suppress(pa.ArrowInvalid):
                typed = text.cast(kind)
                return typed.cast(pa.timestamp("us", "UTC")) if pa.types.is_timestamp(kind) else typed
    return text
