"""The one way in which a command writes its output: lock it, stage the result, count it, and only then replace."""

import hashlib
import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import NamedTuple

from qa_udfs.console import say
from qa_udfs.errors import OutputError
from qa_udfs.storage.locations import LocalPath, Location
from qa_udfs.storage.lock import exclusive
from qa_udfs.storage.ownership import LAST_FOLDER, LOCK_FILE, WORK_FOLDER, Ownership
from qa_udfs.storage.replacement import Replacement
from qa_udfs.storage.write_failures import naming_failures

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
    file: Location | None = None  # as the user named it, if the result is one file

    @classmethod
    def of_folder(cls, location: Location) -> "Output":
        """The work lies inside, since the folder may be a mount point, a link, or all that executors can reach."""
        _refuse_broken_link(location)
        return cls(location, location / WORK_FOLDER)

    @classmethod
    def of_file(cls, location: Location) -> tuple["Output", str]:
        """The output for a single file, and that file's name in it. A link is followed."""
        _refuse_broken_link(location)
        real = _real(location)
        return cls(real.parent, _work_beside(real), location), real.name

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
        is_local_folder = self.folder.is_local and self.work == self.folder / WORK_FOLDER
        outer = [_work_beside(_real(self.folder), "_tree"), self.folder / LAST_FOLDER] if is_local_folder else []
        try:
            with (
                naming_failures(self.file or self.folder, self.work, *outer, *map(str, missing)),
                exclusive(self.work) as check_lock,
            ):
                for each in self._replacements():
                    each.settle()
                for place in outer:
                    with suppress(PermissionError):
                        place.remove()
                if is_local_folder:
                    self.work.remove_if_empty()
                yield LockedOutput(self.folder, self.work, check_lock, outer)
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
    places_for_trees: Sequence[Location] = ()  # the one beside a local folder, and the one inside it

    @contextmanager
    def replacing(
        self, stage: Stage, rows: int, ownership: Callable[[], Ownership], *, has_classes: bool = False
    ) -> Iterator[Staged]:
        """Stage a result of `rows` rows. If the block succeeds, it replaces the files that `ownership` calls own.

        If the old result or the new one `has_classes`, loaders take any folder in it for one, so it is staged outside.
        """
        ownership()  # it may refuse, which is best done before the work
        outside = self._place_for_tree() if has_classes and self.places_for_trees else None
        # A run that has lost its lease may still be writing, so no two runs share a folder.
        replacement = Replacement(self.folder, (outside or self.work) / f"{_REPLACEMENT}{uuid.uuid4().hex}")
        try:
            staged = stage(replacement)
            check_count(self.folder, staged.rows + staged.left_out, rows)
            yield staged
            old = Ownership([], []) if replacement.is_in_place() else ownership()
            self.check_lock()
            if staged.transaction:
                staged.transaction()
            else:
                # The record of a swap that is under way must stay with the folder, wherever that is moved.
                replacement = replacement.moved_into(self.work) if outside else replacement
                replacement.swap(old.own)
        finally:
            if replacement.is_unfinished():
                self.check_lock()  # a run that has taken over settles it
            replacement.settle(outside)
            if outside:
                outside.remove_if_empty()
        if old.foreign:
            count = f"{len(old.foreign):,} other files, such as " if old.foreign[1:] else ""
            say(f"warning: {self.folder} also holds {count}{old.foreign[0]}, which we did not write and have left")

    def _place_for_tree(self) -> Location:
        """A new folder beside the output, or inside it if no file can be moved in from there."""
        beside, inside = map(LocalPath, self.places_for_trees)
        try:
            beside.make_folder()
            shutil.copymode(LocalPath(self.folder).path, beside.path)
            (beside / "probe").path.touch()
            (beside / "probe").path.rename(probe := LocalPath(self.folder / f"{LOCK_FILE}-probe").path)
            probe.unlink()
        except OSError:  # the output is a mount point, or its parent cannot be written
            with suppress(OSError):
                beside.remove()
            inside.make_folder()
            return inside
        return beside


def check_count(location: Location, written: int, expected: int) -> None:
    """Raise unless as many rows were written for `location` as were meant to be."""
    if written != expected:
        raise OutputError(
            f"{written:,} rows were written for {location} in place of {expected:,}, so nothing was replaced; every"
            " executor must see the same folder there as the driver, and the input must not change meanwhile"
        )


def _real(location: Location) -> Location:
    return LocalPath.of_path(os.path.realpath(location.path)) if isinstance(location, LocalPath) else location


def _work_beside(real: Location, suffix: str = "") -> Location:
    return real.parent / f"{WORK_FOLDER}-{hashlib.sha256(real.name.encode()).hexdigest()[:16]}{suffix}"


def _refuse_broken_link(location: Location) -> None:
    if location.is_link() and not location.exists():
        raise OutputError(f"{location} is a link to {LocalPath(location).path.readlink()}, which does not exist")
