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
from qa_udfs.storage import files
from qa_udfs.storage.locations import containment_test, from_local, is_local, local_path
from qa_udfs.storage.lock import exclusive
from qa_udfs.storage.ownership import WORK_FOLDER, Survey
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
    folder: str  # where the result's files lie
    work: str  # our own folder, on the same file system

    @classmethod
    def of_folder(cls, location: str) -> "Output":
        """The work lies inside, since the folder may be a mount point, a link, or all that executors can reach."""
        _refuse_broken_link(location)
        return cls(location, f"{location}/{WORK_FOLDER}")

    @classmethod
    def of_file(cls, location: str) -> tuple["Output", str]:
        """The output for a single file, and that file's name in it. A link is followed."""
        _refuse_broken_link(location)
        real = from_local(os.path.realpath(local_path(location))) if is_local(location) else location
        folder, _, name = real.rpartition("/")
        return cls(folder, f"{folder}/{WORK_FOLDER}-{hashlib.sha256(name.encode()).hexdigest()[:16]}"), name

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
        above = local_path(self.work).parents if is_local(self.work) else ()
        missing = [folder for folder in above if not folder.exists()]
        try:
            with exclusive(self.work) as check_lock:
                for each in self._replacements():
                    each.settle()
                yield LockedOutput(self.folder, self.work, check_lock)
        except BaseException:
            for folder in missing:
                files.remove_empty(str(folder))
            raise

    def _replacements(self) -> list[Replacement]:
        names = (name for name in files.names(self.work) if name.startswith(_REPLACEMENT))
        return [Replacement(self.folder, f"{self.work}/{name}") for name in names]


@dataclass(frozen=True)
class LockedOutput:
    folder: str
    work: str
    check_lock: Callable[[], None]  # raises if another run has taken over

    @contextmanager
    def replacing(self, stage: Stage, rows: int, survey: Callable[[], Survey]) -> Iterator[Staged]:
        """Stage a result of `rows` rows. If the block succeeds, it replaces the files that `survey` calls own."""
        survey()  # it may refuse, which is best done before the work
        # A run that has lost its lease may still be writing, so no two runs share a folder.
        replacement = Replacement(self.folder, f"{self.work}/{_REPLACEMENT}{uuid.uuid4().hex}")
        try:
            staged = stage(replacement)
            check_count(self.folder, staged.rows + staged.left_out, rows)
            yield staged
            old = Survey([], []) if replacement.is_in_place() else survey()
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


def check_count(location: str, written: int, expected: int) -> None:
    """Raise unless as many rows were written for `location` as were meant to be."""
    if written != expected:
        raise OutputError(
            f"{written:,} rows were written for {location} in place of {expected:,}, so nothing was replaced; every"
            " executor must see the same folder there as the driver, and the input must not change meanwhile"
        )


def refuse_overlap(output: str, *sources: str) -> None:
    """Raise if `output` is, or contains, any of `sources`."""
    if source := next(filter(containment_test(output), sources), None):
        raise OutputError(f"the output {output} is or holds the input {source}; choose another place")


def _refuse_broken_link(location: str) -> None:
    if is_local(location) and (path := local_path(location)).is_symlink() and not path.exists():
        raise OutputError(f"{location} is a link to {path.readlink()}, which does not exist")
