"""Read from a Delta table's log what Spark's reader does not expose."""

import json
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any
from urllib.parse import unquote

import pyarrow.parquet as pq

from qa_udfs.errors import InputError
from qa_udfs.inputs.folder.skipping import DELTA_LOG
from qa_udfs.storage import files
from qa_udfs.storage.locations import absolute, catalog_name, open_binary
from qa_udfs.storage.lookup import is_present

_COMMIT = re.compile(r"\d{20}\.json")
_CHECKPOINT = re.compile(r"\d{20}\.checkpoint\b.*\.(parquet|json)")
_URI = re.compile(r"/|[a-z][a-z0-9+]*:/")
_READERS = 16


def is_delta(location: str) -> bool:
    return not catalog_name(location) and is_present(f"{location}/{DELTA_LOG}")


def log_metadata(table: str) -> dict[str, Any]:
    """The table's newest `metaData` action. Its schema has the names and ids that column mapping uses in the files."""
    for name in reversed(files.names(f"{table}/_delta_log")):
        if _COMMIT.fullmatch(name) or _CHECKPOINT.fullmatch(name):
            for metadata in _metadata_in(f"{table}/_delta_log/{name}"):
                return metadata
    raise InputError(f"the log of the Delta table {table} has no schema")


def compacted_files(table: str) -> frozenset[str]:
    """The table's former files whose rows have only been moved, as by OPTIMIZE, and never changed or deleted.

    A commit does not say which rows went to which of its files. So once any of them loses a row, none of the files
    that they replaced counts.
    """
    moved: set[str] = set()
    changed: set[str] = set()
    for removed, added, only_moves in _commits_newest_first(table):
        is_intact = only_moves and changed.isdisjoint(added)
        for path, had_deletions in removed:
            (moved if is_intact and not had_deletions else changed).add(path)
    return frozenset(_location(table, path) for path in moved - changed)


def _commits_newest_first(table: str) -> Iterator[tuple[list[tuple[str, bool]], list[str], bool]]:
    def summary(name: str) -> tuple[list[tuple[str, bool]], list[str], bool]:
        actions = list(_actions(f"{table}/_delta_log/{name}"))
        removed, added = ([each[kind] for each in actions if kind in each] for kind in ("remove", "add"))
        return (
            [(unquote(each["path"]), bool(each.get("deletionVector"))) for each in removed],
            [unquote(each["path"]) for each in added],
            not any(each["dataChange"] for each in removed + added),
        )

    names = [name for name in reversed(files.names(f"{table}/_delta_log")) if _COMMIT.fullmatch(name)]
    consecutive = [name for age, name in enumerate(names) if int(name[:20]) == int(names[0][:20]) - age]
    with ThreadPoolExecutor(_READERS) as pool:
        yield from pool.map(summary, consecutive)


def _location(table: str, path: str) -> str:
    return absolute(path) if _URI.match(path) else f"{table}/{path}"


def _actions(location: str) -> Iterator[dict[str, Any]]:
    with open_binary(location) as file:
        return (json.loads(line) for line in file.read().splitlines() if line.strip())


def _metadata_in(location: str) -> Iterator[dict[str, Any]]:
    if location.endswith(".json"):
        yield from (action["metaData"] for action in _actions(location) if "metaData" in action)
        return
    with open_binary(location) as file:
        for batch in pq.ParquetFile(file).iter_batches(columns=["metaData.schemaString", "metaData.configuration"]):
            yield from batch.column(0).drop_null().to_pylist() if batch.num_columns else ()
