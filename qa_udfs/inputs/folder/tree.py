"""Every file of a dataset by its relative name, whether it is loose or lies in an archive."""

import heapq
import io
import pickle
import posixpath
import re
import tempfile
import threading
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, BinaryIO, NamedTuple, TypeVar

from qa_udfs.imaging.status import Limits
from qa_udfs.inputs.address import Address
from qa_udfs.inputs.file_kinds import FileKind, base_of, extension, folder_of, is_image_name, stem_of
from qa_udfs.inputs.lists.resolving import unicode_spellings
from qa_udfs.inputs.reader import Reader, as_photo_error
from qa_udfs.storage.locations import Location

Item = TypeVar("Item")
Result = TypeVar("Result")
ABSOLUTE_PATH = re.compile(r"[/\\]|\w+:[/\\]")  # on any system, or a URI
_RUN_FILES = 5_000
_LARGEST_MEMBER = Limits(max_megabytes=4096)  # a member of an archive is unpacked in memory
_SKIPPED = (FileKind.HIDDEN, FileKind.EXCLUDED)


class TreeFile(NamedTuple):
    name: str  # below the dataset. A member of an archive is named as if the archive were unpacked
    kind: FileKind
    path: str  # what `path` is, or would be, in its row
    size: int | None = None  # None for a folder that was not entered
    modified: int | None = None
    member: Address | None = None

    def __hash__(self) -> int:
        return hash(self.name)

    @property
    def address(self) -> Address:
        return self.member or Address(self.path, self.size, self.modified)

    @property
    def is_readable(self) -> bool:
        return self.kind not in _SKIPPED and self.size is not None

    @property
    def is_image(self) -> bool:
        return self.kind is FileKind.PHOTO and is_image_name(self.name)


