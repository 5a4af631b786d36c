"""Locations as users write them: plain paths, URIs such as s3://bucket/key, and table:NAME.

Only `file://` URIs are percent-encoded. They stand for names whose bytes are not UTF-8, which a
Spark string cannot hold. Reading a local file does not load pyarrow, so the scoring process can do without it.
"""

import os
import re
import shutil
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, NamedTuple, Self, TypeVar, cast
from urllib.parse import quote_from_bytes, unquote_to_bytes

from qa_udfs.errors import InputError
from qa_udfs.storage import s3_requests, store_requests
from qa_udfs.storage.stores import ANY_S3, REMOTE_URI, open_store, register_store

if TYPE_CHECKING:
    from pyarrow.fs import FileInfo, FileSystem

Item = TypeVar("Item")
Result = TypeVar("Result")
_CATALOG = "table:"
_REQUESTS_AT_ONCE = 32


class StartingFolders(NamedTuple):
    """Where a relative path starts, and what `~` stands for."""

    current: str
    home: str


_driver_folders: StartingFolders | None = None


def starting_folders() -> StartingFolders:
    """Those of the driver, since an executor's current folder is one that Spark made for it."""
    if _driver_folders:
        return _driver_folders
    try:
        current = str(Path.cwd())
    except FileNotFoundError:  # it has been deleted
        current = "/"
    return StartingFolders(current, os.path.expanduser("~"))  # noqa: PTH111


def adopt_folders(folders: StartingFolders) -> None:
    global _driver_folders
    _driver_folders = folders


