"""Replace several files of a Parquet folder as one commit, which the next run finishes if this one dies.

A rewritten file gets a new name. Spark remembers the length of each file that it has listed, and finds no rows
in a longer file of the same name; it must fail instead.
"""

import json
import re
import time
import uuid
from collections.abc import Callable
from typing import NamedTuple

from qa_udfs.storage import files
from qa_udfs.storage.locations import is_local, open_binary

# What follows the part of a file's name that stays the same through every rewrite.
REVISION_SUFFIX = r"(\.r[0-9a-f]{8})?(\.parquet)?$"
_TOMBSTONE = b"qa-udfs is replacing this file. If it is not running, run the same command again.\n"


class _Step(NamedTuple):
    old: str
    staged: str | None  # None removes `old`
    passing: str
    new: str


def new_name() -> str:
    """Sorts after the names given before it."""
    return f"part-{time.time_ns()}-{uuid.uuid4().hex[:8]}.parquet"


def stable_name(part: str) -> str:
    return re.sub(REVISION_SUFFIX, "", part.rpartition("/")[2], count=1)


def replace_parts(table: str, home: str, staged: dict[str, str | None], check_lock: Callable[[], None]) -> None:
    """Put each staged file in the place of its part, in order. They must lie under `home`, our folder in `table`."""
    steps = []
    for part, file in staged.items():
        if file and is_local(file):
            files.publish(file, file)  # flushes it: the journal must not outlive a file that it names
        passing, new = (f"{stable_name(part)}.r{uuid.uuid4().hex[:8]}.parquet" for _ in range(2))
        steps.append(_Step(part.rpartition("/")[2], file and file.removeprefix(f"{home}/"), passing, new))
    check_lock()
    with files.create(f"{home}/journal.draft") as journal:
        journal.write(json.dumps(steps).encode())
    files.publish(f"{home}/journal.draft", f"{home}/journal")
    finish_commit(table, home, check_lock)


def finish_commit(table: str, home: str, check_lock: Callable[[], None]) -> None:
    """Carry out the journal, if there is one. Every step may be done any number of times."""
    if not files.exists(f"{home}/journal"):
        return
    with open_binary(f"{home}/journal") as journal:
        steps = [_Step(*step) for step in json.loads(journal.read())]
    for step in steps:
        check_lock()
        old, new = f"{table}/{step.old}", f"{table}/{step.new}"
        files.remove(f"{table}/.{step.old}.crc")
        if step.staged is None:
            files.remove(old)
        elif is_local(table):
            _by_renaming(old, f"{home}/{step.staged}", f"{table}/{step.passing}", new)
        else:
            _by_copying(old, f"{home}/{step.staged}", new)
    files.remove(f"{home}/journal")


def _by_renaming(old: str, staged: str, passing: str, new: str) -> None:
    """The rows are there once at every moment, and the contents change under a name that lasts an instant."""
    if files.exists(old):
        files.publish(old, passing)
    if files.exists(passing):
        if files.exists(staged):
            files.publish(staged, passing)
        files.publish(passing, new)


def _by_copying(old: str, staged: str, new: str) -> None:
    """An object store cannot swap two names at once, so for a moment readers fail, rather than see rows twice."""
    if files.exists(old) and files.exists(staged):
        with files.create(old) as file:
            file.write(_TOMBSTONE)
        files.publish(staged, new)
    if files.exists(new):
        files.remove(old)
