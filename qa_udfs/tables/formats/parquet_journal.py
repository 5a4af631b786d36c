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

JOURNAL = "journal"  # its name in the output's work folder
# The end of a file's name, which changes with every rewrite.
REVISION_SUFFIX = r"(\.r[0-9a-f]{8})?(\.parquet)?$"
_TOMBSTONE = b"qa-udfs is replacing this file. If it is not running, run the same command again.\n"


class _Step(NamedTuple):
    old: str
    staged: str | None  # None removes `old`
    temporary: str
    new: str


def new_name() -> str:
    """A name for a new file, which sorts after all earlier ones."""
    return f"part-{time.time_ns()}-{uuid.uuid4().hex[:8]}.parquet"


def stable_name(part: str) -> str:
    """The part of a file's name that stays the same through every rewrite."""
    return re.sub(REVISION_SUFFIX, "", part.rpartition("/")[2], count=1)


def replace_parts(table: str, own_folder: str, staged: dict[str, str | None], check_lock: Callable[[], None]) -> None:
    """Replace each part with its staged file, or delete it if that is None. The staged files lie in `own_folder`."""
    steps = []
    for part, file in staged.items():
        if file:
            files.flush(file)  # the journal must not outlive a file that it names
        temporary, new = (f"{stable_name(part)}.r{uuid.uuid4().hex[:8]}.parquet" for _ in range(2))
        steps.append(_Step(part.rpartition("/")[2], file and file.removeprefix(f"{own_folder}/"), temporary, new))
    check_lock()
    with files.create(f"{own_folder}/{JOURNAL}.draft") as journal:
        journal.write(json.dumps(steps).encode())
    files.publish(f"{own_folder}/{JOURNAL}.draft", f"{own_folder}/{JOURNAL}")
    finish_commit(table, own_folder, check_lock)


def finish_commit(table: str, own_folder: str, check_lock: Callable[[], None]) -> None:
    """Carry out the journal, if there is one. Every step may be done any number of times."""
    for step in _unfinished_steps(own_folder):
        check_lock()
        old, new = f"{table}/{step.old}", f"{table}/{step.new}"
        files.remove(f"{table}/.{step.old}.crc")
        if step.staged is None:
            files.remove(old)
        elif is_local(table):
            _by_renaming(old, f"{own_folder}/{step.staged}", f"{table}/{step.temporary}", new)
        else:
            _by_copying(old, f"{own_folder}/{step.staged}", new)
    files.remove(f"{own_folder}/{JOURNAL}")


def parts_in_journal(own_folder: str) -> set[str]:
    """The names of the files that an unfinished commit is replacing, whose columns may differ from the others'."""
    return {name for step in _unfinished_steps(own_folder) for name in (step.old, step.temporary, step.new)}


def _unfinished_steps(own_folder: str) -> list[_Step]:
    if not files.exists(f"{own_folder}/{JOURNAL}"):
        return []
    with open_binary(f"{own_folder}/{JOURNAL}") as journal:
        return [_Step(*step) for step in json.loads(journal.read())]


def _by_renaming(old: str, staged: str, temporary: str, new: str) -> None:
    """Every row is present exactly once at each moment. The contents are swapped under a temporary name."""
    if files.exists(old):
        files.publish(old, temporary)
    if files.exists(temporary):
        if files.exists(staged):
            files.publish(staged, temporary)
        files.publish(temporary, new)


def _by_copying(old: str, staged: str, new: str) -> None:
    """An object store cannot swap two names at once, so for a moment readers fail, rather than see rows twice."""
    if files.exists(old) and files.exists(staged):
        with files.create(old) as file:
            file.write(_TOMBSTONE)
        files.publish(staged, new)
    if files.exists(new):
        files.remove(old)