class Location(str):
    """A LocalPath, a CatalogName, or else the URI of an object in a store.

    It is the text that tables record and messages print, and so a `str`. `Location(text)` takes such text as it is,
    and `Location.parse` takes what a user wrote. The methods of this class are those for an object store.
    """

    __slots__ = ()
    is_local = False

    def __new__(cls, text: str) -> Self:
        if cls is Location and not REMOTE_URI.match(text):
            return cast(Self, CatalogName(text) if text.startswith(_CATALOG) else LocalPath(text))
        return super().__new__(cls, text)

    @staticmethod
    def parse(given: str | os.PathLike[str]) -> "Location":
        """A path is made absolute. A URI's credentials are registered and left out."""
        location = Location(os.fspath(given))
        if isinstance(location, CatalogName) and isinstance(given, str):
            if not location.table.strip() or location.table.startswith("/"):
                raise InputError(f"{location!r} names no table; write table:NAME, as in table:main.photos.raw")
            return location
        if REMOTE_URI.match(location):
            return Location(register_store(location).rstrip("/"))
        return LocalPath.of_path(os.path.abspath(LocalPath(location).path.expanduser()))  # noqa: PTH100

    @classmethod
    def of_path(cls, path: str) -> Self:
        """The path itself, or a `file://` URI if its bytes are not UTF-8."""
        try:
            path.encode()
        except UnicodeEncodeError:
            return cls("file://" + quote_from_bytes(os.fsencode(path)))
        return cls(path)

    def __truediv__(self, name: str) -> Self:
        return type(self)(f"{self}/{name}")

    @property
    def parent(self) -> "Location":
        return Location(self.rpartition("/")[0])

    @property
    def name(self) -> str:
        return self.rpartition("/")[2]

    @property
    def decoded(self) -> str:
        """The text, with a `file:` URI turned into the path that it stands for."""
        return str(self)

    @property
    def for_spark(self) -> str:
        """Hadoop's spelling, whatever the cluster's default file system is. A bare bucket needs a slash."""
        return re.sub("^s3://", "s3a://", self) + "/" * (self.count("/") == 2)

    def filesystem(self) -> tuple["FileSystem", str]:
        """pyarrow's file system, and the path within it."""
        scheme, authority, key = REMOTE_URI.findall(self)[0]
        store, root = open_store(scheme, authority)
        return store, f"{root}/{key}".rstrip("/")

    def with_retries(self, request: Callable[[], Result]) -> Result:
        """The result of `request`, which is tried again after a transient error of an object store."""
        return store_requests.with_retries(self, request)

    def map_each(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """The results, in order, of a `function` that works on files here. In a store, many calls run at once."""
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            remaining = iter(items)
            while batch := list(islice(remaining, 100 * _REQUESTS_AT_ONCE)):
                yield from pool.map(function, batch)

    def for_each(self, action: Callable[[Item], object], items: Iterable[Item]) -> None:
        """Like `map_each`, for an `action` without a result."""
        deque(self.map_each(action, items), 0)

    def info(self) -> "FileInfo":
        store, path = self.filesystem()
        return self.with_retries(lambda: store.get_file_info(path))

    def exists(self) -> bool:
        return self.info().type.name != "NotFound"

    def is_file(self) -> bool:
        return self.info().is_file

    def is_folder(self) -> bool:
        return self.info().type.name == "Directory"

    def is_link(self) -> bool:
        return False

    def stamp(self) -> tuple[int | None, int | None]:
        """The file's size and its modification time in nanoseconds. Both are None if it cannot be reached."""
        with suppress(OSError, ValueError):
            return (found := self.info()).size, found.mtime_ns
        return None, None

    def select(self, **options: bool) -> list["FileInfo"]:
        """What pyarrow finds in the folder, with these `options` of its FileSelector."""
        from pyarrow.fs import FileSelector

        store, path = self.filesystem()
        return self.with_retries(lambda: store.get_file_info(FileSelector(path, **options)))

    def listing(self) -> list["FileInfo"]:
        """The files and folders directly inside the folder. Raises OSError, also if it is missing."""
        path, listed = self.filesystem()[1], self.select()
        inside = [each for each in listed if each.path.rstrip("/") != path]
        if len(inside) < len(listed):  # the folder seems to hold itself when a key has // after it
            inside += [x for x in self.select(recursive=True) if x.is_file and x.path.startswith(f"{path}//")]
        return inside

    def children(self) -> dict[str, bool]:
        """Whether each name in the folder is a folder, which a link to one is not. A missing folder has no names."""
        return {each.base_name: not each.is_file for each in self.select(allow_not_found=True)}

    def file_names(self) -> Iterator[str]:
        """The names of the files in the folder, and of the links to files. Raises OSError, also if it is missing."""
        return (each.base_name for each in self.listing() if each.is_file)

    def part_files(self) -> list[Self]:
        """The data files that Spark wrote into the folder, in order."""
        visible = (name for name in self.children() if not name.startswith(("_", ".")))
        return [self / name for name in sorted(visible, key=lambda name: (name[:10], len(name), name))]

    def open(self) -> BinaryIO:
        store, path = self.filesystem()
        return store.open_input_file(path)

    def open_ranged(self) -> BinaryIO:
        """Open the file so that many small reads are cheap."""
        return cast(BinaryIO, store_requests.RangedFile(self, self.open))

    def read(self, length: int | None = None) -> bytes:
        """The file's bytes, or the first `length` of them."""

        def request() -> bytes:
            with self.open() as file:
                return file.read() if length is None else file.read(length)

        return self.with_retries(request)

    def head(self, length: int) -> bytes:
        """Like `read`, but a file that cannot be read gives no bytes."""
        with suppress(OSError, ValueError):
            return self.read(length)
        return b""

    def create(self) -> BinaryIO:
        """Open the file for writing, replacing any that is there and making its folder if needed."""
        self.parent.make_folder()
        store, path = self.filesystem()
        return store.open_output_stream(path, compression=None)

    def write(self, data: bytes) -> None:
        with self.create() as file:
            file.write(data)

    def make_folder(self) -> None:
        """Object stores have no folders to make."""

    def flush(self) -> None:
        """Make sure that a finished file would outlast a power cut, as any in an object store does."""

    def move(self, target: "Location") -> None:
        """Move a file, or a local folder, in one step. It replaces any file that is there."""
        store, path = self.filesystem()
        try:
            store.move(path, target.filesystem()[1])
        except OSError as error:
            if not ANY_S3.match(self) or isinstance(error, FileNotFoundError):
                raise
            # S3 moves by copying. One request copies at most 5 GB, and may time out on less.
            s3_requests.copy_in_parts(self, target)
            store.delete_file(path)

    def publish(self, target: "Location") -> None:
        """Flush a finished file and move it into place."""
        self.flush()
        self.move(target)

    def remove(self) -> None:
        """Delete a file, or a folder with everything in it. A location that does not exist is ignored."""
        store, path = self.filesystem()
        if (kind := self.info().type.name) != "NotFound":
            (store.delete_dir if kind == "Directory" else store.delete_file)(path)

    def remove_if_empty(self) -> None:
        """Delete the folder if it holds nothing."""
        with suppress(OSError):
            if not self.children():
                store, path = self.filesystem()
                store.delete_dir(path)


class LocalPath(Location):
    """A path, or a `file:` URI."""

    __slots__ = ()
    is_local = True

    @property
    def path(self) -> Path:
        """On an executor, a relative path starts from the driver's current folder, unless no such file is there.

        That is because spark-submit's `--files` and `--archives` put theirs in the executor's own.
        """
        if self.startswith("file://"):
            return Path(os.fsdecode(unquote_to_bytes(self.removeprefix("file://").removeprefix("localhost"))))
        path = Path(self.removeprefix("file:") if self.startswith("file:/") else str(self))
        if _driver_folders and not path.is_absolute() and os.path.lexists(_driver_folders.current / path):
            return _driver_folders.current / path
        return path

    @property
    def decoded(self) -> str:
        return str(self.path if self.startswith("file:") else self)

    @property
    def for_spark(self) -> str:
        return f"file:{self.path}"

    def filesystem(self) -> tuple["FileSystem", str]:
        from pyarrow.fs import LocalFileSystem

        return LocalFileSystem(), str(self.path)

    def with_retries(self, request: Callable[[], Result]) -> Result:
        return request()

    def map_each(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        return map(function, items)

    def exists(self) -> bool:
        return self.path.exists()

    def is_file(self) -> bool:
        return self.path.is_file()

    def is_folder(self) -> bool:
        return self.path.is_dir()

    def is_link(self) -> bool:
        return os.path.islink(self.path)  # noqa: PTH114

    def stamp(self) -> tuple[int | None, int | None]:
        with suppress(OSError, ValueError):
            return (status := self.path.stat()).st_size, status.st_mtime_ns
        return None, None

    def children(self) -> dict[str, bool]:
        with suppress(FileNotFoundError, NotADirectoryError), os.scandir(self.decoded or "/") as entries:
            return {each.name: each.is_dir(follow_symlinks=False) for each in entries}
        return {}

    def file_names(self) -> Iterator[str]:
        with os.scandir(self.path if self else "/") as entries:
            yield from (entry.name for entry in entries if os.path.isfile(entry))  # noqa: PTH113

    def open(self) -> BinaryIO:
        return self.path.open("rb")

    open_ranged = open

    def make_folder(self) -> None:
        self.path.mkdir(parents=True, exist_ok=True)

    def flush(self) -> None:
        with self.open() as file:
            os.fsync(file.fileno())

    def remove(self) -> None:
        if self.is_folder() and not self.is_link():
            shutil.rmtree(self.path, ignore_errors=True)  # a dying task may still be writing in there
        elif self.exists():
            self.path.unlink()

    def remove_if_empty(self) -> None:
        with suppress(OSError):
            self.path.rmdir()


class CatalogName(Location):
    """table:NAME, a table in Spark's catalog. A folder of such a name is ./table:NAME."""

    __slots__ = ()

    @property
    def table(self) -> str:
        return self.removeprefix(_CATALOG)

    def filesystem(self) -> tuple["FileSystem", str]:
        raise InputError(f"{self} is a table in Spark's catalog, and a file or folder is needed here")
