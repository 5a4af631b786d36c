"""The JSON record that a downloader such as img2dataset writes for each sample of a shard, as columns."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from qa_udfs.inputs.file_kinds import base_of

LARGEST_RECORD = 2**16  # bytes; a larger file holds annotations, and no values to filter on
MOST_COLUMNS = 100
_LONGEST_KEY = 100
_OURS = {"path", "status", "error", "sha256", "width"}  # our own exports' records have all of these

ColumnTypes = dict[str, str | None]  # Spark SQL's names, or None for a column that is always null


def parse_record(data: bytes, key: str) -> dict[str, Any]:
    """The values of the sample `key`. Anything but a JSON object has none, and neither has a row that we wrote."""
    try:
        record = json.loads(data)
    except (ValueError, RecursionError):
        return {}
    if not isinstance(record, dict) or record.keys() >= _OURS:
        return {}
    if record.get("key") == base_of(key):  # the row has that already
        del record["key"]
    return {name: value for name, value in record.items() if name.isprintable() and 0 < len(name) <= _LONGEST_KEY}


def as_text(record: Mapping[str, Any]) -> str:
    """The record in JSON with every value as text, which Spark casts once the types of all shards are known."""
    texts = {name: value if isinstance(value, str | None) else json.dumps(value) for name, value in record.items()}
    return json.dumps(texts)


def types_of(record: Mapping[str, Any]) -> ColumnTypes:
    return {name: _type_of(value) for name, value in record.items()}


def common_types(some: Iterable[ColumnTypes]) -> ColumnTypes:
    """For each of the first MOST_COLUMNS keys, a type that holds all its values."""
    common: ColumnTypes = {}
    for name, kind in (pair for types in some for pair in types.items()):
        if name in common or len(common) < MOST_COLUMNS:
            kinds = {kind, common.get(name)} - {None}
            wider = "double" if kinds == {"long", "double"} else "string"
            common[name] = wider if len(kinds) > 1 else next(iter(kinds), None)
    return common


def _type_of(value: Any) -> str | None:
    if isinstance(value, bool):
        return "boolean"
    if isinstance(value, int) and abs(value) < 2**63:
        return "long"
    return None if value is None else "double" if isinstance(value, float) else "string"
