"""Locations as users write them: plain paths, URIs such as s3://bucket/key, and table:NAME.

Only `file://` URIs are percent-encoded. They stand for names whose bytes are not UTF-8, which a
Spark string cannot hold.
"""

import os
import re
import stat
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, NamedTuple
from urllib.parse import quote_from_bytes, unquote_to_bytes

from qa_udfs.errors import InputError
from qa_udfs.storage.stores import REMOTE_URI, open_store, register_store

if TYPE_CHECKING:
    from pyarrow.fs import FileSystem

_CATALOG = "table:"
_ANY_S3 = re.compile("^s3[an]://")
_FOLDERS_KEPT = 4096
_LONGEST_CHAIN = 40  # of symbolic links, as in Linux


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


def catalog_name(location: str | os.PathLike[str]) -> str | None:
    """NAME, if `location` is table:NAME, a table in Spark's catalog. A folder of such a name is ./table:NAME."""
    if not isinstance(location, str) or not location.startswith(_CATALOG):
        return None
    name = location.removeprefix(_CATALOG)
    if not name.strip() or name.startswith("/"):
        raise InputError(f"{location!r} names no table; write table:NAME, as in table:main.photos.raw")
    return name


def is_local(location: str) -> bool:
    return not REMOTE_URI.match(location) and not location.startswith(_CATALOG)


def absolute(location: str | os.PathLike[str]) -> str:
    """The spelling of a user's `location` that tables record. A URI's credentials are registered and left out."""
    text = os.fspath(location)
    if catalog_name(location):
        return text
    if REMOTE_URI.match(text):
        return register_store(text).rstrip("/")
    return from_local(os.path.abspath(local_path(text).expanduser()))  # noqa: PTH100


def from_local(path: str) -> str:
    """The location of a local path: the path itself, or a `file://` URI if its bytes are not UTF-8."""
    try:
        path.encode()
    except UnicodeEncodeError:
        return "file://" + quote_from_bytes(os.fsencode(path))
    return path


def local_path(location: str) -> Path:
    """The path that a local location stands for.

    On an executor, a relative one starts from the driver's current folder, unless no such file is there:
    spark-submit's `--files` and `--archives` put theirs in the executor's own.
    """
    if location.startswith("file://"):
        return Path(os.fsdecode(unquote_to_bytes(location.removeprefix("file://").removeprefix("localhost"))))
    path = Path(location.removeprefix("file:") if location.startswith("file:/") else location)
    if _driver_folders and not path.is_absolute() and os.path.lexists(_driver_folders.current / path):
        return _driver_folders.current / path
    return path


def decoded(location: str) -> str:
    """`location` with a `file:` URI turned into the path that it stands for."""
    return str(local_path(location)) if location.startswith("file:") else location


def for_spark(location: str) -> str:
    """`location` as Hadoop spells it, whatever the cluster's default file system is. A bare bucket needs a slash."""
    if is_local(location):
        return f"file:{local_path(location)}"
    return re.sub("^s3://", "s3a://", location) + "/" * (location.count("/") == 2)


def contains(outer: str, inner: str) -> bool:
    """Whether `outer` is `inner` or a folder above it, symbolic links resolved."""
    return containment_test(outer)(os.path.realpath(local_path(inner)) if is_local(inner) else inner)


def containment_test(outer: str) -> Callable[[str], bool]:
    """A quick test for many locations: whether each is `outer`, lies in it, or is a link that passes through it.

    A local folder is recognised under any name, such as a bind mount or another letter case.
    """
    if not is_local(outer):
        prefix = f"{_ANY_S3.sub('s3://', outer).rstrip('/')}/"
        return lambda inner: f"{_ANY_S3.sub('s3://', inner)}/".startswith(prefix)
    real = os.path.realpath(local_path(outer))

    @lru_cache(_FOLDERS_KEPT)
    def is_inside(place: str) -> bool:
        path = Path(os.path.realpath(place))
        return path.is_relative_to(real) or any(_same_folder(each, real) for each in (path, *path.parents))

    def test(inner: str) -> bool:
        path = decoded(inner)
        for _link in range(_LONGEST_CHAIN if is_local(inner) else 0):
            folder, _, name = path.rpartition("/")
            try:
                mode = os.lstat(path).st_mode
            except (OSError, ValueError):
                mode = stat.S_IFREG
            if is_inside(folder or "/"):
                return True
            if not stat.S_ISLNK(mode):
                return (stat.S_ISDIR(mode) or real.endswith(f"/{name}")) and is_inside(path)
            path = str(Path(folder or "/", Path(path).readlink()))
        return False

    return test


def _same_folder(path: Path, other: str) -> bool:
    with suppress(OSError, ValueError):
        return path.samefile(other) and path.is_dir()
    return False


def filesystem(location: str) -> tuple["FileSystem", str]:
    """pyarrow's file system for `location`, and the path within it."""
    from pyarrow.fs import LocalFileSystem

    if catalog_name(location):
        raise InputError(f"{location} is a table in Spark's catalog, and a file or folder is needed here")
    if not (match := REMOTE_URI.match(location)):
        return LocalFileSystem(), str(local_path(location))
    store, root = open_store(match["scheme"], match["authority"])
    return store, f"{root}/{match['key']}".rstrip("/")


def open_binary(location: str) -> BinaryIO:
    if is_local(location):
        return local_path(location).open("rb")
    store, path = filesystem(location)
    return store.open_input_file(path)