class FileTree:
    """The files wait in a temporary file, since there may be millions. Only `by_name` holds them all in memory."""

    def __init__(self, root: Location) -> None:
        self.root = root
        self.extensions: dict[str, Counter[str]] = defaultdict(Counter)  # by folder, of the files that are not skipped
        self.links: dict[str, str] = {}  # each symbolic link to another folder of the tree, and that folder
        self.named_masks: list[TreeFile] = []  # the files of the kind MASK
        self._excluded: set[str] = set()  # the folders that --exclude skips, and the files without their extensions
        self._spool = tempfile.TemporaryFile()  # noqa: SIM115
        self._runs: dict[str, list[int]] = defaultdict(list)  # where in it each folder's files are
        self._folder, self._waiting = "", list[tuple[Any, ...]]()
        self._of_thread = threading.local()

    def name_of(self, location: str) -> str:
        """The name of a loose file."""
        return Location(location).decoded[len(self.root.decoded) + 1 :] or base_of(location)

    def add(self, file: TreeFile) -> None:
        folder = folder_of(file.name)
        if folder != self._folder or len(self._waiting) == _RUN_FILES:
            self._flush()
        self._folder = folder
        self._waiting.append(tuple(file))
        if file.kind is FileKind.MASK:
            self.named_masks.append(file)
        if file.kind is FileKind.EXCLUDED:
            self._excluded.add(file.name if file.size is None else join(folder, stem_of(file.name)))
        if file.is_readable:
            self.extensions[folder][extension(file.name)] += 1

    def add_archives(self, members: Mapping[str, Sequence[TreeFile]]) -> None:
        """Add each archive's members, which are named as in the archive.

        They go into the archive's own folder, as COCO's zips of images and of annotations are meant to. They go into
        a folder named after the archive where they would otherwise mix with other files.
        """
        members = {at: [each._replace(name=_inside(each.name)) for each in some] for at, some in members.items()}
        if not members:
            return
        loose = [each for each in self if each.kind is not FileKind.ARCHIVE]
        places = {at: _places(some, folder_of(self.name_of(at))) for at, some in members.items()}
        users = Counter(place for each in (_places(loose, ""), *places.values()) for place in each)
        is_alone = len(members) == 1 and not any(each.is_image for each in loose)
        taken = {folder for each in self.extensions for folder in folders_up(each)}
        for archive, some in members.items():
            name = self.name_of(archive)
            has_top_files = any("/" not in each.name for each in some)
            mixes = any(users[place] > 1 for place in places[archive]) or (has_top_files and not is_alone)
            folder = re.sub(r"(\.tar)?\.\w+$", "", name) if mixes else folder_of(name)
            while mixes and folder in taken:
                folder += "_"
            taken.update(folder_of(join(folder, each.name)) for each in some)
            for each in sorted(some, key=lambda each: folder_of(each.name)):
                self.add(each._replace(name=join(folder, each.name)))

    @property
    def folders(self) -> list[str]:
        self._flush()
        return sorted(self._runs)

    def scan(self, folder: str) -> Iterator[TreeFile]:
        """The files directly in `folder`, the skipped ones too, without holding them all."""
        self._flush()
        for start in self._runs.get(folder, ()):
            self._spool.seek(start)
            yield from map(TreeFile._make, pickle.load(self._spool))

    def files_in(self, folder: str) -> list[TreeFile]:
        return sorted(self.scan(folder), key=lambda each: each.name)

    def sample(self, folder: str, count: int, test: Callable[[TreeFile], bool]) -> list[TreeFile]:
        """The same few of the readable files of `folder` that pass `test`, in whatever order they were listed."""
        passing = (each for each in self.scan(folder) if each.is_readable and test(each))
        return heapq.nsmallest(count, passing, key=lambda each: zlib.crc32(each.name.encode(errors="replace")))

    def __iter__(self) -> Iterator[TreeFile]:
        return (file for folder in self.folders for file in self.files_in(folder))

    def folders_with(self, *extensions: str) -> list[str]:
        return sorted(folder for folder, counts in self.extensions.items() if not counts.keys().isdisjoint(extensions))

    def readable_in(self, folder: str, *extensions: str) -> list[TreeFile]:
        """The files of `folder` that are not skipped, and have one of `extensions` if any are given."""
        found = (each for each in self.scan(folder) if not extensions or extension(each.name) in extensions)
        return sorted((each for each in found if each.is_readable), key=lambda each: each.name)

    @cached_property
    def by_name(self) -> dict[str, TreeFile]:
        return {each.name: each for folder in self.folders for each in self.readable_in(folder)}

    @cached_property
    def all_folders(self) -> set[str]:
        """Every folder that has files, in it or below it."""
        return {above for folder in self.extensions for above in folders_up(folder)}

    def resolve(
        self, path: str, folder: str, exists: Callable[[str], bool] | None = None, *, whole: bool = False
    ) -> str | None:
        """The name that `path` means in a file of `folder`, among the files or the names for which `exists` holds.

        Datasets keep the paths of the machine that they were made on, so ever shorter ends of `path` are tried,
        unless it is wanted `whole`.
        """
        exists = exists or (lambda name: self.real(name) in self.by_name)
        parts = re.split(r"[/\\]+", path.removeprefix(f"{self.root}/"))
        bases = list(folders_up(folder))
        for start in range(1 if whole else len(parts)):
            for end in unicode_spellings("/".join(parts[start:])):
                for base in bases if not end.startswith("/") else ():
                    if exists(name := join(base, end)):
                        return name
        return None

    @property
    def has_exclusions(self) -> bool:
        return bool(self._excluded)

    def is_excluded(self, name: str) -> bool:
        """Whether --exclude skips the file `name`, with any extension, or a folder above it."""
        folder = folder_of(name)
        return not self._excluded.isdisjoint([join(folder, stem_of(name)), *folders_up(folder)])

    def real(self, name: str) -> str:
        """`name` without any of the tree's `links` in it."""
        link = next((each for each in self.links if f"{name}/".startswith(f"{each}/")), None)
        return name if link is None else join(self.links[link], name[len(link) + 1 :])

    def read(self, file: TreeFile) -> bytes:
        """Raises PhotoError."""
        if not hasattr(self._of_thread, "reader"):
            self._of_thread.reader = Reader(_LARGEST_MEMBER)
        return self._of_thread.reader.read_at(file.address) or b""

    def open(self, file: TreeFile) -> BinaryIO:
        """Raises PhotoError."""
        with as_photo_error():
            return io.BytesIO(self.read(file)) if file.member else Location(file.path).open_ranged()

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Like `map`, for a function that reads files. On an object store many calls run at once."""
        return self.root.map_each(function, items)

    def _flush(self) -> None:
        if self._waiting:
            self._runs[self._folder].append(self._spool.seek(0, io.SEEK_END))
            pickle.dump(self._waiting, self._spool)
            self._waiting = []


def join(folder: str, name: str) -> str:
    """The normal form of `name` in `folder`. The top of the tree is an empty string."""
    joined = posixpath.normpath(f"{folder or '.'}/{name}")
    return "" if joined == "." else joined


def relative(name: str, folder: str) -> str:
    """The path that leads from `folder` to `name`."""
    return posixpath.relpath(f"/{name}", f"/{folder}")


def folders_up(folder: str) -> Iterator[str]:
    """`a/b`, `a` and the top of the tree, for `a/b`."""
    yield folder
    while folder:
        yield (folder := folder_of(folder))


def _inside(member: str) -> str:
    """A member's name without the parts that could lead out of a folder."""
    return "/".join(part for part in member.split("/") if part.strip(".")) or "_"


def _places(some: Iterable[TreeFile], folder: str) -> set[str]:
    """What two archives must not share: a folder of images, or the name of another file."""
    named = ((join(folder, each.name), each) for each in some if each.kind not in _SKIPPED)
    return {f"{folder_of(name)}/" if each.is_image else name for name, each in named}
