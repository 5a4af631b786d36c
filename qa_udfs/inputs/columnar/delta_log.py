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
from qa_udfs.storage.locations import Location

_COMMIT = re.compile(r"\d{20}\.json")
_CHECKPOINT = re.compile(r"\d{20}\.checkpoint\b.*\.(parquet|json)")
_URI = re.compile(r"/|[a-z][a-z0-9+]*:/")
_READERS = 16
_METADATA_FIELDS = ["metaData.schemaString", "metaData.configuration"]
_PATH_FIELDS = ["add.path", "remove.path", "cdc.path"]


def is_delta(location: Location) -> bool:
    return (location / DELTA_LOG).exists()


def has_commit(table: Location) -> bool:
    """Whether the log holds a version of the table. A first write that failed leaves a log without one."""
    return bool(_commits_and_checkpoints(table))


def logged_files(table: Location) -> set[str]:
    """The paths, as the log spells them once decoded, of the data files of every version that it still records."""
    records = [*_commits_and_checkpoints(table), *(table / DELTA_LOG / "_sidecars").part_files()]

    def paths_in(location: Location) -> list[str]:
        return [unquote(action["path"]) for action in _actions_of(location, _PATH_FIELDS)]

    with ThreadPoolExecutor(_READERS) as pool:
        return set().union(*pool.map(paths_in, records))


def log_metadata(table: Location) -> dict[str, Any]:
    """The table's newest `metaData` action. Its schema has the names and ids that column mapping uses in the files."""
    for location in reversed(_commits_and_checkpoints(table)):
        for metadata in _actions_of(location, _METADATA_FIELDS):
            return metadata
    raise InputError(f"the log of the Delta table {table} has no schema")


def compacted_files(table: Location) -> frozenset[str]:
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


def _commits_and_checkpoints(table: Location) -> list[Location]:
    """Their locations, oldest first."""
    log = table / DELTA_LOG
    return [log / name for name in sorted(log.children()) if _COMMIT.fullmatch(name) or _CHECKPOINT.fullmatch(name)]


def _commits_newest_first(table: Location) -> Iterator[tuple[list[tuple[str, bool]], list[str], bool]]:
    def summary(name: str) -> tuple[list[tuple[str, bool]], list[str], bool]:
        actions = list(_actions(table / DELTA_LOG / name))
        removed, added = ([each[kind] for each in actions if kind in each] for kind in ("remove", "add"))
        return (
            [(unquote(each["path"]), bool(each.get("deletionVector"))) for each in removed],
            [unquote(each["path"]) for each in added],
            not any(each["dataChange"] for each in removed + added),
        )

    names = [name for name in sorted((table / DELTA_LOG).children(), reverse=True) if _COMMIT.fullmatch(name)]
    consecutive = [name for age, name in enumerate(names) if int(name[:20]) == int(names[0][:20]) - age]
    with ThreadPoolExecutor(_READERS) as pool:
        yield from pool.map(summary, consecutive)


def _location(table: Location, path: str) -> str:
    return Location.parse(path) if _URI.match(path) else f"{table}/{path}"


def _actions(location: Location) -> Iterator[dict[str, Any]]:
    return (json.loads(line) for line in location.read().splitlines() if line.strip())


def _actions_of(location: Location, fields: list[str]) -> Iterator[dict[str, Any]]:
    """The actions in a commit or a checkpoint of the kinds that `fields` name, each with at least those fields."""
    if location.endswith(".json"):
        kinds = {field.partition(".")[0] for field in fields}
        yield from (action[kind] for action in _actions(location) for kind in kinds & action.keys())
        return
    with location.open() as file:
        for batch in pq.ParquetFile(file).iter_batches(columns=fields):
            for column in batch.columns:
                yield from column.drop_null().to_pylist()
