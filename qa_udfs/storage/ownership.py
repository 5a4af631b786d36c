"""Sort what an output folder holds into the files of its earlier result, which may be replaced, and all others."""

import os
import re
import stat
from collections.abc import Callable, Iterator
from itertools import filterfalse
from typing import NamedTuple

from qa_udfs.storage.locations import LocalPath, Location

WORK_FOLDER = "_qa_udfs"  # holds our scratch files inside an output
# A local output's lock is a file at its top, since torchvision takes any folder there for a class.
LOCK_FILE = ".lock_qa_udfs"
# Where a tree of images is staged if that cannot be done beside it. It sorts last, so classes keep their numbers.
LAST_FOLDER = "~_qa_udfs-staging"
ANY_WORK_FOLDER = re.compile(rf"~?{WORK_FOLDER}(-\w+)?")  # those beside an output too
_WORKING = re.compile(rf"{WORK_FOLDER}|{re.escape(LOCK_FILE)}[-\w]*|{LAST_FOLDER}")
# At the top of an output, these say nothing about what it holds.
_IGNORED = re.compile(rf"{_WORKING.pattern}|\.DS_Store|\._.*|\.git(keep|ignore)|lost\+found|\.nfs[0-9a-f]+", re.DOTALL)


class StoredFile(NamedTuple):
    name: str  # relative to the output. An empty folder is listed too, with a slash at its end
    size: int = 0
    modified: int = 0  # nanoseconds
    changed: int = 0  # the same, but renaming the file counts too
    is_link: bool = False  # a symbolic link, or one of several hard links


OwnFiles = Callable[[StoredFile], bool]  # whether a file belongs to a result


class Ownership(NamedTuple):
    own: list[str]  # the files to replace. A folder that holds no others stands for all that is in it
    foreign: list[str]


def entries(folder: Location) -> list[str]:
    """The names in `folder`, apart from our work folder and what file managers leave behind."""
    return [name for name in sorted(folder.children()) if not _IGNORED.fullmatch(name)]


def folder_ownership(folder: Location, is_own: OwnFiles) -> Ownership:
    own, foreign = list[str](), list[str]()
    for name, is_ours in folder.map_each(lambda file: (file.name, is_own(file)), stored_files(folder)):
        (own if is_ours else foreign).append(name)
    shared = {above for name in foreign for above in folders_above(name)}
    whole = {next((above for above in folders_above(name) if above not in shared), name) for name in own}
    return Ownership(sorted(whole), sorted(name for name in foreign if not _IGNORED.fullmatch(name.partition("/")[0])))


def stored_files(folder: Location) -> Iterator[StoredFile]:
    """Every file below `folder`, apart from those in our work folder. No link is followed."""
    if isinstance(folder, LocalPath):
        for name in filterfalse(_WORKING.fullmatch, folder.children()):
            yield from _local_files(f"{folder.path}/", name)
        return
    root, listed = folder.filesystem()[1], folder.select(allow_not_found=True, recursive=True)
    parents = {each.path.rpartition("/")[0] for each in listed}
    for each in listed:
        name = each.path[len(root) + 1 :]
        if each.path not in parents and name.partition("/")[0] not in (WORK_FOLDER, ""):
            yield StoredFile(name, each.size, each.mtime_ns, each.mtime_ns) if each.is_file else StoredFile(f"{name}/")


def stored_file(folder: Location, name: str) -> StoredFile:
    """One file, which must exist."""
    if isinstance(folder, LocalPath):
        return next(_local_files(f"{folder.path}/", name))
    found = (folder / name).info()
    return StoredFile(name, found.size, found.mtime_ns, found.mtime_ns)


def _local_files(root: str, name: str) -> Iterator[StoredFile]:
    status = os.lstat(root + name)
    if not stat.S_ISDIR(status.st_mode):
        is_link = stat.S_ISLNK(status.st_mode) or status.st_nlink > 1
        yield StoredFile(name, status.st_size, status.st_mtime_ns, status.st_ctime_ns, is_link)
    elif os.access(root + name, os.R_OK) and (inside := LocalPath(root + name).children()):
        for each in inside:
            yield from _local_files(root, f"{name}/{each}")
    else:
        yield StoredFile(f"{name}/")


def folders_above(name: str) -> Iterator[str]:
    """`a` and then `a/b`, for `a/b/c`."""
    return (name[: slash.start()] for slash in re.finditer("/", name))
