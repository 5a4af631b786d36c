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

from qa_udfs.inputs.file_kinds import base_of
from qa_udfs.storage.locations import Location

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
    return re.sub(REVISION_SUFFIX, "", base_of(part), count=1)


def replace_parts(
    table: Location, own_folder: Location, staged: dict[Location, Location | None], check_lock: Callable[[], None]
) -> None:
    """Replace each part with its staged file, or delete it if that is None. The staged files lie in `own_folder`."""
    steps = []
    for part, file in staged.items():
        if file:
            file.flush()  # the journal must not outlive a file that it names
        temporary, new = (f"{stable_name(part)}.r{uuid.uuid4().hex[:8]}.parquet" for _ in range(2))
        steps.append(_Step(part.name, file and file.removeprefix(f"{own_folder}/"), temporary, new))
    check_lock()
    draft = own_folder / f"{JOURNAL}.draft"
    draft.write(json.dumps(steps).encode())
    draft.publish(own_folder / JOURNAL)
    finish_commit(table, own_folder, check_lock)


def finish_commit(table: Location, own_folder: Location, check_lock: Callable[[], None]) -> None:
    """Carry out the journal, if there is one. Every step may be done any number of times."""
    for step in _unfinished_steps(own_folder):
        check_lock()
        old, new = table / step.old, table / step.new
        (table / f".{step.old}.crc").remove()
        if step.staged is None:
            old.remove()
        elif table.is_local:
            _by_renaming(old, own_folder / step.staged, table / step.temporary, new)
        else:
            _by_copying(old, own_folder / step.staged, new)
    (own_folder / JOURNAL).remove()


def parts_in_journal(own_folder: Location) -> set[str]:
    """The names of the files that an unfinished commit is replacing, whose columns may differ from the others'."""
    return {name for step in _unfinished_steps(own_folder) for name in (step.old, step.temporary, step.new)}


def _unfinished_steps(own_folder: Location) -> list[_Step]:
    journal = own_folder / JOURNAL
    return [_Step(*step) for step in json.loads(journal.read())] if journal.exists() else []


def _by_renaming(old: Location, staged: Location, temporary: Location, new: Location) -> None:
    """Every row is present exactly once at each moment. The contents are swapped under a temporary name."""
    if old.exists():
        old.publish(temporary)
    if temporary.exists():
        if staged.exists():
            staged.publish(temporary)
        temporary.publish(new)


def _by_copying(old: Location, staged: Location, new: Location) -> None:
    """An object store cannot swap two names at once, so for a moment readers fail, rather than see rows twice."""
    if old.exists() and staged.exists():
        old.write(_TOMBSTONE)
        staged.publish(new)
    if new.exists():
        old.remove()
