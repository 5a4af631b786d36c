"""Walk a folder and sort its files into photos, archives, table files and the rest."""

import os
import stat
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING, NamedTuple

from qa_udfs.imaging.formats import SNIFF_BYTES, sniff_format
from qa_udfs.inputs.attachments.sidecars import group_samples, may_be_companion, name_prefix
from qa_udfs.inputs.file_kinds import FileKind, base_of, is_image_name, kind_by_name
from qa_udfs.inputs.folder.skipping import DEFAULT_SKIPS, SkipRules, is_dotfile
from qa_udfs.storage.locations import LocalPath, Location
from qa_udfs.storage.ownership import ANY_WORK_FOLDER

if TYPE_CHECKING:
    from pyarrow.fs import FileInfo


CANNOT_LIST = "cannot list this folder"


class Entry(NamedTuple):
    """A file or folder that a walk has met."""

    kind: FileKind
    location: Location
    size: int | None = None  # None for a folder
    modified: int | None = None  # nanoseconds
    error: str | None = None

    @property
    def name(self) -> str:
        return base_of(self.location)

    @property
    def version(self) -> tuple[str, int | None, int | None]:
        """What tells this file from any other, and from an earlier one of its name."""
        return self.location, self.size, self.modified


def walk_folder(
    root: Location, *, exclude: Location | None = None, skips: SkipRules = DEFAULT_SKIPS
) -> Iterator[Entry]:
    """Yield every file under `root`, or `root` itself if it is a file, without holding the list in memory.

    The folder `exclude` gets no entry. A folder that `skips` rules out gets one, and is not entered.
    """
    if isinstance(root, LocalPath):
        return _walk_local(str(root.path), exclude, skips.relative_to(root))
    return _walk_store(root, exclude, skips.relative_to(root))


def _walk_local(root: str, exclude: Location | None, skips: SkipRules) -> Iterator[Entry]:
    if not os.path.isdir(root):
        yield _local_file(root)
        return
    excluded = os.path.realpath(exclude.path) if isinstance(exclude, LocalPath) else None
    trees = [os.path.realpath(root) + "/"]  # real folders that are, or will be, walked
    folders, links = [(root, trees[0][:-1])], list[str]()
    start = len(root.rstrip("/")) + 1

    def scan(folder: str, real: str) -> Iterator[Entry]:
        entry = None
        with os.scandir(folder) as entries:
            for entry in entries:
                if not os.path.isdir(entry) if entry.is_symlink() else not entry.is_dir():
                    skipped = skips.check_file(entry.path[start:])
                    yield Entry(skipped, LocalPath.of_path(entry.path), 0) if skipped else _local_file(entry.path)
                elif ANY_WORK_FOLDER.fullmatch(entry.name) or f"{real}/{entry.name}" == excluded:
                    continue
                elif skipped := skips.check_folder(entry.path[start:], root):
                    yield Entry(skipped, LocalPath.of_path(entry.path))
                elif entry.is_symlink():
                    links.append(entry.path)
                elif f"{real}/{entry.name}/" not in trees:
                    folders.append((entry.path, f"{real}/{entry.name}"))
        if entry is None:
            yield Entry(FileKind.EMPTY_FOLDER, LocalPath.of_path(folder))

    while folders or links:
        if not folders:
            # Links come last and in order, so that a folder is always listed under the same name.
            links.sort(reverse=True)
            link = links.pop()
            real = os.path.realpath(link)
            if any(f"{real}/".startswith(tree) for tree in trees) or trees[0].startswith(f"{real.rstrip('/')}/"):
                yield Entry(FileKind.FOLDER_LINK, LocalPath.of_path(link))
                continue
            trees.append(f"{real}/")
            folders.append((link, real))
        folder, real = folders.pop()
        if real == excluded:
            continue
        location = LocalPath.of_path(folder)
        try:
            yield from _without_companions(scan(folder, real), location, location.file_names)
        except OSError as error:
            yield Entry(FileKind.PHOTO, location, error=f"{CANNOT_LIST}: {error.strerror}")


def _local_file(path: str) -> Entry:
    location, kind = LocalPath.of_path(path), _kind(path)
    try:
        status = os.stat(path)
    except OSError as error:
        return Entry(kind, location, error=error.strerror)
    if not stat.S_ISREG(status.st_mode):
        return Entry(FileKind.OTHER, location)
    if (kind is FileKind.OTHER or path.endswith(".zip")) and not path.lower().endswith(".thm"):
        kind = (
            FileKind.PHOTO if sniff_format(location.head(SNIFF_BYTES)) else kind
        )  # a photo saved under a sidecar's name
    return Entry(_or_table(kind, location), location, status.st_size, status.st_mtime_ns)


def _walk_store(root: Location, exclude: Location | None, skips: SkipRules) -> Iterator[Entry]:
    base = root.filesystem()[1]
    if (top := root.info()).is_file:
        yield _stored_file(root, top)
        return
    folders = [root]
    while folders:
        folder = folders.pop()
        try:
            children = folder.listing()
        except (OSError, ValueError) as error:
            yield Entry(FileKind.PHOTO, folder, error=f"{CANNOT_LIST}: {error}")
            continue
        entries = []
        for info in children:
            location = Location(root + info.path.removeprefix(base))
            relative = location[len(root) + 1 :]
            if info.is_file:
                skipped = skips.check_member(relative)
                entries.append(Entry(skipped, location, 0) if skipped else _stored_file(location, info))
            elif location == exclude or ANY_WORK_FOLDER.fullmatch(info.base_name):
                continue
            elif skipped := skips.check_folder(relative, root):
                yield Entry(skipped, location)
            else:
                folders.append(location)
        yield from _without_companions(entries, folder, partial(map, attrgetter("name"), entries))


def _stored_file(location: Location, info: "FileInfo") -> Entry:
    return Entry(_or_table(_kind(location), location), location, info.size, info.mtime_ns)


def _without_companions(
    entries: Iterable[Entry], folder: Location, names: Callable[[], Iterable[str]]
) -> Iterator[Entry]:
    """The entries of one folder, in which masks and labels that lie beside their photo are no photos."""
    undecided = defaultdict(list)
    for entry in entries:
        name = entry.name
        if entry.kind is FileKind.PHOTO and may_be_companion(name) and kind_by_name(name) is FileKind.PHOTO:
            undecided[name_prefix(name)].append(entry)
        else:
            yield entry
    related = defaultdict(list)
    for name in names() if undecided else ():
        if name_prefix(name) in undecided:
            related[name_prefix(name)].append(name)
    for key, members in undecided.items():
        photos = group_samples(related[key], lambda name: (folder / name).head(SNIFF_BYTES))
        for entry in members:
            keeps_row = entry.name in photos or entry.name not in related[key]
            kind = FileKind.MASK if is_image_name(entry.name) else FileKind.OTHER
            yield entry if keeps_row else entry._replace(kind=kind)


def _kind(location: str) -> FileKind:
    kind = kind_by_name(location)
    return FileKind.OTHER if kind is FileKind.PHOTO and is_dotfile(base_of(location)) else kind


def _or_table(kind: FileKind, location: Location) -> FileKind:
    """Hive and some Spark writers leave the extension off a table's parts."""
    name = base_of(location)
    is_part = name.startswith(("part-", "0000")) and "." not in name
    return FileKind.TABLE if is_part and location.head(SNIFF_BYTES).startswith(b"PAR1") else kind
