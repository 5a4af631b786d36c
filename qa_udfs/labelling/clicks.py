"""The record of every click, which lies beside the file that the clicks go to, and tells what a copy of it lacks.

It is JSON Lines, and is only ever added to. A line is a list of the changes that were saved together, or `null` where
the user deleted the file to start again.
"""

import errno
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, SoftFileLock

Key = tuple[str, str]  # a row's name as the file spells it, and its image's hash if that is known
_WAIT_SECONDS = 30


class Change(NamedTuple):
    name: str
    sha256: str
    before: str | None  # the label, or None if there was no row
    after: str
    chosen: str = ""
    is_click: bool = True  # or else it is an edit that was found in the file

    @property
    def key(self) -> Key:
        return self.name, self.sha256


def hidden_beside(file: Path, role: str) -> Path:
    """One of our files for `file`. A link is followed, so that all who write the file share them."""
    target = file.resolve()
    return target.with_name(f".{target.name}.qa-udfs-{role}")


class ClickLog:
    def __init__(self, file: Path) -> None:
        self.path, self._lock = hidden_beside(file, "clicks"), hidden_beside(file, "lock")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep out every other process, while the record or its file is read and changed."""
        with ExitStack() as stack:
            try:
                stack.enter_context(FileLock(self._lock, _WAIT_SECONDS))
            except OSError as error:
                if error.errno not in (errno.ENOLCK, errno.EOPNOTSUPP):
                    raise
                stack.enter_context(SoftFileLock(f"{self._lock}ed", _WAIT_SECONDS))  # the file system has no locks
            yield

    def add(self, changes: Sequence[Change]) -> None:
        """They are on disk when this returns."""
        if changes:
            self._append([each._asdict() for each in changes])

    def start_again(self) -> None:
        self._append(None)

    def saves(self) -> list[list[Change]]:
        """The changes since the last fresh start. A line that a kill cut short was never confirmed, and is left out."""
        saves: list[list[Change]] = []
        for line in self.path.read_bytes().splitlines() if self.path.exists() else ():
            with suppress(ValueError, TypeError):
                if (changes := json.loads(line)) is None:
                    saves.clear()
                else:
                    saves.append([Change(**each) for each in changes])
        return saves

    def _append(self, value: object) -> None:
        with self.path.open("a+b") as file:
            file.seek(max(file.tell() - 1, 0))
            file.write(b"\n" * (file.read() not in (b"", b"\n")) + json.dumps(value).encode() + b"\n")
            file.flush()
            os.fsync(file.fileno())


def unseen_clicks(saves: Sequence[Sequence[Change]], labels: Mapping[Key, str | None]) -> list[Change]:
    """The clicks that were made after a copy was taken, given the copy's `labels`, with None where it has no row.

    The copy is taken to date from the last of the moments at which the file was most like it.
    """
    likeness, best, seen = 0, 0, 0
    for number, changes in enumerate(saves, 1):
        for each in changes:
            label = labels[each.key]
            if each.is_click and (each.before or "") != each.after:
                likeness += ((label or "") == each.after) - ((label or "") == (each.before or ""))
        if likeness >= best:
            best, seen = likeness, number
    return [each for changes in saves[seen:] for each in changes if each.is_click]
