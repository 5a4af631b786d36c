"""Replace some files of a folder with others, so that it ends up with all the old ones or all the new ones.

The new files are written in a work folder on the same file system. The old ones are moved aside, the new ones are
moved in, and only then are the old ones deleted. Empty marker files say how far this has come, so that `settle` can
undo it or finish it after an error or a kill. No move ever lands on a file that was not named as old.
"""

import os
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import groupby
from typing import BinaryIO

from qa_udfs.errors import OutputError
from qa_udfs.storage import files
from qa_udfs.storage.locations import is_local, local_path
from qa_udfs.storage.manifest import MANIFEST, read_lines
from qa_udfs.storage.ownership import WORK_FOLDER, stored_files

_IN_PLACE = "in_place"  # tasks are writing the files in `claims` straight into the folder
_UNDO = "undo"  # old files are being moved aside
_FINISH = "finish"  # all the old files are aside. This is the commit, and it outranks the other two
_MARKERS = (_IN_PLACE, _UNDO, _FINISH)


@dataclass(frozen=True)
class Replacement:
    folder: str
    work: str

    @property
    def new(self) -> str:
        """The folder in which to write the new files, under the names that they are to have."""
        return f"{self.work}/new"

    @property
    def scratch(self) -> str:
        """A folder for anything else."""
        return f"{self.work}/scratch"

    @property
    def claims(self) -> str:
        """The folder in which tasks leave parts of a manifest, each before the files that it lists."""
        return f"{self.work}/claims"

    def is_unfinished(self) -> bool:
        """Whether the folder may now hold only part of a result."""
        return any(name in _MARKERS for name in files.children(self.work))

    def is_in_place(self) -> bool:
        return files.exists(f"{self.work}/{_IN_PLACE}")

    def open_to_tasks(self) -> None:
        """Make the folders in which tasks call `create_in_task`."""
        for folder in (self.new, self.scratch, self.claims):
            files.make_folder(folder)

    def write_in_place(self) -> str:
        """Let tasks write the files that they claim straight into the folder, which must be empty, and return it."""
        self._mark(_IN_PLACE)
        return self.folder

    def swap(self, old: Collection[str]) -> None:
        """Replace the files and folders `old` with the new ones. Raises at once if any other file is in the way."""
        new = files.children(self.new)
        if list(new.values()) == [False] and new.keys() >= set(old) and not self.is_in_place():
            (name,) = new
            if old or not _is_present(f"{self.folder}/{name}"):  # one file takes one move, so readers never miss it
                files.publish(f"{self.new}/{name}", f"{self.folder}/{name}")
                return
        incoming = list(_free_names(self.new, self.folder, leaving=set(old)))
        self._mark(_UNDO)
        _move_all(self.folder, f"{self.work}/old", old, leaving=True)
        self._mark(_FINISH)
        _move_all(self.new, self.folder, incoming)

    def settle(self) -> None:
        """Finish a swap that was committed, undo any other, and delete the work folder. It can be repeated."""
        present = files.children(self.work)
        markers = [name for name in _MARKERS if name in present]
        if _FINISH in markers or _UNDO in markers:
            source = self.new if _FINISH in markers else f"{self.work}/old"
            _move_all(source, self.folder, list(_free_names(source, self.folder, resuming=True)))
        if _IN_PLACE in markers and _FINISH not in markers:
            self._remove_claimed()
        for name in markers:
            files.remove(f"{self.work}/{name}")
        # A failed job's other tasks may still be writing. Under another name the folder is out of their reach.
        garbage = f"{self.work}-" if is_local(self.work) and present else self.work
        if garbage != self.work:
            files.move(self.work, garbage)
        files.remove(garbage)

    def _mark(self, name: str) -> None:
        files.create(f"{self.work}/{name}").close()
        files.flush(f"{self.work}/{name}")

    def _remove_claimed(self) -> None:
        claimed = {each.name for part in files.part_files(self.claims) for each in read_lines(part)}
        files.for_each(self.folder, lambda name: files.remove(f"{self.folder}/{name}"), claimed)
        for top in {name.partition("/")[0] for name in claimed if "/" in name}:
            _remove_hollow(f"{self.folder}/{top}")


def create_in_task(location: str) -> BinaryIO:
    """Like `files.create`, but it makes no folder, so a task that outlives its job leaves nothing in the output."""
    if not is_local(location):
        return files.create(location)
    try:
        return local_path(location).open("wb")
    except FileNotFoundError:
        folder = location.rpartition(f"/{WORK_FOLDER}/")[0]
        raise OutputError(f"an executor does not see the same folder as the driver at {folder}") from None


def _is_present(location: str) -> bool:
    """A broken link counts too."""
    return os.path.lexists(local_path(location)) if is_local(location) else files.exists(location)


def _free_names(
    source: str, target: str, *, leaving: Collection[str] = (), resuming: bool = False, below: str = ""
) -> Iterator[str]:
    """What to move so that `source` is merged into `target`, once the names `leaving` have left it."""
    incoming = files.children(f"{source}/{below}".rstrip("/"))
    taken = files.children(f"{target}/{below}".rstrip("/")) if incoming else {}
    for base, is_folder in incoming.items():
        name = below + base
        if base not in taken and is_local(target) and _is_present(f"{target}/{name}"):
            base = next((each for each in taken if _folded(each) == _folded(base)), base)  # as on macOS
            taken.setdefault(base, False)
        if base not in taken or below + base in leaving:
            yield name
        elif is_folder and taken[base]:
            yield from _free_names(source, target, leaving=leaving, resuming=resuming, below=f"{name}/")
        elif resuming and not is_local(target) and len({files.info(f"{x}/{name}").size for x in (source, target)}) == 1:
            yield name  # an object store moves by copying and deleting, and this move stopped in between
        else:
            raise OutputError(f"{target}/{name} is not a file of ours, and is in the way of one; move it away")


def _folded(name: str) -> str:
    return unicodedata.normalize("NFD", name).casefold()


def _move_all(source: str, target: str, names: Collection[str], *, leaving: bool = False) -> None:
    folders = [] if is_local(source) else _folders_among(source, names)  # an object store cannot move those whole
    inside = [f"{folder}/{each.name}" for folder in folders for each in stored_files(f"{source}/{folder}")]
    moved = {*names, *(name for name in inside if not name.endswith("/"))}.difference(folders)

    def move(name: str) -> None:
        files.make_folder(f"{target}/{name}".rpartition("/")[0])
        files.move(f"{source}/{name}", f"{target}/{name}")

    for _, wave in groupby(sorted(moved, key=_arrival, reverse=leaving), _arrival):
        files.for_each(source, move, wave)
    for name in folders if leaving else ():
        _remove_hollow(f"{source}/{name}")


def _folders_among(root: str, names: Collection[str]) -> list[str]:
    children = cache(files.children)
    places = ((name, *f"{root}/{name}".rsplit("/", 1)) for name in names)
    return [name for name, parent, base in places if children(parent).get(base)]


def _arrival(name: str) -> int:
    """The order in which files move in. They leave in the opposite order.

    Without its log, a Delta table's files would pass for a Parquet table, and without its addresses a list of keys
    would pass for a list of paths. A manifest must be newer than what it lists.
    """
    return -1 if name.startswith("_delta_log") or name.endswith(".sources") else int(name == MANIFEST)


def _remove_hollow(folder: str) -> None:
    """Delete the markers that an object store keeps for a folder, once it holds no file."""
    for name, is_folder in files.children(folder).items():
        if is_folder:
            _remove_hollow(f"{folder}/{name}")
    files.remove_empty(folder)
