"""The one way in which a command writes its output: lock it, stage the result, count it, and only then replace."""

import hashlib
import os
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from qa_udfs.console import say
from qa_udfs.errors import OutputError
from qa_udfs.storage.locations import LocalPath, Location
from qa_udfs.storage.lock import exclusive
from qa_udfs.storage.ownership import WORK_FOLDER, Ownership
from qa_udfs.storage.replacement import Replacement

_REPLACEMENT = ".replacement-"  # starts the name of a Replacement's work folder, which the dot hides from loaders


class Staged(NamedTuple):
    """What has been written for an output, and is not yet in it."""

    rows: int  # as the driver finds them in the staged files
    left_out: int = 0  # rows that were not written for a reason that `warnings` gives
    warnings: Sequence[str] = ()
    transaction: Callable[[], None] | None = None  # commits it, for a table that replaces its own files


Stage = Callable[[Replacement], Staged]


@dataclass(frozen=True)
class Output:
    folder: Location  # where the result's files lie
    work: Location  # our own folder, on the same file system

    @classmethod
    def of_folder(cls, location: Location) -> "Output":
        """The work lies inside, since the folder may be a mount point, a link, or all that executors can reach."""
        _refuse_broken_link(location)
        return cls(location, location / WORK_FOLDER)

    @classmethod
    def of_file(cls, location: Location) -> tuple["Output", str]:
        """The output for a single file, and that file's name in it. A link is followed."""
        _refuse_broken_link(location)
        real = LocalPath.of_path(os.path.realpath(location.path)) if isinstance(location, LocalPath) else location
        work = f"{WORK_FOLDER}-{hashlib.sha256(real.name.encode()).hexdigest()[:16]}"
        return cls(real.parent, real.parent / work), real.name

    def is_unfinished(self) -> bool:
        """Whether a run is replacing the result, or was killed while it did."""
        return any(each.is_unfinished() for each in self._replacements())

    def recover(self) -> None:
        """Make the result whole again after a kill. Call this before looking at what the folder holds."""
        if self.is_unfinished():
            with self.locked():
                pass

    @contextmanager
    def locked(self) -> Iterator["LockedOutput"]:
        """Wait for any other writer, and settle what a killed one left. A failure leaves no new empty folders."""
        above = self.work.path.parents if isinstance(self.work, LocalPath) else ()
        missing = [folder for folder in above if not folder.exists()]
        try:
            with exclusive(self.work) as check_lock:
                for each in self._replacements():
                    each.settle()
                yield LockedOutput(self.folder, self.work, check_lock)
        except BaseException:
            for folder in missing:
                LocalPath(str(folder)).remove_if_empty()
            raise

    def _replacements(self) -> list[Replacement]:
        names = (name for name in sorted(self.work.children()) if name.startswith(_REPLACEMENT))
        return [Replacement(self.folder, self.work / name) for name in names]


@dataclass(frozen=True)
class LockedOutput:
    folder: Location
    work: Location
    check_lock: Callable[[], None]  # raises if another run has taken over

    @contextmanager
    def replacing(self, stage: Stage, rows: int, ownership: Callable[[], Ownership]) -> Iterator[Staged]:
        """Stage a result of `rows` rows. If the block succeeds, it replaces the files that `ownership` calls own."""
        ownership()  # it may refuse, which is best done before the work
        # A run that has lost its lease may still be writing, so no two runs share a folder.
        replacement = Replacement(self.folder, self.work / f"{_REPLACEMENT}{uuid.uuid4().hex}")
        try:
            staged = stage(replacement)
            check_count(self.folder, staged.rows + staged.left_out, rows)
            yield staged
            old = Ownership([], []) if replacement.is_in_place() else ownership()
            self.check_lock()
            if staged.transaction:
                staged.transaction()
            else:
                replacement.swap(old.own)
        finally:
            if replacement.is_unfinished():
                self.check_lock()  # a run that has taken over settles it
            replacement.settle()
        if old.foreign:
            count = f"{len(old.foreign):,} other files, such as " if old.foreign[1:] else ""
            say(f"warning: {self.folder} also holds {count}{old.foreign[0]}, which we did not write and have left")


def check_count(location: Location, written: int, expected: int) -> None:
    """Raise unless as many rows were written for `location` as were meant to be."""
    if written != expected:
        raise OutputError(
            f"{written:,} rows were written for {location} in place of {expected:,}, so nothing was replaced; every"
            " executor must see the same folder there as the driver, and the input must not change meanwhile"
        )


def _refuse_broken_link(location: Location) -> None:
    if location.is_link() and not location.exists():
        raise OutputError(f"{location} is a link to {LocalPath(location).path.readlink()}, which does not exist")
