"""Replace some files of a folder with others, so that it ends up with all the old ones or all the new ones.

The new files are written in a work folder on the same file system. The old ones are moved aside, the new ones are
moved in, and only then are the old ones deleted. Empty marker files say how far this has come, so that `settle` can
undo it or finish it after an error or a kill. No move ever lands on a file that was not named as old.
"""

import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import groupby
from typing import BinaryIO

from qa_udfs.errors import OutputError
from qa_udfs.storage.locations import LocalPath, Location
from qa_udfs.storage.manifest import MANIFEST, read_lines
from qa_udfs.storage.ownership import WORK_FOLDER, stored_files

_IN_PLACE = "in_place"  # tasks are writing the files in `claims` straight into the folder
_UNDO = "undo"  # old files are being moved aside
_FINISH = "finish"  # all the old files are aside. This is the commit, and it outranks the other two
_MARKERS = (_IN_PLACE, _UNDO, _FINISH)


@dataclass(frozen=True)
class Replacement:
    folder: Location
    work: Location

    @property
    def new(self) -> Location:
        """The folder in which to write the new files, under the names that they are to have."""
        return self.work / "new"

    @property
    def scratch(self) -> Location:
        """A folder for anything else."""
        return self.work / "scratch"

    @property
    def claims(self) -> Location:
        """The folder in which tasks leave parts of a manifest, each before the files that it lists."""
        return self.work / "claims"

    def is_unfinished(self) -> bool:
        """Whether the folder may now hold only part of a result."""
        return any(name in _MARKERS for name in self.work.children())

    def is_in_place(self) -> bool:
        return (self.work / _IN_PLACE).exists()

    def open_to_tasks(self) -> None:
        """Make the folders in which tasks call `create_in_task`."""
        for folder in (self.new, self.scratch, self.claims):
            folder.make_folder()

    def write_in_place(self) -> Location:
        """Let tasks write the files that they claim straight into the folder, which must be empty, and return it."""
        self._mark(_IN_PLACE)
        return self.folder

    def swap(self, old: Collection[str]) -> None:
        """Replace the files and folders `old` with the new ones. Raises at once if any other file is in the way."""
        new = self.new.children()
        if list(new.values()) == [False] and new.keys() >= set(old) and not self.is_in_place():
            (name,) = new
            if old or not _is_present(self.folder / name):  # one file takes one move, so readers never miss it
                (self.new / name).publish(self.folder / name)
                return
        incoming = list(_free_names(self.new, self.folder, leaving=set(old)))
        self._mark(_UNDO)
        _move_all(self.folder, self.work / "old", old, leaving=True)
        self._mark(_FINISH)
        _move_all(self.new, self.folder, incoming)

    def moved_into(self, place: Location) -> "Replacement":
        """Move a local work folder into the folder `place`, on the same file system."""
        place.make_folder()
        self.work.move(work := place / self.work.name)
        return Replacement(self.folder, work)

    def settle(self, garbage_in: Location | None = None) -> None:
        """Finish a swap that was committed, undo any other, and delete the work folder. It can be repeated.

        Deleting takes a while, so a local work folder may first be moved out of sight, into `garbage_in`.
        """
        present = self.work.children()
        markers = [name for name in _MARKERS if name in present]
        if _FINISH in markers or _UNDO in markers:
            source = self.new if _FINISH in markers else self.work / "old"
            _move_all(source, self.folder, list(_free_names(source, self.folder, resuming=True)))
        if _IN_PLACE in markers and _FINISH not in markers:
            self._remove_claimed()
        for name in markers:
            (self.work / name).remove()
        # A failed job's other tasks may still be writing. Under another name the folder is out of their reach.
        garbage = self.work
        if self.work.is_local and present:
            self.work.move(garbage := (garbage_in or self.work.parent) / f"{self.work.name}-")
            if garbage_in:
                self.work.parent.remove_if_empty()
        garbage.remove()

    def _mark(self, name: str) -> None:
        (self.work / name).create().close()
        (self.work / name).flush()

    def _remove_claimed(self) -> None:
        claimed = {each.name for part in self.claims.part_files() for each in read_lines(part)}
        self.folder.for_each(lambda name: (self.folder / name).remove(), claimed)
        for top in {name.partition("/")[0] for name in claimed if "/" in name}:
            _remove_empty_folder_markers(self.folder / top)


def create_in_task(location: Location) -> BinaryIO:
    """Like `Location.create`, but it makes no folder, so a task that outlives its job leaves nothing in the output."""
    if not isinstance(location, LocalPath):
        return location.create()
    try:
        return location.path.open("wb")
    except FileNotFoundError:
        folder = re.sub(rf"(?s)(.*)/~?{WORK_FOLDER}(-\w+)?/.*", r"\1", location)
        raise OutputError(f"an executor does not see the same folder as the driver at {folder}") from None


def _is_present(location: Location) -> bool:
    """A broken link counts too."""
    return location.is_link() or location.exists()


def _free_names(
    source: Location, target: Location, *, leaving: Collection[str] = (), resuming: bool = False, below: str = ""
) -> Iterator[str]:
    """What to move so that `source` is merged into `target`, once the names `leaving` have left it."""
    incoming = Location(f"{source}/{below}".rstrip("/")).children()
    taken = Location(f"{target}/{below}".rstrip("/")).children() if incoming else {}
    for base, is_folder in incoming.items():
        name = below + base
        if base not in taken and target.is_local and _is_present(target / name):
            base = next((each for each in taken if _folded(each) == _folded(base)), base)  # as on macOS
            taken.setdefault(base, False)
        if base not in taken or below + base in leaving:
            yield name
        elif is_folder and taken[base]:
            yield from _free_names(source, target, leaving=leaving, resuming=resuming, below=f"{name}/")
        elif resuming and not target.is_local and (source / name).info().size == (target / name).info().size:
            yield name  # an object store moves by copying and deleting, and this move stopped in between
        else:
            raise OutputError(f"{target}/{name} is not a file of ours, and is in the way of one; move it away")


def _folded(name: str) -> str:
    return unicodedata.normalize("NFD", name).casefold()


def _move_all(source: Location, target: Location, names: Collection[str], *, leaving: bool = False) -> None:
    folders = [] if source.is_local else _folders_among(source, names)  # an object store cannot move those whole
    inside = [f"{folder}/{each.name}" for folder in folders for each in stored_files(source / folder)]
    moved = {*names, *(name for name in inside if not name.endswith("/"))}.difference(folders)

    def move(name: str) -> None:
        (target / name).parent.make_folder()
        (source / name).move(target / name)

    for _, wave in groupby(sorted(moved, key=_arrival, reverse=leaving), _arrival):
        source.for_each(move, wave)
    for name in folders if leaving else ():
        _remove_empty_folder_markers(source / name)


def _folders_among(root: Location, names: Collection[str]) -> list[str]:
    children = cache(Location.children)
    return [name for name in names if children((root / name).parent).get((root / name).name)]


def _arrival(name: str) -> int:
    """The order in which files move in. They leave in the opposite order.

    Without its log, a Delta table's files would pass for a Parquet table, and without its addresses a list of keys
    would pass for a list of paths. A manifest comes after what it lists.
    """
    return -1 if name.startswith("_delta_log") or name.endswith(".sources") else int(name == MANIFEST)


def _remove_empty_folder_markers(folder: Location) -> None:
    """Delete the markers that an object store keeps for a folder, once it holds no file."""
    for name, is_folder in folder.children().items():
        if is_folder:
            _remove_empty_folder_markers(folder / name)
    folder.remove_if_empty()
